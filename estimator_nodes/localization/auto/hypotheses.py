"""Multiple hypothesis tracking (Reid 1979), for localization as in Jensfelt and Kristensen (2001).

All hypotheses are weighed by the same test of the same scans against the map. The rest of the weight is on "none of
these", whose likelihood ratio is 1.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.auto.continuity import Continuity, views_of
from estimator_nodes.localization.auto.hypothesis import Hypothesis
from estimator_nodes.localization.auto.scan_odometry import MATCH_POWER, MotionHypothesis
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.localization.models._kalman_kernel import Kalman, log_sum
from estimator_nodes.localization.models.beam import BEST_RATIO, CHANGE_NOISE, MAP_NOISE, BeamModel
from estimator_nodes.localization.models.keyframes import SUSPECT, Keyframe
from estimator_nodes.localization.models.odometry import Triple
from estimator_nodes.localization.models.particles import same_place
from estimator_nodes.localization.models.verification import HOPELESS, NEVER, SLIPPED, WRONG_START
from estimator_nodes.registration.matcher import Match

_MAX_HYPOTHESES, _MAX_HISTORY = 32, 48
_EXCUSE = 3.0  # nats for each new view in which a place that the robot did not drive to needs a change as an excuse
_NOWHERE = Pose(1e9, 1e9)


@dataclass(slots=True)
class Record:
    """A keyframe, kept so that a later hypothesis can be weighed on it too. Weights and gains are logs.

    Before it, `anywhere` was the weight of "none of these", and `nearby` that of a slip from where the leader was
    `expected`. The leader gained `reference` with the matcher's `score`, and all then lost `normalizer`.
    """

    frame: Keyframe
    motion: MotionHypothesis
    expected: Estimate
    anywhere: float
    nearby: float
    reference: float
    score: float
    excused: float
    followed: bool
    moved: float
    normalizer: float = 0.0

    def gain(self, evidence: float, changed: float = 0.0, found: Match | None = None) -> float:
        """Of a hypothesis with this evidence, chance of a changed view and match; or with no match, far off.

        Its lead or lag counts only beyond what the map's errors could explain, or a change to the building. Beside
        the leader those errors are the same for both, and where all is as mapped, so does how closely each fits.
        """
        changed = max(changed, min(2 * self.moved, 1.0))
        amount, lead = self.frame.novelty * self.frame.scan.weight, evidence - self.reference
        noise, excused = amount * (CHANGE_NOISE - MAP_NOISE) / 2 * changed, self.excused * changed
        if found and same_place(found.pose, self.expected.pose):
            evidence += (1 - changed) * MATCH_POWER * self.frame.novelty * (found.score - self.score)
        else:
            noise, excused = noise + amount * MAP_NOISE, self.excused
        least = amount * MAP_NOISE if self.followed else noise
        return evidence - min(max(lead, -min(noise, least)), max(noise, excused)) - self.normalizer


class Hypotheses:
    """`all` is never empty, and begins with the likeliest. Until one `is_placed`, that is a stand-in with no weight.

    `none` is the log of the weight of "none of these". The leader is `verified` from
    when it is first sure, until the robot may have been carried off.
    """

    def __init__(self, beams: BeamModel, start: Estimate | None) -> None:
        self._beams, self.is_placed, self.verified = beams, start is not None, False
        self.all = [_hypothesis_at(start) if start else Hypothesis(Kalman(), Pose(), np.zeros((3, 3)), NEVER)]
        self.none = WRONG_START if start else 0.0
        self.history: deque[Record] = deque(maxlen=_MAX_HISTORY)
        self._continuity = Continuity()

    @property
    def leader(self) -> Hypothesis:
        return self.all[0]

    @property
    def modes(self) -> Triple:
        """The odometry's, by the hypothesis that doubts it most, among those that stand a chance."""
        if len(self.all) == 1:
            return self.leader.modes
        return min((one.modes for one in self.all if one.log_weight > SUSPECT), default=self.leader.modes)

    def add_initial_pose(self, start: Estimate) -> None:
        """Before the first keyframe: one more, as likely as the first."""
        if self.is_placed and not self.history:
            self.all.append(_hypothesis_at(start))

    def move(self, motion: MotionHypothesis) -> None:
        """Between keyframes."""
        for one in self.all:
            one.kalman = motion.applied_to(one.kalman)

    def update(self, frame: Keyframe, motions: Sequence[MotionHypothesis]) -> None:
        """Branch, weigh, merge and prune. Then call `begin_keyframe`."""
        if frame.carried > SUSPECT:
            self.verified = False
            for one in self.all:
                one.followed = False
        stayed = -log_sum(0.0, frame.carried)
        nearby = self.leader.log_weight + stayed + (SLIPPED + math.log(frame.novelty + 1e-9) if self.history else 0.0)
        anywhere = log_sum(self.none + stayed, frame.carried + stayed)
        astray = not self.verified or self.none > math.log(0.5)  # a mere slip takes the robot nowhere far
        self.none = log_sum(anywhere, nearby if self.history else NEVER)
        families = [parent.branches(self._beams, frame, motions) for parent in self.all]
        first = max(families[0], key=lambda child: child.log_weight)
        self.history.append(
            record := self._record(frame, first, anywhere if astray else frame.carried + stayed, nearby)
        )
        self.all = [child for family in families for child in family]
        for child in self.all if self.is_placed else ():
            child.log_weight += stayed + record.gain(child.evidence, child.condition.changed, child.match)
        if followed := self._heaviest(followed=True):
            other, views = self._heaviest(followed=False), views_of(frame, self.verified)
            for one in self.all if other else ():
                one.log_weight -= (not one.followed) * _EXCUSE * views * max(one.condition.changed, one.movable)
            self._continuity.update(views, followed, other)
        self._tidy()

    def begin_keyframe(self, drift: Triple) -> None:
        for one in self.all:
            one.kalman.begin_keyframe(drift)

    def admit(self, newcomers: Iterable[Hypothesis]) -> None:
        """One that is already known only lends its weight, if that is greater."""
        slipped = self.leader.followed and not self._continuity.is_lending
        for new in newcomers:
            if known := self.find(new.pose, new.covariance):
                known.log_weight = max(known.log_weight, new.log_weight)
            else:
                new.followed = slipped and self.leader.is_near(new.pose)
                self.all, self.is_placed = [*self.all, new] if self.is_placed else [new], True
        self._tidy()

    def find(self, pose: Pose, covariance: Floats) -> Hypothesis | None:
        return next((one for one in self.all if one.is_at(pose, covariance)), None) if self.is_placed else None

    def verify(self) -> None:
        """The leader is sure."""
        if not self.leader.followed:
            self._continuity = Continuity()
            for one in self.all:
                one.followed = self.leader.is_near(one.pose)
        for one in self.all[1:]:  # a twin in the next parking bay would otherwise wait for one odd view to win by
            one.followed &= one.movable < 0.5 or self.leader.is_near(one.pose)
        self.verified = True

    def _record(self, frame: Keyframe, first: Hypothesis, anywhere: float, nearby: float) -> Record:
        """Once a place is verified, a change to the building is far likelier than a leap to one that fits better."""
        assert first.motion is not None and first.match is not None
        excused = CHANGE_NOISE * frame.scan.weight + (BEST_RATIO - CHANGE_NOISE) * first.counts.unmapped
        pose, covariance = first.motion.kalman.pose()
        expected = Estimate(pose if self.is_placed else _NOWHERE, covariance)
        reference, score = first.evidence * self.is_placed, first.match.score
        return Record(
            frame,
            first.motion,
            expected,
            anywhere,
            nearby,
            reference,
            score,
            frame.novelty * excused * self.verified,
            first.followed,
            max(first.condition.moved, first.movable / 2) * self.is_placed,
        )

    def _heaviest(self, followed: bool) -> Hypothesis | None:
        best = None
        for one in self.all:
            if one.followed is followed and (best is None or one.log_weight > best.log_weight):
                best = one
        return best

    def _tidy(self) -> None:
        """Merge, normalize, sort and prune."""
        if len(self.all) > 1:
            self._merge()
        if (followed := self._heaviest(followed=True)) and (other := self._heaviest(followed=False)):
            loan = self._continuity.loan(other.log_weight - followed.log_weight)
            for one in self.all:
                one.log_weight += loan * one.followed
        total = log_sum(self.none, *[one.log_weight for one in self.all])
        self.none -= total
        self.history[-1].normalizer += total
        for one in self.all:
            one.log_weight = max(one.log_weight - total, NEVER)
        if len(self.all) > 1:
            leader, *others = sorted(self.all, key=lambda one: -one.log_weight)
            self.all = [leader, *(one for one in others if one.log_weight > -HOPELESS)][:_MAX_HYPOTHESES]

    def _merge(self) -> None:
        self.all, unmerged = [], sorted(self.all, key=lambda one: -one.log_weight)
        for one in unmerged:
            if twin := self.find(one.pose, one.covariance):
                twin.absorb(one)
            else:
                self.all.append(one)


def _hypothesis_at(start: Estimate) -> Hypothesis:
    kalman = Kalman()
    kalman.place(start.pose, np.array(start.covariance, float))
    return Hypothesis(kalman, start.pose, kalman.pose()[1], 0.0, followed=True)
