"""What the robot could hit: each laser's last scan, and what the camera sees or has seen."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.looked import Looked
from estimator_nodes.perception.points import Points

REACH = 3.2  # m; what lies further off is of no concern, and is forgotten
_VOXEL, _FINE_VOXEL = 0.05, 0.02  # m
_SAME_THING, _MOVED = 0.35, 0.1  # m between a camera's point and a laser's, and by which that grows when it leaves
_SECTOR, _HIDDEN = 0.03, 0.08  # rad, and m before the nearest point in its sector from which a point may be hidden
_EDGE, _BESIDE, _LINGER = 0.15, 0.7, 18.0  # rad from the end of a scan, m from the base, and s
_FRESH = 0.5  # s
_TOO_NEAR = 0.75  # m from the base's origin within which a thing can blind the camera
_APART, _TWO_LEGS, _OVERHANG = 0.1, 0.4, 0.07  # m; outside the camera's view, only legs are seen of a person
_CORRECTION = 0.1  # m or rad; a larger change of the pose is a jump, and says nothing about drift


def _lengths(points: Floats) -> Floats:
    return np.hypot(points[:, 0], points[:, 1])


def _voxels(points: Floats, size: float = _VOXEL) -> Array:
    return np.floor(points / size).astype(np.int64) @ (1 << 32, 1)


def _off_axis(points: Floats, laser: tuple[float, float]) -> Floats:
    """The angle of each point from where a laser faces, taken to be away from the base's origin."""
    x, y = (points - laser).T
    return np.abs(wrap(np.arctan2(y, x) - math.atan2(laser[1], laser[0])))


def _overhangs(points: Floats, laser: tuple[float, float]) -> Floats:
    """Points a little before each thing in a scan that is as small as a leg, where its body may be."""
    if len(points) < 2:
        return points[:0]
    firsts = np.flatnonzero(np.concatenate([[True], _lengths(points[1:] - points[:-1]) > _APART, [True]]))
    sizes = firsts[1:] - firsts[:-1]
    is_leg = (sizes > 1) & (_lengths(points[firsts[1:] - 1] - points[firsts[:-1]]) < _TWO_LEGS)
    rays = points[is_leg.repeat(sizes)] - laser
    return laser + rays * np.maximum(1 - _OVERHANG / (_lengths(rays) + 1e-9), 0)[:, None]


