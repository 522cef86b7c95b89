"""Where the cameras have looked. A view is narrow, so after a turn a table top or a drop may lie unseen close ahead."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap.camera_motion import CameraMotion
from estimator_nodes.perception.observation import Observation, Ray

NEAREST = 0.55  # m from the base's origin, within which a camera measures nothing
LAST_LOOK = 0.15  # m beyond the nearest that it sees, at which the robot turns to what it has missed
_SURELY = 0.4  # m beyond that nearest within which a look counts even if something hides the place, so that it ends
_FURTHEST, _PROBE = 2.6, 0.75  # m, and the share of a camera's height at which it looks for what is above the floor
_CELL, _SIDE = 0.1, 128  # m, and cells after which the grid wraps around
_LASTS = 6.0  # m driven, which is less than the way to a cell's twin
_LATTICE = np.mgrid[-_FURTHEST:_FURTHEST:0.07, -_FURTHEST:_FURTHEST:0.07].reshape(2, -1).T
_LATTICE = _LATTICE[(np.hypot(*_LATTICE.T) > NEAREST) & (np.hypot(*_LATTICE.T) < _FURTHEST)]
_RANGES = np.hypot(*_LATTICE.T)
_AHEAD = (np.abs(_LATTICE[:, 1]) < 0.1) & (_LATTICE[:, 0] > 0)


class CameraCoverage:
    """Grids of how far the robot had driven when it last saw each cell: one above the floor, and one of the floor.

    `nearest` is, for each, the range from which a camera sees it straight ahead. Points are in the odometry's frame.
    """

    def __init__(self) -> None:
        self.nearest = [np.inf, np.inf]
        self._driven, self._last, self._grid_from_odom = 0.0, Pose(), Pose()
        self.forget()

    @property
    def faces_ahead(self) -> bool:
        return min(self.nearest) < _FURTHEST

    def forget(self) -> None:
        self.motion = CameraMotion()
        self._seen_at = np.full((2, _SIDE, _SIDE), -np.inf)

    def move(self, correction: Pose) -> None:
        self._grid_from_odom @= correction.inverse()

    def add(self, odom_from_base: Pose, observation: Observation) -> None:
        self._driven += (self._last.inverse() @ odom_from_base).distance
        self._last = odom_from_base
        faced = np.flatnonzero(_LATTICE @ (np.cos(observation.heading), np.sin(observation.heading)) > 0.4 * _RANGES)
        points, ranges = np.zeros((2, len(faced), 3)), _RANGES[faced]
        points[..., :2], points[0, :, 2] = _LATTICE[faced], _PROBE * observation.mount.z
        for level, (kinds, free, depth) in enumerate(zip(*observation.look(points), strict=True)):
            in_view = kinds > Ray.CORNER
            if not observation.blind and (ahead := in_view & _AHEAD[faced]).any():
                self.nearest[level] = float(ranges[ahead].min())
            seen = in_view & ((free > depth - 2 * _CELL) | (ranges < self.nearest[level] + _SURELY))
            self._seen_at[level][self._cells(odom_from_base.apply(points[level, seen, :2]))] = self._driven

    def has_missed(self, points: Floats, floor: bool = False) -> Array:
        return self._seen_at[int(floor)][self._cells(points)] < self._driven - _LASTS

    def _cells(self, points: Floats) -> tuple[Array, ...]:
        return tuple(np.floor(self._grid_from_odom.apply(points) / _CELL).astype(int).T % _SIDE)
