"""A camera's heading with no laser to compare: if it is turned, the robot seems to drive askew by that angle."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from estimator_nodes.calibration.findings import TURNED, Finding
from estimator_nodes.geometry.pose import Pose, wrap

_STRETCH, _STRAIGHT = 0.8, 0.3  # m of odometry that give one angle, and rad that it may turn meanwhile
_MIN_ANGLES, _MAX_ANGLES, _SIGMAS = 6, 60, 3.0


class CrabAngle:
    def __init__(self) -> None:
        self._angles: deque[float] = deque(maxlen=_MAX_ANGLES)
        self._start: tuple[Pose, Pose] | None = None
        self._turn = 0.0

    def add(self, map_from_base: Pose | None, odom_from_base: Pose) -> None:
        """A pose that rests on the camera alone, or None if there is no such."""
        if map_from_base is None or self._start is None:
            self._start = map_from_base and (map_from_base, odom_from_base)
            return
        seen, told = self._start[0].step_to(map_from_base), self._start[1].step_to(odom_from_base)
        if abs(told.yaw) > _STRAIGHT or told.distance > _STRETCH:
            self._start = (map_from_base, odom_from_base)
        if abs(told.yaw) <= _STRAIGHT and told.distance > _STRETCH:
            by_wheels, by_camera = (math.atan2(step.y, step.x) - step.yaw / 2 for step in (told, seen))
            self._angles.append(wrap(by_wheels - by_camera))
            low, middle, high = np.percentile(self._angles, (25, 50, 75)).tolist()
            doubt = _SIGMAS * (high - low) / math.sqrt(len(self._angles))
            self._turn = middle * (len(self._angles) >= _MIN_ANGLES and abs(middle) > max(TURNED, doubt))

    @property
    def findings(self) -> list[Finding]:
        message = (
            f"the camera is turned {math.degrees(self._turn):+.1f}° from its mount, since the robot seems to drive "
            "askew. Headings are wrong by as much. Correct the yaw of the camera's transform."
        )
        return [Finding("camera_mount", message)] if self._turn else []
