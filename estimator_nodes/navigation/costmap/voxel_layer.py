"""What the cameras see or have seen, with its heights, in the odometry's frame.

As in Nav2's voxel layer, a thing is marked where a ray ends, and stays until rays pass through it. The voxels of a
cell are kept as upright columns, and each is projected into the image, which costs less than tracing every ray.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap.camera_coverage import CameraCoverage
from estimator_nodes.perception.depth import FLOOR_RANGE, MIN_DEPTH
from estimator_nodes.perception.observation import Observation, Ray

REACH, _KEPT = 3.5, 6.0  # m within which things are marked, and beyond which they are forgotten
_VOXEL, _BAND = 0.05, 0.4  # m across, and m of height within which two columns of a cell are the same
_HEIGHTS = np.linspace(0, 1, 6)  # along a column, at which it is looked for
_PASSED, _HIDDEN = 0.02, 0.15  # m beyond a place that rays must reach, and before it from which they say nothing
_DARK_FRAMES, _NEAR_FRAMES = 5, 30  # with no return, until a thing is gone: in range, and if it may be too near
_SAME_THING, _MOVED = 0.35, 0.1  # m between a camera's point and a laser's, and by which that grows when it leaves
_TALL = 0.3  # m; anything lower is no person
_BESIDE, _TORSO, _BODY = 1.7, 0.8, (0.12, 0.24, 0.36)  # m away, m high, and m behind a person's front
_OVERLOOKED, _DEPTHS = 0.1, (0.15, 0.3, 0.45, 0.6)  # m under the camera from which a top is seen; m behind a front
_AROUND = 0.1 * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y])
_TOO_NEAR = 0.75  # m from the camera within which a thing can blind it
# A row's columns. The leash is how far off the nearest laser point may be, and dark counts frames with no return.
_X, _Y, _BOTTOM, _TOP, _LEASH, _DARK = range(6)


def _lengths(points: Floats) -> Floats:
    return np.hypot(points[:, 0], points[:, 1])


def _cells(rows: Floats) -> Array:
    return np.floor(rows[:, :2] / _VOXEL).astype(np.int64) @ (1 << 36, 1 << 10)


def _keys(rows: Floats) -> Array:
    return _cells(rows) + (np.floor(rows[:, _BOTTOM : _TOP + 1] / _BAND).astype(np.int64) + 4) @ (32, 1)


class VoxelLayer:
    """`points` has one place for each cell with an obstacle or a drop.

    A thing that a laser saw too goes when the laser no longer sees it, so a person who stood close by leaves no ghost.
    """

    def __init__(self) -> None:
        self._blinded: dict[int, bool] = {}
        self._coverage = CameraCoverage()
        self.forget()

    @property
    def coverage(self) -> CameraCoverage | None:
        return self._coverage if self._coverage.faces_ahead else None

    @property
    def blinded(self) -> bool:
        return any(self._blinded.values())

    def forget(self) -> None:
        """The cameras must then look again, too."""
        self._coverage.forget()
        self._rows: Floats = np.empty((0, 6))
        self.points: Floats = np.empty((0, 2))

    def move(self, correction: Pose) -> None:
        self.points, self._rows[:, :2] = correction.apply(self.points), correction.apply(self._rows[:, :2])
        self._coverage.move(correction)

    def add(
        self,
        stamp: float,
        odom_from_base: Pose,
        observation: Observation,
        laser: Floats,
        walkers: Floats,
        assumed: Floats,
    ) -> None:
        """`walkers` are rows (x, y, radius), and are left to their tracks. `assumed` are columns besides those seen.

        An invalid patch is no fault if a known thing is too near.
        """
        base_from_odom, old = odom_from_base.inverse(), self._rows
        places = base_from_odom.apply(old[:, :2])
        solid = np.concatenate([places[old[:, _TOP] >= 0], base_from_odom.apply(laser)]) - observation.mount[:2]
        coming = 0.7 * (base_from_odom.apply(walkers[:, :2]) - observation.mount[:2])
        self._blinded[observation.sensor] = observation.blind > 0 and not _is_crowded(
            np.concatenate([solid, coming]), observation
        )
        self._coverage.add(odom_from_base, observation)
        if not len(laser):
            self._coverage.motion.add(stamp, odom_from_base, observation)
        old = old[(_lengths(places) < _KEPT) & ~_seen_empty(old, places, observation)]

        columns = np.concatenate([observation.columns[_lengths(observation.columns) < REACH], assumed])
        new = np.zeros((len(columns), 6))
        new[:, :2], new[:, 2:4] = odom_from_base.apply(columns[:, :2]), columns[:, 2:]
        for x, y, radius in walkers.tolist():
            new = new[(_lengths(new[:, :2] - (x, y)) > radius) | (new[:, _TOP] < 0)]
        rows = np.concatenate([new, old])
        to_laser, keys = np.full(len(rows), np.inf), _keys(rows)
        if len(laser := laser[_lengths(laser - odom_from_base[:2]) < _KEPT + _SAME_THING]):
            tree = cKDTree(laser, balanced_tree=False, compact_nodes=False)
            to_laser = tree.query(rows[:, :2], distance_upper_bound=_SAME_THING + _MOVED)[0]
        # Where the camera sees what it once saw alone, that is still there, even if a person now stands beside it.
        fresh = slice(len(new))
        alone = np.isin(keys[fresh], keys[len(new) :][np.isinf(old[:, _LEASH])])
        tied = (to_laser[fresh] < _SAME_THING) & (new[:, _TOP] > _TALL) & ~alone
        rows[fresh, _LEASH] = np.where(tied, to_laser[fresh] + _MOVED, np.inf)
        stays = np.flatnonzero(to_laser <= rows[:, _LEASH])
        self._rows = rows = rows[np.sort(stays[np.unique(keys[stays], return_index=True)[1]])]
        self.points = rows[np.unique(_cells(rows), return_index=True)[1], :2]


def far_sides(odom_from_base: Pose, observation: Observation, is_mapped: Callable[[Floats], Array]) -> Floats:
    """Columns for the back of whatever may be a person close by. A robot that drives round them never faces it."""
    columns = observation.columns[(_lengths(observation.columns) < _BESIDE) & (observation.columns[:, _TOP] > _TORSO)]
    columns = columns[columns[:, _TOP] - columns[:, _BOTTOM] > _TALL / 2]
    return _behind(columns[~is_mapped(odom_from_base.apply(columns[:, :2]))], observation, _BODY)


def hidden_parts(odom_from_base: Pose, observation: Observation, laser: Floats) -> Floats:
    """Columns for what a camera cannot rule out next to a hazard that no laser shows. They go once it sees past them.

    Those are the space behind a thing too high to look over, and floor that cannot be told from the drop before it.
    """
    columns = observation.columns
    drops = columns[(columns[:, _TOP] < 0) & (_lengths(columns) < REACH)]
    is_beyond = (drops[:, :2] - observation.mount[:2]) @ _AROUND.T > 0
    rims = (drops[:, None] + np.pad(_AROUND, ((0, 0), (0, 2))))[is_beyond]
    rims = rims[np.unique(_cells(rims), return_index=True)[1]]
    rims = rims[observation.look(rims[:, :3] * (1, 1, 0))[0] == Ray.LOW]
    high = columns[(_lengths(columns) < _BESIDE) & (columns[:, _TOP] > observation.mount.z - _OVERLOOKED)]
    high = high[high[:, _BOTTOM] > _TALL]
    if len(high) and len(laser):
        high = high[cKDTree(laser).query(odom_from_base.apply(high[:, :2]))[0] > _SAME_THING]
    return np.concatenate([rims, _behind(high, observation, _DEPTHS if len(laser) else ())])


def _behind(columns: Floats, observation: Observation, depths: Sequence[float]) -> Floats:
    away = np.pad(columns[:, :2] - observation.mount[:2], ((0, 0), (0, 2)))
    away /= _lengths(away)[:, None] + 1e-9
    return (columns + np.multiply.outer(depths, away)).reshape(-1, 4)


def _is_crowded(around: Floats, observation: Observation) -> bool:
    ahead = around @ (np.cos(observation.heading), np.sin(observation.heading))
    return bool(np.any((_lengths(around) < _TOO_NEAR) & (ahead > 0.6 * _lengths(around))))


def _seen_empty(rows: Floats, places: Floats, observation: Observation) -> Array:
    """A column is one thing, so it has gone if all of it that is in view has. A drop has gone if floor is seen there.

    Towards the open, most cameras give no return. That clears too, after some frames, which it counts in `rows`.
    Close by it may also mean that the thing is there, so the rest of the column must be seen empty for long.
    """
    is_drop, heights = rows[:, _TOP] < 0, rows[:, _BOTTOM : _TOP + 1].clip(min=0)
    points = np.empty((len(rows), len(_HEIGHTS), 3))
    points[..., :2], points[..., 2] = places[:, None], heights @ (1 - _HEIGHTS, _HEIGHTS)
    kinds, free, depth = observation.look(points)
    in_view, passed = kinds > Ray.CORNER, free > depth + _PASSED
    is_open = (observation.mount.z - points[..., 2]) * FLOOR_RANGE < observation.mount.z * depth
    unanswered = kinds == Ray.NO_RETURN
    dark = unanswered & passed & is_open & (depth > MIN_DEPTH) & (depth < FLOOR_RANGE) & (not observation.blind)
    filled = np.any(in_view & ~passed & (free > depth - _HIDDEN), axis=1)
    too_near = np.any((unanswered | (kinds == Ray.CORNER)) & (depth < MIN_DEPTH), axis=1)
    seen_through = np.any(in_view & passed & ~unanswered, axis=1)
    rows[:, _DARK] = (rows[:, _DARK] + 1) * (np.where(too_near, seen_through, dark.any(axis=1)) & ~filled)
    empty = (seen_through & ~too_near) | (rows[:, _DARK] >= np.where(too_near, _NEAR_FRAMES, _DARK_FRAMES))
    return np.where(is_drop, kinds[:, 0] == Ray.FLOOR, empty & ~filled)
