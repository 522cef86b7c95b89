"""How the robot moved since the last keyframe: by the wheels, corrected by matching each scan to the submap."""

from __future__ import annotations

import math
from typing import NamedTuple

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Motion
from estimator_nodes.localization.models._kalman_kernel import Kalman
from estimator_nodes.localization.models.beam import Counts
from estimator_nodes.localization.models.keyframes import CONTRADICTED, Keyframe, Keyframes
from estimator_nodes.localization.models.odometry import ALL_SOUND, SOUND, OdometryModel, Prediction, Triple
from estimator_nodes.localization.models.verification import HOPELESS
from estimator_nodes.registration._submap_kernel import Submap
from estimator_nodes.registration.matcher import SCAN_SHARES, Features, Match, match

MATCH_POWER = 0.6  # on the matcher's likelihoods, which take neighbouring errors for independent ones
_SURPRISE = 9.0  # squared deviations of a correction, at which odometry is questioned
_KEPT_SHARE = 0.7  # of the last scan's inliers, below which it is too
_LONG_STEP = 0.6  # m or rad, over which two scans may have too little in common to be surprised
_DRIFT = (0.015, 0.007)  # m and rad of the submap against the map after a metre or radian, before that is learned
_DRIFT_RATE, _DRIFT_RANGE = 0.3, (0.5, 16.0)  # for each new view, and as factors of those variances
_USUAL_STRAIN = 0.5  # squared deviations of the map's corrections, at which that drift is right
_RULED_OUT = 0.01  # chance of a failure


class MotionHypothesis(NamedTuple):
    """One mode of the odometry, and the match to the submap from there, in which the last keyframe is at `keyframe`.

    `kalman` is what this motion makes of `source`, the leading hypothesis. `chances` are those of this mode after each.
    """

    mode: int
    prediction: Prediction
    match: Match | None
    keyframe: Pose
    source: Kalman
    kalman: Kalman
    log_likelihood: float = 0.0
    chances: Triple = (1.0, 1.0, 1.0)
    questioned: bool = False  # then the map must be asked too

    def log_weight(self, modes: Triple) -> float:
        """For a hypothesis whose odometry was in each mode with these chances."""
        a, b, c = self.chances
        return math.log(a * modes[0] + b * modes[1] + c * modes[2] + 1e-12) + MATCH_POWER * self.log_likelihood

    def applied_to(self, kalman: Kalman) -> Kalman:
        if kalman is self.source:
            return self.kalman
        kalman = kalman.copy()
        kalman.predict(self.prediction)
        if self.match is not None:
            kalman.correct(self.match, self.keyframe)
        return kalman

    @property
    def pose(self) -> Pose:
        """In the submap's frame."""
        return self.keyframe @ self.kalman.step()


class ScanOdometry:
    """Call `hypotheses` for each scan, and then `accept` with the one that proved likeliest."""

    def __init__(self, model: OdometryModel) -> None:
        self.model, self._drift = model, 1.0
        self.reset()

    def reset(self) -> None:
        self.model.reset()
        self.keyframes, self._last = Keyframes(), dict[int, Match]()
        self._keyframe = self._step = Pose()
        self._wheels_alone: Kalman | None = Kalman()  # since the last keyframe, for as long as they are sound

    @property
    def drift(self) -> Triple:
        """The variances that each metre or radian adds to a pose on the map. A warped map needs more."""
        return self._drift * _DRIFT[0] ** 2, self._drift * _DRIFT[0] ** 2, self._drift * _DRIFT[1] ** 2

    def learn_drift(self, strain: float, novelty: float) -> None:
        change = math.exp(_DRIFT_RATE * novelty * (min(strain, _SURPRISE) - _USUAL_STRAIN))
        self._drift = min(max(self._drift * change, _DRIFT_RANGE[0]), _DRIFT_RANGE[1])

    def hypotheses(self, motion: Motion, scan: Features, leader: Kalman, modes: Triple) -> list[MotionHypothesis]:
        """Sound odometry alone, unless the scan surprises it, or a failure is under way, or the step is long.

        Sound odometry always stays among them, so that the map can speak for it.
        """
        self.keyframes.time += motion.seconds
        submap, prediction, rough = self.keyframes.submap(scan), self.model.predict(motion), scan.thinned()
        if self._wheels_alone:
            self._wheels_alone.predict(prediction)
        sound, is_long = self._matched(SOUND, prediction, rough, submap, leader), motion.size > _LONG_STEP
        if not (modes[SOUND] < 1 - _RULED_OUT or is_long or self._surprises(sound.match, scan)):
            return [sound]
        by_mode = zip(*self.model.transitions(motion), strict=True)
        found = [
            (self._matched(mode, one, rough, submap, leader) if mode != SOUND else sound)._replace(chances=chances)
            for mode, (one, chances) in enumerate(
                zip(self.model.predictions(prediction, motion.seconds), by_mode, strict=True)
            )
            if mode == SOUND or max(chances) > math.exp(-HOPELESS / 2)
        ]
        found = [one._replace(log_likelihood=_log_likelihood(one, scan, submap), questioned=True) for one in found]
        needed = found[0].log_weight(modes) - HOPELESS / (2 if is_long else 4)
        return [one for one in found if one.log_weight(modes) > needed]

    def accept(self, motion: Motion, scan: Features, chosen: MotionHypothesis, modes: Triple = ALL_SOUND) -> None:
        step, found = chosen.kalman.step(), chosen.match
        self.model.observe(motion, self._step.step_to(step), modes, found is not None and not found.degenerate)
        self._step, self._last = step, self._last | {scan.points.sensor: found} if found else {}
        if modes[SOUND] < 0.1:
            self._wheels_alone = None

    def end_keyframe(self, frame: Keyframe, chosen: MotionHypothesis, leader: Kalman, counts: Counts | None) -> None:
        """`leader` has been corrected by the map. Then call `begin_keyframe`."""
        self.model.learn_noise(leader.error_ratios(self._wheels_alone) if self._wheels_alone else None)
        self._keyframe, self._step = chosen.pose, Pose()
        self.keyframes.add(frame, self._keyframe, counts)

    def begin_keyframe(self, leader: Kalman) -> None:
        self._wheels_alone = leader.copy()

    def _matched(
        self, mode: int, prediction: Prediction, scan: Features, submap: Submap | None, leader: Kalman
    ) -> MotionHypothesis:
        kalman, found = leader.copy(), None
        kalman.predict(prediction)
        if submap is not None:
            found = match(submap, scan, *kalman.pose(self._keyframe), SCAN_SHARES)
            kalman.correct(found, self._keyframe)
        return MotionHypothesis(mode, prediction, found, self._keyframe, leader, kalman)

    def _surprises(self, found: Match | None, scan: Features) -> bool:
        if found is None:
            return False
        last = self._last.get(scan.points.sensor, found)
        lost = found.inliers < _KEPT_SHARE * last.inliers
        return lost or found.strain > _SURPRISE or found.displaced > (1 - _KEPT_SHARE) * (2 + found.inliers / 4)


def _log_likelihood(motion: MotionHypothesis, scan: Features, submap: Submap | None) -> float:
    """A surface seen for the first time is neutral: it scores as an inlier does, unless it contradicts the submap."""
    if submap is None or motion.match is None:
        return 0.0
    contradicted = submap.compare(scan, motion.pose)[1]
    return float(motion.match.log_likelihood - motion.match.peak * motion.match.paired + CONTRADICTED * contradicted)
