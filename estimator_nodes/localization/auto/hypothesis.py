"""One hypothesis: a Kalman filter with a weight, and how it branches at a keyframe."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.auto.scan_odometry import MATCH_POWER, MotionHypothesis
from estimator_nodes.localization.models._kalman_kernel import Kalman, log_sum, mahalanobis2, overlap
from estimator_nodes.localization.models.beam import BeamModel, Condition, Counts
from estimator_nodes.localization.models.keyframes import Keyframe
from estimator_nodes.localization.models.odometry import ALL_SOUND, Triple
from estimator_nodes.localization.models.particles import same_place
from estimator_nodes.localization.models.verification import BASIN, HOPELESS
from estimator_nodes.registration.matcher import MOVED, Match, match, match_modes

_AT_ONCE = 0.7  # share of a match's precision that a hypothesis may take on at once
_SURPRISE = 6.0  # squared deviations of a correction that the map's old error cannot explain
_MISLEADS = 0.8  # m by which a thing that was moved, and fits by luck, misleads
_MISTAKEN = 0.15  # chance that a measurement was paired with the wrong surface
_RESOLUTION = (0.04**2, 0.04**2, 0.015**2)  # within which two hypotheses are one, however sure they are
_ONLY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@dataclass(slots=True, eq=False)
class Hypothesis:
    """All but `kalman` are as at the last keyframe, whose log likelihood ratio was `evidence`. `modes` are the
    chances of the odometry's. It is `followed` if it descends from an initial pose or a verified one."""

    kalman: Kalman
    pose: Pose
    covariance: Floats
    log_weight: float
    followed: bool = False
    condition: Condition = Condition()
    modes: Triple = ALL_SOUND
    evidence: float = 0.0
    counts: Counts = Counts()
    motion: MotionHypothesis | None = None
    match: Match | None = None

    @property
    def chance(self) -> float:
        return math.exp(self.log_weight)

    @property
    def movable(self) -> float:
        return movable_share(self.match) if self.match else 0.0

    def is_at(self, pose: Pose, covariance: Floats) -> bool:
        """Whether each lies well within the other's uncertainty."""
        return bool(overlap(self.pose, self.covariance, pose, covariance, _RESOLUTION))

    def is_near(self, pose: Pose) -> bool:
        """Whether that is the same place, or one that this covariance already allows."""
        return same_place(pose, self.pose) or mahalanobis2(self.pose, pose, self.covariance + BASIN / 100) < 9

    def absorb(self, other: Hypothesis) -> None:
        total = log_sum(self.log_weight, other.log_weight)
        share = math.exp(other.log_weight - total)
        self.kalman.absorb(other.kalman, share)
        a, b, c = (mine + share * (its - mine) for mine, its in zip(self.modes, other.modes, strict=True))
        self.log_weight, self.modes, self.followed = total, (a, b, c), self.followed or other.followed
        self.pose, self.covariance = self.kalman.pose()

    def branches(self, beams: BeamModel, frame: Keyframe, motions: Sequence[MotionHypothesis]) -> list[Hypothesis]:
        """One for each motion and each fit to the map from there. They share this one's weight by the matcher's
        likelihoods, of the submap and of the map together. The map has the less say, the less
        of the scan it explains. An unlikely hypothesis takes only its likeliest motion."""
        priors = [motion.log_weight(self.modes) for motion in motions]
        likely, options = self.chance > 0.1, []
        for motion, prior in zip(motions, priors, strict=True):
            if likely or prior == max(priors):
                kalman = motion.applied_to(self.kalman)
                pose, covariance = kalman.pose()
                problem = (beams.target, frame.scan, pose, covariance, self.condition.shares)
                explores = likely and prior == max(priors) and self.condition.changed < 0.5
                for found in match_modes(*problem) if explores else [match(*problem)]:
                    options.append((prior, motion, kalman, found))
        power = MATCH_POWER * max(option[-1].inliers for option in options) / max(frame.scan.weight, 1.0)
        options = [
            (log + power * found.log_likelihood - movable_share(found) * found.strain / 2, motion, kalman, found)
            for log, motion, kalman, found in options
        ]
        total = log_sum(*[option[0] for option in options])
        return [
            self._child(beams, frame, motion, kalman.copy(), found, log - total)
            for log, motion, kalman, found in options
            if log > total - HOPELESS / 2
        ]

    def _child(
        self, beams: BeamModel, frame: Keyframe, motion: MotionHypothesis, kalman: Kalman, found: Match, share: float
    ) -> Hypothesis:
        counts = beams.count(frame.scan, found.pose)
        condition, evidence = self.condition.after(counts, frame.novelty)
        new = min(
            frame.novelty + (1 - max(condition.moved, movable_share(found))) * (found.strain / _SURPRISE) ** 2, 1.0
        )
        kalman.correct(found.with_common_error(common_error(found, condition)).tempered(new, _AT_ONCE))
        evidence += frame.novelty * heavy_tail(found.strain)
        weight, modes, (pose, covariance) = self.log_weight + share, _ONLY[motion.mode], kalman.pose()
        return Hypothesis(
            kalman, pose, covariance, weight, self.followed, condition, modes, evidence, counts, motion, found
        )


def movable_share(found: Match) -> float:
    """Of the things that fit, the share that is known to come and go. Those fit one parking bay as well as the next."""
    return 1 - found.fixed_segments / found.segments if found.segments > 0 else 0.0


def heavy_tail(square: float) -> float:
    """The log of Student's density with two degrees of freedom, in the plane, over its peak."""
    return -2 * math.log1p(square / 2)


def common_error(found: Match, condition: Condition) -> float:
    """The variance of a match all of whose things have been moved, or are known to be movable, or were mistaken."""
    segments = max(found.segments, 0.5)
    moved = _MISLEADS**2 * condition.moved**segments + MOVED**2 * (found.segments > 2 * found.fixed_segments)
    return float(moved / segments + MOVED**2 * _MISTAKEN**found.inliers)
