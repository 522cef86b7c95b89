"""One scan, set up for the ray model of a grid with doors pasted on it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, compose
from estimator_nodes.localization.door import _door_kernel
from estimator_nodes.maps.doors import Door, edges, swings_of
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.points import Points

MAX_DOORS = 4  # at once; the kernel has room for 8
OPACITY, GRID_SIGMA = 0.04, 0.04  # m; neither depends on the grid's resolution
# Outliers for each metre of range. A reading through a leaf is far rarer than one through a cell, and it is what tells
# a pair of legs in the doorway from a shut door.
SHORT, BEYOND, THROUGH = 0.1, 1e-3, 1e-6
MAX_PRECISE, _MAX_COARSE, _FEWEST_COARSE = 400, 40, 12
DOOR_IN_VIEW = 20  # beams
_GRID_WORTH = (10.0, 1.0)  # beams that the grid counts for, away from doors and at one. It is centimetres off.


class Weighed(NamedTuple):
    """For each pose: its log weight, the beams that hit polygons, and each door's posterior mean and variance."""

    log_weights: Floats
    hits: Floats
    angles: Floats
    variances: Floats


class Linearized(NamedTuple):
    """Of the log likelihood, by (x, y, yaw) and each angle; and the beams that hit, or went through, polygons."""

    gradient: Floats
    curvature: Floats
    hits: float
    through: float


class Geometry:
    """Some doors as the kernel takes them, in the grid's frame."""

    def __init__(self, grid: OccupancyGrid, doors: list[Door]) -> None:
        self.grid, self.doors = grid, doors
        self.swings, self.slides = swings_of(doors), any(door.model.slide for door in doors)
        rows, sides = [], [np.empty((0, 6))]
        for number, door in enumerate(doors):
            hinge = grid.origin.step_to(door.hinge)
            x, y, turn = door.hinge.inverse() @ door.map_from_leaf(1.0)
            slide = Pose(yaw=hinge.yaw).apply(np.array([x, y]))
            rows.append([*hinge, turn, *slide, *door.region, np.cos(hinge.yaw), np.sin(hinge.yaw)])
            for moves, polygons in enumerate((door.model.fixed, [door.model.leaf])):
                sides += [np.hstack([edges(p * door.flip), np.tile((number, moves), (len(p), 1))]) for p in polygons]
        self.rows, self.edges = np.reshape(rows, (-1, 12)), np.vstack(sides)


