"""The odometry's drift between two corrections of the pose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose


class Drift(NamedTuple):
    """`correction` takes what was seen at `began` to where the odometry of `ended` has it.

    What was seen in between has had part of the drift already, and gets only the rest.
    """

    correction: Pose
    began: float
    ended: float

    def of_points(self, points: Floats, stamps: Floats) -> Floats:
        shares = np.clip((self.ended - stamps) / max(self.ended - self.began, 1e-9), 0, 1)
        return points + shares[:, None] * (self.correction.apply(points) - points)

    def of_place(self, place: complex, stamp: float) -> complex:
        x, y, _ = self.of_pose(Pose(place.real, place.imag), stamp)
        return complex(x, y)

    def of_pose(self, pose: Pose, stamp: float) -> Pose:
        share = min(max((self.ended - stamp) / max(self.ended - self.began, 1e-9), 0.0), 1.0)
        moved = self.correction @ pose
        x, y = pose.x + share * (moved.x - pose.x), pose.y + share * (moved.y - pose.y)
        return Pose(x, y, pose.yaw + share * self.correction.yaw)
