"""Wheels that spin while the robot stays, told by comparing two scans beam by beam. It is a zero-velocity update.

Along a corridor a few beams on a door frame are all that shows motion. That is too little for the matcher to overrule
the wheels. Only beams on the map's surfaces count here, since a person may walk along with the robot.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate, Motion, State
from estimator_nodes.localization.models.odometry import SLIP_SECONDS
from estimator_nodes.maps.grid import OCCUPIED, OccupancyGrid
from estimator_nodes.perception.points import Points

_STEP, _LONGEST, _TURN = 0.12, 0.5, 0.06  # m of odometry between two checks and for one reference, and rad for one
_SHORTEST = 0.45  # s, for which a late or repeated scan may explain it
_TOLERANCE, _GAP = 0.04, 0.04  # m between two readings of one surface, and rad between beams that are neighbours
_NOISY, _WITNESSES = 0.005, 2  # share of the beams that noise changes, and beams that must contradict the wheels
_SPAN = 0.025  # rad over which a surface's direction is taken
_ALIKE = 0.7  # share of all beams that must be unchanged, or a few fit by chance
_MAPPED = 0.85  # share that must be on the map. In a crowd, some people always walk close to a wall
_STRIP = 0.25  # m to each side
_NEARBY = np.concatenate([np.outer(np.arange(-0.2, 0.21, 0.04), axis) for axis in np.eye(2)])  # m


class _Reference(NamedTuple):
    stamp: float
    odometry: Pose
    pose: Pose
    points: Points


class Standstill:
    """Pass each laser's motion through `corrected`, and then tell `remember` what the filter made of it."""

    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self.reset()

    def reset(self) -> None:
        self._reference: _Reference | None = None
        self._checked, self._stands, self.spins = 0.0, False, False

    def corrected(self, stamp: float, odometry: Pose, motion: Motion, points: Points, pose: Pose) -> Motion:
        """`pose` is the filter's before this motion. The step leads back to where the robot has stood."""
        if (reference := self._reference) is None:
            return motion
        told, seconds, stood = reference.odometry.step_to(odometry), stamp - reference.stamp, self._stands
        if points.sensor == reference.points.sensor:
            if seconds < 0 or (motion.step.distance < 1e-3 if stood else abs(told.yaw) > _TURN):
                self.reset()
            elif stood or (told.distance > self._checked + _STEP and seconds > _SHORTEST):
                self._check(reference, told, points)
        if not self._stands or (back := pose.step_to(reference.pose)).distance > told.distance + _STEP:
            return motion
        self.spins = seconds > SLIP_SECONDS
        return motion._replace(step=Pose() if stood else back)

    def remember(self, stamp: float, odometry: Pose, points: Points, estimate: Estimate) -> None:
        if estimate.state is not State.TRACKING:
            self.reset()
        elif self._reference is None and len(points) > _WITNESSES:
            self._reference = _Reference(stamp, odometry, estimate.pose, points)

    def _check(self, reference: _Reference, told: Pose, points: Points) -> None:
        if not self._stands and abs(_ahead(reference.points) - _ahead(points) - told.x) < abs(told.x) / 2:
            self.reset()  # what lies ahead has come as much nearer as it should, which spares the rest
            return
        self._checked, old, needed = told.distance, _Profile(reference.points), max(_WITNESSES, _NOISY * len(points))
        witnesses, changed = old.evidence(points.xy, told)
        is_alike = witnesses >= needed and old.compare(points.xy)[0].mean() > _ALIKE
        if is_alike and not np.array_equal(points.rows, reference.points.rows):
            old.keep(self._is_mapped(reference.pose.apply(old.places)))
            is_mapped = self._is_mapped(reference.pose.apply(points.xy))
            witnesses, changed = old.evidence(points.xy[is_mapped], told)
            witnesses *= bool(is_mapped.mean() > _MAPPED)
        else:
            witnesses = 0
        changed -= _NOISY * len(points)
        if witnesses >= needed and changed <= witnesses / 4:
            self._stands = True
        elif self._stands or changed > 0 or told.distance > _LONGEST:
            self.reset()

    def _is_mapped(self, places: Floats) -> Array:
        grid = self._grid
        columns, rows = grid.to_cells((places[:, None] + _NEARBY).reshape(-1, 2)).astype(int).T
        cells = grid.cells[rows.clip(0, grid.height - 1), columns.clip(0, grid.width - 1)]
        return (cells == OCCUPIED).reshape(len(places), len(_NEARBY)).any(axis=1)


def _ahead(points: Points) -> float:
    """How far the laser sees straight on."""
    return float(points.rows[:, 0].max(initial=0.0, where=np.abs(points.rows[:, 1]) < _STRIP))


class _Profile:
    """A scan's ranges by bearing."""

    def __init__(self, points: Points) -> None:
        self._origin = points.origin
        bearings, ranges = self._polar(points.xy)
        order = np.argsort(bearings)
        self.places, self._bearings, self._ranges = points.xy[order], bearings[order], ranges[order]
        self._is_known = np.diff(self._bearings) < _GAP  # between each beam and the next

    def keep(self, beams: Array) -> None:
        self._is_known &= beams[:-1] & beams[1:]

    def evidence(self, places: Floats, told: Pose) -> tuple[int, float]:
        """How many are where they were although the wheels say otherwise, and how many have changed."""
        unchanged, differs = self.compare(places)
        step, places = Pose(*(part * min(_LONGEST / (told.distance + 1e-9), 1.0) for part in told)), places[unchanged]
        places = places[self.compare(step.apply(places), step.distance / 4)[1]]
        witnesses = self._faces(places, math.atan2(told.y, told.x)).sum() if len(places) >= _WITNESSES else 0
        return int(witnesses), float(differs.sum())

    def compare(self, places: Floats, slack: float = 0.0) -> tuple[Array, Array]:
        """Which lie between the ranges of the two beams beside them, and which are known not to."""
        bearings, ranges = self._polar(places)
        after = np.searchsorted(self._bearings, bearings)
        index = after.clip(1, len(self._bearings) - 1) - 1
        one, other, is_known = (
            self._ranges[index],
            self._ranges[index + 1],
            self._is_known[index] & (after == index + 1),
        )
        fits = np.abs(ranges - (one + other) / 2) < np.abs(one - other) / 2 + _TOLERANCE + slack
        return is_known & fits, is_known & ~fits

    def _faces(self, places: Floats, heading: float) -> Array:
        """Which lie on a surface across the way. An error of heading would contradict any other."""
        bearings, ranges = self._polar(places)
        sides = bearings + np.array([[-_SPAN], [_SPAN]])
        beside = np.interp(sides, self._bearings, self._ranges) * np.exp(1j * (sides - heading))
        chords = beside - ranges * np.exp(1j * (bearings - heading))
        return np.any(2 * np.abs(chords.real) < np.abs(chords.imag), axis=0)

    def _polar(self, places: Floats) -> tuple[Floats, Floats]:
        x, y = (places - self._origin).T
        return np.arctan2(y, x), np.hypot(x, y)
