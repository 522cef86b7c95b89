"""New hypotheses: when to look for them, near the leader and on the whole map, and what they weigh."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.auto.hypotheses import Hypotheses, Record
from estimator_nodes.localization.auto.hypothesis import Hypothesis, common_error, heavy_tail
from estimator_nodes.localization.auto.search import Search
from estimator_nodes.localization.models._kalman_kernel import log_sum, mahalanobis2, propagate
from estimator_nodes.localization.models.beam import BeamModel, Condition
from estimator_nodes.localization.models.keyframes import SUSPECT
from estimator_nodes.localization.models.odometry import Triple
from estimator_nodes.localization.models.particles import same_place
from estimator_nodes.localization.models.verification import BASIN, HOPELESS, NEVER
from estimator_nodes.registration.matcher import Match, match, match_modes

_FIRST_USUAL, _USUAL_MEMORY = 1.4, 300.0  # nats for each measurement, and those over which that is averaged
_TAIL = 3.0**2  # the initial pose's look-alikes are sought within this many times its covariance
_NEARBY = 10.0**2  # squared deviations beyond which a place is no longer nearby
_FUTILE = 8  # looks in a row that find nothing, after which the search pauses
_MAX_PAUSE, _AT_REST = (
    8.0,
    0.05,
)  # new views; it pauses twice as long each time, and a keyframe counts for at least this
_MAX_VIEWS = 4.0  # new views that a newcomer is followed back through
_SHORTFALL = 0.7  # share of the usual evidence, below which the leader may have slipped


class Relocalization:
    """It looks when a place that fits as the leader usually does would stand a chance. `_nearby` and `_far` are the
    logs of the weights that such a place would have, beside the leader and anywhere."""

    def __init__(self, beams: BeamModel, search: Search) -> None:
        self._beams, self.search, self._usual = beams, search, _FIRST_USUAL
        self._far = NEVER
        self.reset()

    def reset(self) -> None:
        self._nearby, self._pause, self._next_pause = NEVER, 0.0, 1.0
        self._end_search()

    @property
    def unexplored(self) -> float:
        """The odds that the robot is at a place that the search has yet to propose."""
        return math.exp(min(self._far, 0.0)) * self._unproposed

    def update(self, belief: Hypotheses, drift: Triple) -> None:
        """Call it at each keyframe. `drift` is the odometry's."""
        record, self._drift = belief.history[-1], drift
        if record.frame.carried > SUSPECT:
            self.reset()
        self._expect(belief, record)
        if belief.is_placed and self._nearby > SUSPECT:
            self._look_nearby(belief)
        self._pause -= max(record.frame.novelty, _AT_REST)
        if max(belief.none, math.log(self.unexplored + 1e-300)) < SUSPECT:
            if self.search.is_running:
                self._end_search()
            self._next_pause = max(self._next_pause - _AT_REST, 1.0)
        elif self._pause < 0:
            self._look_everywhere(belief)

    def _expect(self, belief: Hypotheses, record: Record) -> None:
        novelty, weight = record.frame.novelty, record.frame.scan.weight
        usual = self._usual * novelty * weight
        self._usual += belief.verified * (record.reference - usual) / _USUAL_MEMORY
        gain = record.gain(usual)
        self._far = log_sum(self._far, record.anywhere - self._beams.log_poses)
        self._far += max(gain, 0.0) if self.search.is_running else gain
        usual = self._usual * novelty * (weight - belief.leader.counts.unmapped)  # a place nearby would see no more
        self._nearby = log_sum(self._nearby, record.nearby) + _SHORTFALL * usual - record.normalizer
        if len(belief.history) == 1:
            self._nearby = 0.0

    def _end_search(self) -> None:
        self.search.stop()
        self._far, self._unproposed, self._futile = NEVER, 1.0, 0

    def _look_nearby(self, belief: Hypotheses) -> None:
        record, self._nearby = belief.history[-1], NEVER
        pose, covariance = record.expected[:2]
        covariance = (_TAIL if len(belief.history) == 1 else 1) * covariance + BASIN
        modes = match_modes(self._beams.target, record.frame.scan, pose, covariance, Condition().shares, every=True)
        fresh = (mode for mode in modes if not belief.find(mode.pose, mode.covariance))
        belief.admit([self._newcomer(belief, mode.pose, mode.covariance) for mode in fresh])

    def _look_everywhere(self, belief: Hypotheses) -> None:
        record = belief.history[-1]
        if (proposals := self.search.look(record.motion.kalman.step(), record.frame.scan.points)) is None:
            return
        scan, beams, known = record.frame.scan, self._beams, belief.all * belief.is_placed
        matches = [
            match(beams.target, scan, peak.pose @ proposals.since, BASIN, Condition().shares)
            for peak in proposals.peaks
        ]
        fits = [Condition().after(beams.count(scan, found.pose), 1.0)[1] for found in matches]
        needed, newcomers, weights = max(fits, default=0.0) - HOPELESS / 2, list[Hypothesis](), []
        for found, fit in zip(matches, fits, strict=True):
            pose, covariance = found.pose, found.covariance
            twin = next((one for one in [*newcomers, *known] if one.is_at(pose, covariance)), None)
            if fit > needed and (twin is None or twin.log_weight < -beams.log_poses):
                newcomers.append(self._newcomer(belief, pose, covariance))
            weights.append(
                max((one.log_weight for one in [*newcomers, *known] if same_place(one.pose, pose)), default=NEVER)
            )
        self._unproposed = self.search.report(proposals.peaks, weights)
        belief.admit(newcomers)
        self._futile = (self._futile + 1) * (belief.none > math.log(0.5) or belief.verified or belief.leader.followed)
        if self._futile >= _FUTILE:
            self._end_search()
            self._pause, self._next_pause = self._next_pause, min(2 * self._next_pause, _MAX_PAUSE)

    def _newcomer(self, belief: Hypotheses, pose: Pose, covariance: Floats) -> Hypothesis:
        """With the weight that it would have, had it been followed since the robot may have got there. To find that,
        it is followed back through the keyframes that the others were weighed on."""
        kalman, beams = belief.leader.kalman.copy(), self._beams
        new = Hypothesis(kalman, pose, covariance, NEVER)
        condition, gained, views = Condition(), 0.0, 0.0
        for age, record in enumerate(reversed(belief.history)):
            frame, expected = record.frame, record.expected
            scan = frame.scan.thinned().thinned() if age else frame.scan
            found = match(beams.target, scan, pose, covariance, condition.shares)
            condition, evidence = condition.after(beams.count(scan, found.pose), frame.novelty)
            if age and mahalanobis2(expected.pose, found.pose, expected.covariance + BASIN / 100) < 4:
                break  # from here back it is the leader, whose past it must not inherit
            if not age:
                new.pose, new.condition = found.pose, condition
                new.covariance = covariance + common_error(found, condition) * BASIN / BASIN[0, 0]
            gained += record.gain(evidence, condition.changed, found)
            new.log_weight = max(new.log_weight, self._log_prior(record, found) + gained)
            views += frame.novelty
            if gained < max(new.log_weight, -HOPELESS / 2) or frame.carried > 0 or views > _MAX_VIEWS:
                break
            step = record.motion.kalman.step()
            noise = 2 * record.motion.kalman.step_covariance() + np.diag(self._drift) * (step.distance + abs(step.yaw))
            pose, covariance = propagate(found.pose, found.covariance, step.inverse(), noise)
        kalman.place(new.pose, new.covariance)
        return new

    def _log_prior(self, record: Record, found: Match) -> float:
        """Of having got there at this keyframe: from anywhere, or by the error of the initial pose, or by a slip.

        Along a bare corridor the initial pose has no separate look-alikes: its own covariance stands for them.
        """
        is_first = record.nearby > SUSPECT
        covariance = record.expected.covariance + (BASIN / 100 if is_first else BASIN)
        square = mahalanobis2(record.expected.pose, found.pose, covariance)
        nearby = (
            record.nearby + heavy_tail(square) if square < _NEARBY and not (is_first and found.degenerate) else NEVER
        )
        return float(log_sum(record.anywhere - self._beams.log_poses, nearby))
