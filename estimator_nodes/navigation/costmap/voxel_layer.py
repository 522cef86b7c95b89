"""What the camera sees or has seen, in the odometry's frame."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap.camera_coverage import CameraCoverage

REACH = 3.2  # m; what lies further off is forgotten
_VOXEL = 0.05  # m
_SAME_THING, _MOVED = 0.35, 0.1  # m between a camera's point and a laser's, and by which that grows when it leaves
_SECTOR, _HIDDEN = 0.03, 0.08  # rad, and m before the nearest point in its sector from which a point may be hidden
_TOO_NEAR = 0.75  # m from the base's origin within which a thing can blind the camera
_BODY = 0.35 * np.array([(np.cos(turn), np.sin(turn)) for turn in np.arange(0, 2 * np.pi, 0.04)])  # of one who walks


def _lengths(points: Floats) -> Floats:
    return np.hypot(points[:, 0], points[:, 1])


def _voxels(points: Floats) -> Array:
    return np.floor(points / _VOXEL).astype(np.int64) @ (1 << 32, 1)


class VoxelLayer:
    """A point stays until the camera looks there again.

    One that a laser saw too goes when the laser no longer sees it, so a person who stood close by leaves no ghost.
    """

    def __init__(self) -> None:
        self._view: Floats = np.empty((0, 2))
        self.coverage: CameraCoverage | None = None
        self.blinded = False
        self.forget()

    def forget(self) -> None:
        """The camera must then look again, too."""
        self.set_view(self._view)
        self.points: Floats = np.empty((0, 2))
        self._leashes: Floats = np.empty(0)  # how far off the nearest laser point may be before each is dropped

    def move(self, correction: Pose) -> None:
        self.points = correction.apply(self.points)

    def set_view(self, view: Floats) -> None:
        self._view, coverage = view, CameraCoverage(view) if len(view) >= 3 else None
        self.coverage = coverage if coverage and coverage.faces_ahead else None

    def add(self, odom_from_base: Pose, points: Floats, blind: bool, laser: Floats, walkers: Floats) -> None:
        """`points` are in the base frame. An invalid patch is no fault if a known thing is too near."""
        base_from_odom = odom_from_base.inverse()
        old, walkers = base_from_odom.apply(self.points), base_from_odom.apply(walkers)
        self.blinded = blind and not self._is_crowded(np.concatenate([old, base_from_odom.apply(laser), 0.7 * walkers]))
        points = points[_lengths(points) < REACH]
        kept = _lengths(old) < REACH
        if not blind:
            bodies = (walkers[:, None] + _BODY).reshape(-1, 2)
            kept &= ~self._in_view(old) | _hidden(old, np.concatenate([points, bodies]))
        merged = np.concatenate([odom_from_base.apply(points), self.points[kept]])
        to_laser = np.full(len(merged), np.inf)
        if len(laser := laser[_lengths(laser - odom_from_base[:2]) < REACH + _SAME_THING]):
            tree = cKDTree(laser, balanced_tree=False, compact_nodes=False)
            to_laser = tree.query(merged, distance_upper_bound=_SAME_THING + _MOVED)[0]
        on_laser = to_laser[: len(points)] < _SAME_THING
        if self.coverage:
            self.coverage.add(odom_from_base, np.concatenate([points[on_laser], walkers]))
        leashes = np.concatenate([np.where(on_laser, to_laser[: len(points)] + _MOVED, np.inf), self._leashes[kept]])
        # Where the camera sees what it once saw alone, that is still there, even if a person now stands beside it.
        voxels = _voxels(merged)
        leashes[np.isin(voxels, _voxels(self.points[np.isinf(self._leashes)]))] = np.inf
        stays = np.flatnonzero(to_laser <= leashes)
        stays = stays[np.unique(voxels[stays], return_index=True)[1]]
        self.points, self._leashes = merged[stays], leashes[stays]

    def _is_crowded(self, around: Floats) -> bool:
        ahead = self._view.mean(axis=0) if len(self._view) else np.array([1.0, 0.0])
        return bool(
            np.any((_lengths(around) < _TOO_NEAR) & (around @ ahead > 0.6 * _lengths(around) * np.hypot(*ahead)))
        )

    def _in_view(self, points: Floats) -> Array:
        if len(self._view) < 3:
            return np.zeros(len(points), bool)
        sides = np.roll(self._view, -1, axis=0) - self._view
        inward = np.stack([-sides[:, 1], sides[:, 0]])
        return np.all(points @ inward > np.sum(self._view * inward.T, axis=1), axis=1)


def _hidden(points: Floats, nearer: Floats) -> Array:
    def sectors(of: Floats) -> Array:
        return ((np.arctan2(of[:, 1], of[:, 0]) + np.pi) / _SECTOR).astype(int)

    nearest = np.full(int(2 * np.pi / _SECTOR) + 1, np.inf)
    np.minimum.at(nearest, sectors(nearer), _lengths(nearer))
    return _lengths(points) > nearest[sectors(points)] - _HIDDEN