class Obstacles:
    """Kept in the odometry's frame, which does not jump.

    A camera's point stays until the camera looks there again. One that a laser saw too goes when the laser no longer
    sees it, so a person who stood close by leaves no ghost.
    """

    def __init__(self) -> None:
        self._view: Floats = np.empty((0, 2))
        self._looked: Looked | None = None
        self.camera_blinded = False
        self._map_from_odom = Pose()
        self._scans: dict[object, tuple[Floats, Floats]] = {}  # points, and when each was seen
        self._half_views: dict[object, float] = {}
        self._newest = 0.0
        self.forget()

    def forget(self) -> None:
        """The camera must then look again, too."""
        self.set_view(self._view)
        self._remembered: Floats = np.empty((0, 2))
        self._leashes: Floats = np.empty(0)  # how far off the nearest laser point may be before each is dropped

    def follow(self, map_from_odom: Pose, odom_from_base: Pose) -> None:
        """Odometry drifts by a hand's width while the robot passes a table. Small corrections move the memory back."""
        before, self._map_from_odom = self._map_from_odom, map_from_odom
        if before != map_from_odom:
            jump = (before @ odom_from_base).step_to(map_from_odom @ odom_from_base)
            if max(jump.distance, abs(jump.yaw)) < _CORRECTION:
                self._remembered = map_from_odom.step_to(before).apply(self._remembered)

    def set_view(self, view: Floats) -> None:
        """The floor that the camera sees: counter-clockwise corners in the base frame, or none."""
        self._view, looked = view, Looked(view) if len(view) >= 3 else None
        self._looked = looked if looked and looked.faces_ahead else None

    def has_missed(self, points: Floats) -> Array:
        """Which of these places a camera that faces ahead has not looked at lately."""
        return self._looked.has_missed(points) if self._looked else np.zeros(len(points), bool)

    @property
    def laser_points(self) -> Floats:
        return np.concatenate([np.empty((0, 2)), *(points for points, _ in self._scans.values())])

    def points(self) -> Floats:
        return np.concatenate([self.laser_points, self._remembered])

    def out_of_view(self) -> Floats:
        """The lasers' points that are only remembered, oldest first."""
        rows = [(points, seen_at - self._newest) for points, seen_at in self._scans.values()]
        points = np.concatenate([np.empty((0, 2)), *(points for points, _ in rows)])
        seen = np.concatenate([np.empty(0), *(seen for _, seen in rows)])
        return points[np.argsort(seen)[: np.count_nonzero(seen < -_FRESH)]]

    def add_scan(self, now: float, odom_from_base: Pose, points: Points) -> None:
        """What has slid out of the scan, beside the robot, is kept until the laser looks there again."""
        self._newest = now
        near = points.xy[_lengths(points.xy) < REACH + _SAME_THING]
        near = np.concatenate([near, _overhangs(near, points.origin)])
        old, seen_at = self._scans.get(points.sensor, (near[:0], np.empty(0)))
        half_view = max(self._half_views.get(points.sensor, 0.0), _off_axis(points.xy, points.origin).max(initial=0))
        self._half_views[points.sensor] = half_view
        local = odom_from_base.inverse().apply(old)
        kept = np.flatnonzero((_lengths(local) < _BESIDE) & (abs(now - seen_at) < _LINGER))
        if len(kept):
            kept = kept[_off_axis(local[kept], points.origin) > half_view - _EDGE]
            kept = kept[np.sort(np.unique(_voxels(old[kept], _FINE_VOXEL), return_index=True)[1])]  # the newest
        self._scans[points.sensor] = (
            np.concatenate([odom_from_base.apply(near), old[kept]]),
            np.concatenate([np.full(len(near), now), seen_at[kept]]),
        )

    def add_camera(self, odom_from_base: Pose, points: Floats, blind: bool) -> None:
        """`blind` says that part of the image is invalid. That is no fault if a known thing is too near."""
        old = odom_from_base.inverse().apply(self._remembered)
        self.camera_blinded = blind and not self._is_crowded(odom_from_base)
        points = points[_lengths(points) < REACH]
        kept = _lengths(old) < REACH
        if not blind:
            kept &= ~self._in_view(old) | _hidden(old, points)
        merged = np.concatenate([odom_from_base.apply(points), self._remembered[kept]])
        to_laser = np.full(len(merged), np.inf)
        if len(laser := self.laser_points):
            tree = cKDTree(laser, balanced_tree=False, compact_nodes=False)
            to_laser = tree.query(merged, distance_upper_bound=_SAME_THING + _MOVED)[0]
        on_laser = to_laser[: len(points)] < _SAME_THING
        if self._looked:
            self._looked.add(odom_from_base, points[on_laser])
        leashes = np.concatenate([np.where(on_laser, to_laser[: len(points)] + _MOVED, np.inf), self._leashes[kept]])
        # Where the camera sees what it once saw alone, that is still there, even if a person now stands beside it.
        voxels = _voxels(merged)
        leashes[np.isin(voxels, _voxels(self._remembered[np.isinf(self._leashes)]))] = np.inf
        stays = np.flatnonzero(to_laser <= leashes)
        stays = stays[np.unique(voxels[stays], return_index=True)[1]]
        self._remembered, self._leashes = merged[stays], leashes[stays]

    def _is_crowded(self, odom_from_base: Pose) -> bool:
        around = odom_from_base.inverse().apply(self.points())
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
