"""The front end: the localizer's scan odometry, with the last few metres of key scans for its map."""

from __future__ import annotations

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.auto.scan_odometry import MATCH_POWER, MotionHypothesis, ScanOdometry
from estimator_nodes.localization.filter import Motion
from estimator_nodes.localization.models._kalman_kernel import Kalman, propagate
from estimator_nodes.localization.models.keyframes import KEYFRAME_SECONDS
from estimator_nodes.localization.models.odometry import ALL_SOUND, SOUND, OdometryModel, Triple
from estimator_nodes.mapping.key_scan import KeyScan, surfels_of
from estimator_nodes.mapping.scans import PlacedScan
from estimator_nodes.registration.matcher import Features, Match, match_modes
from estimator_nodes.registration.surfels import SurfelTarget

SHARES = (0.8, 0.05)  # of a scan's samples, those that lie on other scans' surfaces, and just off them
_MIN_MOTION, _KEY_STEP = 0.02, 0.35  # m or rad that are worth a match, and a key scan
_WINDOW = 24  # key scans that a scan is matched to
_ON_WINDOW = np.diag([0.01, 0.01, 0.004]) ** 2  # the last keyframe's error against those
_DRIFT = np.diag([0.01, 0.01, 0.004]) ** 2  # after a metre, however well the scans fit
_ALIKE = 3.0  # on a step's variances, since the wheels err alike from step to step
_UNEXPLAINED = 0.2  # share of a scan that fits, below which one that contradicts the last has lost the track
_POOR = 0.55  # share of the samples with a surface that lie on it, below which a match may be wrong
_DOUBT = np.diag([0.04, 0.04, 0.03]) ** 2  # that such a match adds, for each metre or radian
_WIDE = np.diag([0.2, 0.2, 0.4]) ** 2
_LOST = np.diag([3.0, 3.0, 1.0]) ** 2


class FrontEnd:
    """It drifts. `scans` are the key scans so far."""

    def __init__(self, model: OdometryModel) -> None:
        self.scans: list[KeyScan] = []
        self._odometry, self._kalman, self._modes = ScanOdometry(model), Kalman(), ALL_SOUND
        self._pending, self._window, self._first = Motion(Pose(), 0.0), SurfelTarget(np.empty((0, 4))), 0
        self._step, self._covariance = Pose(), np.zeros((3, 3))  # from the last key scan to the last keyframe
        self._last: dict[int, Pose] = {}  # of each sensor's last key scan

    def add(self, scan: PlacedScan) -> tuple[int, Pose]:
        """Returns the number of the last key scan, and this scan's pose in that one's frame."""
        before, new = self._pending, scan.motion
        self._pending = motion = Motion(before.step @ new.step, before.seconds + new.seconds, before.doubt + new.doubt)
        size = max(motion.size, self._odometry.model.pace * motion.seconds)
        if size >= _MIN_MOTION or motion.seconds >= KEYFRAME_SECONDS or scan.points.sensor not in self._last:
            self._pending = Motion(Pose(), 0.0)
            self._update(scan.stamp, motion, Features(scan.points))
        return len(self.scans) - 1, self.scans[-1].pose.step_to(self._kalman.pose()[0] @ self._pending.step)

    def _update(self, stamp: float, motion: Motion, scan: Features) -> None:
        odometry = self._odometry
        motions = odometry.hypotheses(motion, scan, self._kalman, self._modes)
        if not (motions[0].questioned or odometry.keyframes.is_due(scan.points.sensor, motions[0].pose)):
            self._kalman = motions[0].kalman
            odometry.accept(motion, scan, motions[0])
            return
        frame = odometry.keyframes.assess(scan, max(motions, key=lambda one: one.log_likelihood).pose)
        chosen, found = self._likeliest(motions, scan)
        self._kalman = kalman = chosen.kalman.copy()
        kalman.correct(found)
        self._modes = _only(chosen.mode)
        odometry.accept(motion, scan, chosen, self._modes)
        odometry.end_keyframe(frame, chosen, kalman, None)
        pose = kalman.pose()[0]
        self._step, self._covariance = propagate(self._step, self._covariance, kalman.step(), kalman.step_covariance())
        kalman.begin_keyframe((0.0, 0.0, 0.0))
        kalman.place(pose, _ON_WINDOW)
        odometry.begin_keyframe(kalman)
        is_lost = frame.carried > 0 and found.inliers < _UNEXPLAINED * scan.weight
        if found.inliers < _POOR * found.paired or is_lost:
            self._covariance = self._covariance + _DOUBT * max(motion.size, 0.1)
            if again := self._recover(pose, scan, found):
                self._step, pose, is_lost = self._step @ pose.step_to(again.pose), again.pose, False
                kalman.place(pose, _ON_WINDOW)
                odometry.reset()
        last = self._last.get(scan.points.sensor)
        if last is None or is_lost or Motion(last.step_to(pose), 0.0).size >= _KEY_STEP:
            self._keep(stamp, pose, scan, is_lost or not self.scans)

    def _likeliest(self, motions: list[MotionHypothesis], scan: Features) -> tuple[MotionHypothesis, Match]:
        """Only a good fit shows that the wheels have failed."""
        priors = [(one, one.kalman.pose()) for one in motions]
        options = [(one, match_modes(self._window, scan, pose, spread, SHARES)[0]) for one, (pose, spread) in priors]
        options = [
            (one, fit) for one, fit in options if one.mode == SOUND or fit.inliers >= _POOR * fit.paired
        ] or options
        return max(options, key=lambda pair: pair[0].log_weight(self._modes) + MATCH_POWER * pair[1].log_likelihood)

    def _recover(self, pose: Pose, scan: Features, poor: Match) -> Match | None:
        """A far better fit from a wide prior, as when the odometry's stamps were wrong in a turn."""
        best, *others = match_modes(self._window, scan, pose, _WIDE, SHARES, every=True)
        runner_up = max([poor.inliers, *(one.inliers for one in others)])
        return best if best.inliers > max(_POOR * scan.weight, 1.5 * runner_up) and not best.degenerate else None

    def _keep(self, stamp: float, pose: Pose, scan: Features, starts: bool) -> None:
        travel = self._step.distance + abs(self._step.yaw) / 2
        covariance = _LOST if starts else _ALIKE * self._covariance + (travel + 0.01) * _DRIFT
        travel += self.scans[-1].travel if self.scans else 0.0
        self._first = len(self.scans) if starts else self._first
        self.scans.append(KeyScan.of(stamp, pose, covariance, travel, starts, scan.points))
        self._step, self._covariance, self._last[scan.points.sensor] = Pose(), np.zeros((3, 3)), pose
        window = self.scans[max(self._first, len(self.scans) - _WINDOW) :]
        self._window = SurfelTarget(surfels_of(window, [one.pose for one in window]))


def _only(mode: int) -> Triple:
    return float(mode == 0), float(mode == 1), float(mode == 2)
