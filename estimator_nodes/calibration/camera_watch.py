"""Sets one camera against the poses that a laser gives, and names what is wrong with it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.camera_fit import OFFSETS, CameraFit, CameraView, ViewMatch, fit_camera, match_view
from estimator_nodes.calibration.findings import LATE, SHIFTED, TURNED, Finding
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.matcher import Target

_STEP, _LAZY_STEP = 0.12, 0.6  # m or rad between views, and the same once there are enough
_MIN_POINTS, _MIN_VIEWS, _ENOUGH = 20, 16, 120
_SIGMAS, _STRETCHED = 3.0, 0.02
_AGREEING = 0.25  # share of the views; people and furniture hide the walls in many
_REFIT, _ROUNDS = 4, 3  # views between fits, and how often all are matched anew at the end of a survey
_POSES = 400  # that are kept: a few seconds of the fastest laser


class CameraWatch:
    """A `thorough` one keeps many more views."""

    def __init__(self, target: Target, thorough: bool = False) -> None:
        self._target, self.fitted = target, CameraFit()
        self._matches: deque[ViewMatch] = deque(maxlen=_ENOUGH * (10 if thorough else 1))
        self._poses: deque[tuple[float, ...]] = deque(maxlen=_POSES)
        self._waiting: deque[tuple[float, Points]] = deque(maxlen=50)
        self._taken_at: Pose | None = None
        self._news = 0

    def interrupt(self) -> None:
        """The laser's pose is in doubt, or time has jumped."""
        self._poses.clear()
        self._waiting.clear()

    def add_pose(self, stamp: float, pose: Pose, covariance: Floats) -> bool:
        """Returns whether the fit has changed."""
        poses, fitted = self._poses, self.fitted
        if poses and stamp <= poses[-1][0]:
            return False
        yaw = poses[-1][3] + math.remainder(pose.yaw - poses[-1][3], math.tau) if poses else pose.yaw
        poses.append((stamp, pose.x, pose.y, yaw))
        if self._waiting and self._waiting[0][0] + OFFSETS[-1] <= stamp:
            (taken, points), (times, *axes) = self._waiting.popleft(), np.transpose(poses)
            if taken + OFFSETS[0] / 2 >= times[0]:
                path = np.column_stack([np.interp(taken + OFFSETS, times, axis) for axis in axes])
                self._matches.append(match_view(CameraView(points, path, covariance), self._target, fitted))
                self._news += 1
        if self._news >= _REFIT:
            self.fitted, self._news = fit_camera(self._matches, fitted), 0
        return self.fitted is not fitted

    def add_view(self, stamp: float, points_of: Callable[[], Points]) -> None:
        """The same view again shows nothing new."""
        if not self._poses:
            return
        here, full = Pose(*self._poses[-1][1:]), len(self._matches) == self._matches.maxlen
        step = self._taken_at.step_to(here) if self._taken_at else Pose(math.inf)
        if max(step.distance, abs(step.yaw)) >= (_LAZY_STEP if full else _STEP):
            self._taken_at = here
            if len(points := points_of()) >= _MIN_POINTS:
                self._waiting.append((stamp, points))

    def refine(self) -> None:
        for _ in range(_ROUNDS):
            again = [match_view(one.view, self._target, self.fitted) for one in self._matches]
            self.fitted = fit_camera(again, self.fitted)

    @property
    def is_incoherent(self) -> bool:
        return self.fitted.views >= _MIN_VIEWS and self.fitted.witnesses < _AGREEING * self.fitted.views

    def findings(self, name: str) -> Iterator[Finding]:
        """With any of these, the camera is set aside."""
        value, sigma = self.fitted.value, self.fitted.sigma
        cure = "The localizer has set it aside. Use the file that `calibrate --sensors both` writes"
        if self.is_incoherent:
            yield Finding(
                "camera_disagrees",
                f"the walls that {name} sees are not where the laser has them, so the localizer has set it aside. "
                "Check the camera's mount, its stamps and its CameraInfo.",
            )
        if self.is_incoherent or self.fitted.witnesses < _MIN_VIEWS / 2:
            return
        shift = math.hypot(value.x, value.y)
        shifted = max(abs(value.x) - _SIGMAS * sigma.x, abs(value.y) - _SIGMAS * sigma.y) > SHIFTED
        if shifted or abs(value.yaw) > max(TURNED, _SIGMAS * sigma.yaw):
            off = f"turned {math.degrees(value.yaw):+.1f}°" + f" and lies {100 * shift:.0f} cm" * shifted
            yield Finding("camera_mount", f"{name} is {off} from its mount. {cure}, or correct its transform.")
        if abs(value.late) > LATE + _SIGMAS * sigma.late:
            off = f"{1000 * abs(value.late):.0f} ms {'before' if value.late > 0 else 'after'}"
            yield Finding("camera_timing", f"{name} takes its images {off} their stamps. {cure}, or mend the clock.")
        if abs(value.stretch) > _STRETCHED + _SIGMAS * sigma.stretch:
            off = f"{1 / (1 + value.stretch):.3f} times the true depth"
            yield Finding("camera_scale", f"{name} reads {off}. {cure}, or check its CameraInfo.")
