"""One scan, set up for the ray model of a grid with doors pasted on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, compose
from estimator_nodes.localization.door import _door_kernel
from estimator_nodes.localization.models.sight import meets_a_door
from estimator_nodes.maps.doors import Door, edges, swings_of
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.points import Points

MOST_DOORS = 4  # at once; the kernel has room for 8
OPACITY, GRID_SIGMA = 0.04, 0.04  # m; neither depends on the grid's resolution
# Outliers for each metre of range. A reading through a leaf is far rarer than one through a cell, and it is what tells
# a pair of legs in the doorway from a shut door.
SHORT, BEYOND, THROUGH = 0.1, 1e-3, 1e-6
MOST_PRECISE, _MOST_COARSE, _FEWEST_COARSE = 200, 40, 12
_DOOR_IN_VIEW = 20  # beams
_GRID_WORTH = (10.0, 1.0)  # beams that the grid counts for, away from doors and at one. It is centimetres off.


class Weighed(NamedTuple):
    """For each pose: its log weight, the beams that hit polygons, and each door's posterior mean and variance."""

    log_weights: Floats
    hits: Floats
    angles: Floats
    variances: Floats


class Geometry:
    """Some doors as the kernel takes them, in the grid's frame."""

    def __init__(self, grid: OccupancyGrid, doors: list[Door]) -> None:
        self.grid, self.doors = grid, doors
        self.swings = swings_of(doors)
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
        inside, passing = np.zeros(len(ends), bool), meets_a_door(geometry.swings, pose, points)
        for door in geometry.doors:
            inside |= door.region_holds(ends)
        if rough:
            inside[:] = passing[:] = False
        self.door_beams = int(np.count_nonzero(inside))
        nearness = min(1.0, self.door_beams / _DOOR_IN_VIEW)
        precise = np.concatenate([_evenly(inside, MOST_PRECISE), _evenly(passing & ~inside, MOST_PRECISE // 4)])
        coarse = _evenly(~inside, round(_MOST_COARSE + nearness * (_FEWEST_COARSE - _MOST_COARSE)))
        offsets = points.xy[np.concatenate([precise, coarse])] - points.origin
        ranges = np.maximum(np.hypot(*offsets.T), 1e-6)[:, None]
        self._beams, self._precise = np.hstack([offsets / ranges, ranges]), len(precise)
        self._grid_power = min(
            1.0, (_GRID_WORTH[0] + nearness * (_GRID_WORTH[1] - _GRID_WORTH[0])) / max(len(coarse), 1)
        )
        self._facing = np.empty((len(geometry.edges), 8))

    def exponent(self, blur: float, temperature: float) -> float:
        """What is left of the temperature once the blur has widened the noise."""
        sigma = self._points.sigma if self.door_beams >= _DOOR_IN_VIEW else GRID_SIGMA
        return min(1.0, (1 + (blur / sigma) ** 2) / temperature)

    def weigh(
        self,
        poses: Floats,
        priors: Floats,
        angles: Floats,
        blur: float = 0.0,
        temperature: float = 1.0,
        with_grid: bool = True,
    ) -> Weighed:
        """`priors[pose, door]` is a mean and a variance, and `angles` is where the Laplace approximation is made.

        `blur` widens the noise, so that poses that far off still tell hits from outliers. The exponent makes up for it:
        near its peak, the likelihood is the true one to the power 1 / `temperature`.
        """
        geometry, sigma = self._geometry, self._points.sigma
        wide, grid_wide = np.hypot(sigma, blur), np.hypot(GRID_SIGMA, blur)
        model = {"sigma": wide, "grid_sigma": grid_wide, "opacity": OPACITY, "short": SHORT, "beyond": BEYOND}
        model["through"] = min(
            SHORT / 3, THROUGH * max(1.0, blur / 0.02) ** 8
        )  # from afar, edges are in the wrong place
        model["power"] = self.exponent(blur, temperature)
        model["grid_power"] = self._grid_power * model["power"]
        angles, variances, out = angles.copy(), np.empty_like(angles), np.empty((len(poses), 2))
        _door_kernel.weigh(
            compose(np.array(geometry.grid.origin.inverse()), poses),
            self._points.origin,
            self._beams if with_grid else self._beams[: self._precise],
            self._precise,
            geometry.rows,
            geometry.edges,
            geometry.grid.cells,
            geometry.grid.resolution,
            model,
            np.ascontiguousarray(np.broadcast_to(priors, (*angles.shape, 2))).copy(),
            angles,
            variances,
            self._facing,
            out,
        )
        return Weighed(out[:, 0], out[:, 1], angles, variances)


def _evenly(chosen: Array, limit: int) -> Array:
    indices = np.flatnonzero(chosen)
    return indices[np.linspace(0, len(indices) - 1, min(limit, len(indices))).astype(int)]
