"""The odometry of the last minutes, at any time in them."""

from __future__ import annotations

import math
from array import array

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose

_SPACING = 0.04  # s


def twists(steps: Floats) -> Floats:
    """The steady velocities that make these steps in unit time. Mounts and wheel scales act on them linearly."""
    x, y, half = steps[:, 0], steps[:, 1], steps[:, 2] / 2
    along = 1 - half * half / 3  # for half / tan(half)
    return np.array([along * x + half * y, along * y - half * x, steps[:, 2]]).T


def step_of(x: float, y: float, yaw: float) -> Pose:
    """The inverse of `twists`."""
    along = 1 - yaw * yaw / 12
    scale = 1 / (along * along + yaw * yaw / 4)
    return Pose(scale * (along * x - yaw / 2 * y), scale * (along * y + yaw / 2 * x), yaw)


class Trail:
    """Standing still takes no room. Past the newest pose, the robot is taken to go on as it did."""

    def __init__(self, size: int) -> None:
        self._size = 4 * size
        self._rows = array("d")  # stamp, x, y, and the yaw with its whole turns
        self._last, self._standing = Pose(), 0

    @property
    def start(self) -> float:
        return self._rows[0]

    def add(self, stamp: float, pose: Pose) -> None:
        rows, last = self._rows, self._last
        if not rows:
            rows.extend((stamp - 1, *pose, stamp, *pose))
        elif stamp >= rows[-4] + _SPACING:
            self._standing = self._standing + 1 if pose == last else 0
            if self._standing > 1:
                rows[-4] = stamp
            else:
                rows.extend((stamp, pose.x, pose.y, rows[-1] + math.remainder(pose.yaw - last.yaw, math.tau)))
                if len(rows) > self._size:
                    del rows[: self._size // 32 * 4]
        else:
            return
        self._last = pose

    def steps(self, starts: Floats, ends: Floats) -> Floats:
        """The base's motion between pairs of stamps."""
        rows, times, count = np.frombuffer(self._rows).reshape(-1, 4), np.concatenate([starts, ends]), len(starts)
        rows = rows[max(rows[:, 0].searchsorted(times.min()) - 2, 0) :]
        index = np.minimum(np.maximum(rows[:, 0].searchsorted(times), 1), len(rows) - 1)
        before, span = rows[index - 1], rows[index] - rows[index - 1]
        poses = before + span * ((times - before[:, 0]) / span[:, 0])[:, None]
        (_, x, y, yaw), heading = (poses[count:] - poses[:count]).T, poses[:count, 3]
        c, s = np.cos(heading), np.sin(heading)
        return np.array([c * x + s * y, c * y - s * x, yaw]).T
