"""Where the camera has looked. Its view is narrow, so after a turn a table top may stand unseen close ahead."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose

NEAREST = 0.55  # m from the base's origin, within which the camera measures nothing
SURELY = 0.95  # m within which a look counts even if something hides the place, so that looking comes to an end
_FURTHEST = 2.6  # m
_CELL, _SIDE = 0.1, 128  # m, and cells after which the grid wraps around
_LASTS = 6.0  # m driven, which is less than the way to a cell's twin
_SECTOR = 0.05  # rad


class CameraCoverage:
    """A grid in the odometry's frame, of how far the robot had driven when it last saw each cell."""

    def __init__(self, view: Floats) -> None:
        """`view` is the floor that the camera sees, in the base frame."""
        ahead = float(np.arctan2(*view.mean(axis=0)[::-1]))
        half = float(np.abs(np.arctan2(*Pose(yaw=-ahead).apply(view).T[::-1])).max()) - _SECTOR
        lattice = np.mgrid[0:_FURTHEST:0.07, -_FURTHEST:_FURTHEST:0.07].reshape(2, -1).T
        ranges, bearings = np.hypot(*lattice.T), np.arctan2(lattice[:, 1], lattice[:, 0])
        inside = (ranges > NEAREST) & (ranges < _FURTHEST) & (np.abs(bearings) < half)
        self._wedge, self._ranges = Pose(yaw=ahead).apply(lattice[inside]), ranges[inside]
        self._sectors = _sectors(self._wedge)
        self.faces_ahead = abs(ahead) < half / 2
        self._seen_at = np.full((_SIDE, _SIDE), -np.inf)
        self._driven, self._last = 0.0, Pose()

    def add(self, odom_from_base: Pose, solid: Floats) -> None:
        """`solid` are points in the base frame that hide what lies behind them."""
        self._driven += (self._last.inverse() @ odom_from_base).distance
        self._last, nearest = odom_from_base, np.full(int(2 * np.pi / _SECTOR) + 1, np.inf)
        np.minimum.at(nearest, _sectors(solid), np.hypot(*solid.T))
        visible = self._ranges < np.maximum(nearest[self._sectors] + 2 * _CELL, SURELY)
        self._seen_at[_cells(odom_from_base.apply(self._wedge[visible]))] = self._driven

    def has_missed(self, points: Floats) -> Array:
        return self._seen_at[_cells(points)] < self._driven - _LASTS


def _sectors(points: Floats) -> Array:
    return ((np.arctan2(points[:, 1], points[:, 0]) + np.pi) / _SECTOR).astype(int)


def _cells(points: Floats) -> tuple[Array, ...]:
    return tuple(np.floor(points / _CELL).astype(int).T % _SIDE)
