"""Poses in the plane. A pose named `a_from_b` takes coordinates in frame b to frame a."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry import _pose_kernel

Angle = TypeVar("Angle", float, Floats)


def wrap(angle: Angle) -> Angle:
    """The same angle in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose(NamedTuple):
    """Metres and radians."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def __matmul__(self, other: Pose) -> Pose:
        """`a_from_b @ b_from_c` is `a_from_c`."""
        return _pose_kernel.compose(Pose, self, other)

    def step_to(self, other: Pose) -> Pose:
        """The other pose as seen from this one: `self.inverse() @ other`."""
        return _pose_kernel.step(Pose, self, other)

    def inverse(self) -> Pose:
        return _pose_kernel.invert(Pose, self)

    def apply(self, points: Floats) -> Floats:
        """Transform points, one a row."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        return points @ np.array([[c, s], [-s, c]]) + (self.x, self.y)

    @property
    def distance(self) -> float:
        return math.hypot(self.x, self.y)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.x + self.y + self.yaw)


def compose(first: Floats, second: Floats) -> Floats:
    """`Pose.__matmul__` for arrays whose last axis is (x, y, yaw)."""
    c, s = np.cos(first[..., 2]), np.sin(first[..., 2])
    x = first[..., 0] + c * second[..., 0] - s * second[..., 1]
    y = first[..., 1] + s * second[..., 0] + c * second[..., 1]
    return np.stack([x, y, wrap(first[..., 2] + second[..., 2])], axis=-1)
