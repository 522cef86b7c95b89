"""Rigid transforms in space. Plain floats, because NumPy costs more than it saves on one transform."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry import _pose_kernel
from estimator_nodes.geometry.pose import Pose


class Transform(NamedTuple):
    """A translation in metres and a unit quaternion."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    qx: float = 0.0
    qy: float = 0.0
    qz: float = 0.0
    qw: float = 1.0

    @staticmethod
    def from_pose(pose: Pose, z: float = 0.0) -> Transform:
        return Transform(pose.x, pose.y, z, 0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))

    @staticmethod
    def from_angles(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Transform:
        """As in a URDF: about the fixed x, y and z axes, in that order."""
        pitched = Transform(qy=math.sin(pitch / 2), qw=math.cos(pitch / 2))
        rolled = Transform(qx=math.sin(roll / 2), qw=math.cos(roll / 2))
        return Transform.from_pose(Pose(x, y, yaw), z) @ pitched @ rolled

    def angles(self) -> tuple[float, float, float]:
        """Roll, pitch and yaw, as `from_angles` takes them."""
        x, y, z = self.rotate(1, 0, 0)
        pitch, yaw = math.atan2(-z, math.hypot(x, y)), math.atan2(y, x)
        rest = Transform.from_angles(0, 0, 0, 0, pitch, yaw).inverse() @ self
        return math.remainder(2 * math.atan2(rest.qx, rest.qw), math.tau), pitch, yaw

    @staticmethod
    def from_fields(position: Any, rotation: Any) -> Transform:
        """From any two objects with the fields of a ROS point and quaternion."""
        return Transform(position.x, position.y, position.z, rotation.x, rotation.y, rotation.z, rotation.w)

    def rotate(self, x: float, y: float, z: float) -> tuple[float, float, float]:
        _, _, _, qx, qy, qz, qw = self
        a, b, c = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
        return x + qw * a + qy * c - qz * b, y + qw * b + qz * a - qx * c, z + qw * c + qx * b - qy * a

    def __matmul__(self, other: Transform) -> Transform:
        """`a_from_b @ b_from_c` is `a_from_c`."""
        x, y, z = self.rotate(other.x, other.y, other.z)
        _, _, _, ax, ay, az, aw = self
        _, _, _, bx, by, bz, bw = other
        return Transform(
            self.x + x,
            self.y + y,
            self.z + z,
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
            aw * bw - ax * bx - ay * by - az * bz,
        )

    def inverse(self) -> Transform:
        rotation = Transform(0.0, 0.0, 0.0, -self.qx, -self.qy, -self.qz, self.qw)
        return Transform(*rotation.rotate(-self.x, -self.y, -self.z), *rotation[3:])

    def interpolate(self, other: Transform, fraction: float) -> Transform:
        """Linear in position, and along the shorter arc in rotation."""
        return _pose_kernel.interpolate(Transform, self, other, fraction)

    def normalized(self) -> Transform | None:
        """With a quaternion of exactly unit length; None if it is far from that, or a value is not finite."""
        return _pose_kernel.normalize(Transform, self)

    def planar(self) -> Pose:
        """The position and heading seen from above."""
        return _pose_kernel.planar(Pose, self)

    def matrix(self) -> Floats:
        """The 3 x 4 matrix [R | t]."""
        return np.array([self.rotate(1, 0, 0), self.rotate(0, 1, 0), self.rotate(0, 0, 1), self[:3]]).T.copy()
