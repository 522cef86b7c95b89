"""Trajectories in the TUM format: a line of `stamp x y z qx qy qz qw` for each pose."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_table
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.geometry.transform import Transform

_SAME_STAMP = 1e-3  # s
_LONGEST_GAP = 0.25  # s; a reference is not interpolated across more


def tum_line(stamp: float, pose: Pose) -> str:
    transform = Transform.from_pose(pose)
    return f"{stamp:.6f} {pose.x:.6f} {pose.y:.6f} 0 0 0 {transform.qz:.9f} {transform.qw:.9f}\n"


class Trajectory:
    """Reference poses, rows of (x, y, yaw), at rising stamps."""

    def __init__(self, stamps: Floats, poses: Floats) -> None:
        order = np.argsort(stamps, kind="stable")
        self.stamps, self.poses = stamps[order], poses[order]

    @staticmethod
    def load(path: Path) -> Trajectory:
        rows = read_table(path, "stamp x y z qx qy qz qw")
        transforms = [Transform(*row).normalized() for row in rows[:, 1:].tolist()]
        poses = [transform.planar() for transform in transforms if transform]
        if len(poses) < len(rows):
            raise EstimatorError(
                f"{path}: pose {transforms.index(None) + 1} has no unit quaternion in its last four columns."
            )
        if not poses:
            raise EstimatorError(f"{path}: holds no poses. Give a TUM file: stamp x y z qx qy qz qw.")
        return Trajectory(rows[:, 0], np.array(poses))

    def at(self, stamp: float) -> Pose | None:
        index = int(np.searchsorted(self.stamps, stamp - _SAME_STAMP))
        if index == len(self.stamps):
            return None
        if self.stamps[index] <= stamp + _SAME_STAMP:
            return Pose(*self.poses[index].tolist())
        gap = self.stamps[index] - self.stamps[index - 1]
        if index == 0 or gap > _LONGEST_GAP:
            return None
        change = self.poses[index] - self.poses[index - 1]
        change[2] = wrap(change[2])
        return Pose(*(self.poses[index - 1] + change * (stamp - self.stamps[index - 1]) / gap).tolist())