class Rays:
    """Beams that end in a door's region or cross its swing are precise, and all are used. The others are thinned."""

    def __init__(self, geometry: Geometry, points: Points, pose: Pose, rough: bool = False) -> None:
        """At a `rough` pose nobody knows which beams hit a door, so none is precise."""
        self._geometry, self._points = geometry, points
        ends = pose.apply(points.xy)
        meeting = [meets_a_door(swing[None], pose, points) for swing in geometry.swings]
        each = np.array(meeting, bool).reshape(len(meeting), len(ends))
        inside, passing = np.zeros(len(ends), bool), np.asarray(each.any(axis=0))
        self.crosses = each.any(axis=1) & (not rough)  # for each door, whether a beam meets its swing
        for door in geometry.doors:
            inside |= door.region_holds(ends)
        if rough:
            inside[:] = passing[:] = False
        self.door_beams = int(np.count_nonzero(inside))
        nearness = min(1.0, self.door_beams / DOOR_IN_VIEW)
        precise = np.concatenate([_evenly(inside, MAX_PRECISE), _evenly(passing & ~inside, MAX_PRECISE // 4)])
        coarse = _evenly(~inside, round(_MAX_COARSE + nearness * (_FEWEST_COARSE - _MAX_COARSE)))
        offsets = points.xy[np.concatenate([precise, coarse])] - points.origin
        ranges = np.maximum(np.hypot(*offsets.T), 1e-6)[:, None]
        self._beams, self._precise = np.hstack([offsets / ranges, ranges]), len(precise)
        self._grid_power = min(
            1.0, (_GRID_WORTH[0] + nearness * (_GRID_WORTH[1] - _GRID_WORTH[0])) / max(len(coarse), 1)
        )
        self._facing = np.empty((len(geometry.edges), 8))

    def exponent(self, blur: float, temperature: float) -> float:
        """What is left of the temperature once the blur has widened the noise."""
        sigma = self._points.sigma if self.door_beams >= DOOR_IN_VIEW else GRID_SIGMA
        return min(1.0, (1 + (blur / sigma) ** 2) / temperature)

    def weigh(
        self,
        poses: Floats,
        priors: Floats,
        angles: Floats,
        blur: float = 0.0,
        temperature: float = 1.0,
        with_grid: bool = True,
        with_doors: bool = True,
    ) -> Weighed:
        """`priors[pose, door]` is a mean and a variance, and `angles` is where the Laplace approximation is made.

        `blur` widens the noise, so that poses that far off still tell hits from outliers. The exponent makes up for it:
        near its peak, the likelihood is the true one to the power 1 / `temperature`.
        """
        geometry, first = self._geometry, 0 if with_doors else self._precise
        angles, variances, out = angles.copy(), np.empty_like(angles), np.empty((len(poses), 2))
        _door_kernel.weigh(
            compose(np.array(geometry.grid.origin.inverse()), poses),
            self._points.origin,
            self._beams[first : None if with_grid else self._precise],
            self._precise - first,
            geometry.rows,
            geometry.edges,
            geometry.grid.cells,
            geometry.grid.resolution,
            self._model(blur, temperature),
            np.ascontiguousarray(np.broadcast_to(priors, (*angles.shape, 2))).copy(),
            angles,
            variances,
            self._facing,
            out,
        )
        return Weighed(out[:, 0], out[:, 1], angles, variances)

    def linearize(self, pose: Pose, angles: Floats, blur: float = 0.0) -> Linearized:
        """The precise beams alone."""
        geometry, size = self._geometry, 3 + len(angles)
        gradient, curvature = np.zeros(size), np.zeros((size, size))
        counts = _door_kernel.linearize(
            geometry.grid.origin.step_to(pose),
            self._points.origin,
            self._beams[: self._precise],
            geometry.rows,
            geometry.edges,
            self._model(blur, 1.0),
            np.ascontiguousarray(angles),
            self._facing,
            gradient,
            curvature,
        )
        turn, c, s = np.eye(size), math.cos(pose.yaw), math.sin(pose.yaw)
        turn[:2, :2] = (c, -s), (s, c)
        return Linearized(turn @ gradient, turn @ curvature @ turn.T, *counts)

    def _model(self, blur: float, temperature: float) -> dict[str, float]:
        power = self.exponent(blur, temperature)
        return {
            "sigma": math.hypot(self._points.sigma, blur),
            "grid_sigma": math.hypot(GRID_SIGMA, blur),
            "opacity": OPACITY,
            "short": SHORT,
            "beyond": BEYOND,
            "through": min(SHORT / 3, THROUGH * max(1.0, blur / 0.02) ** 8),  # from afar, edges are in the wrong place
            "power": power,
            "grid_power": self._grid_power * power,
        }


def _evenly(chosen: Array, limit: int) -> Array:
    indices = np.flatnonzero(chosen)
    return indices if len(indices) <= limit else indices[np.arange(limit) * (len(indices) - 1) // (limit - 1)]


def meets_a_door(swings: Floats, pose: Pose, points: Points) -> Array:
    """The readings that end in or pass through one of these circles, in which a door swings."""
    rays = np.hstack([np.tile(pose.apply(np.array(points.origin)), (len(points), 1)), pose.apply(points.xy)])
    return np.any(distance_to_segments(swings[:, None, :2], rays) < swings[:, 2:], axis=0)
