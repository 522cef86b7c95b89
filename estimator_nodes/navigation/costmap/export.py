"""The costmap as Nav2's grid of costs, for other programs. The navigator itself keeps points."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import UNKNOWN, OccupancyGrid
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.safety.settings import BaseParameters

INSCRIBED, LETHAL, NO_INFORMATION = 253, 254, 255
_LOCAL, _CELL = 6.0, 0.05  # m
_DECAY, _INFLATION = 5.0, 0.5  # 1/m, and m beyond the robot's side
_AS_OCCUPANCY = np.array([0, *(1 + 97 * np.arange(252) // 251), 99, 100, UNKNOWN], np.int8)


def global_costs(static: StaticLayer, base: BaseParameters) -> OccupancyGrid | None:
    """Of the map and the keep-out zones. Its cells are costs."""
    if (grid := static.grid) is None:
        return None
    lethal = grid.occupied
    if static.keepout is not None:
        lethal[grid.free] |= static.is_forbidden(grid.to_map(*np.nonzero(grid.free)[::-1]))
    costs = _inflated(lethal, grid.resolution, base)
    costs[(grid.cells == UNKNOWN) & (costs < INSCRIBED)] = NO_INFORMATION
    return OccupancyGrid(costs, grid.resolution, grid.origin)


def local_costs(static: StaticLayer, obstacles: Floats, here: Pose, base: BaseParameters) -> OccupancyGrid:
    """About the robot, with the obstacles too. All is on the map."""
    corner, side = (np.floor(np.array(here[:2]) / _CELL) * _CELL - _LOCAL / 2), round(_LOCAL / _CELL)
    grid = OccupancyGrid(np.zeros((side, side), bool), _CELL, Pose(*corner.tolist()))
    cells = np.floor(grid.to_cells(np.vstack([obstacles, static.walls_near(here[:2], _LOCAL)]))).astype(int)
    columns, rows = cells[np.all((cells >= 0) & (cells < side), axis=1)].T
    lethal = static.is_forbidden(grid.to_map(*np.indices((side, side))[::-1].reshape(2, -1))).reshape(side, side)
    lethal[rows, columns] = True
    return OccupancyGrid(_inflated(lethal, _CELL, base), _CELL, grid.origin)


def as_occupancy(costs: OccupancyGrid) -> OccupancyGrid:
    return OccupancyGrid(_AS_OCCUPANCY[costs.cells], costs.resolution, costs.origin)


def _inflated(lethal: Array, cell: float, base: BaseParameters) -> Array:
    costs = np.zeros(lethal.shape, np.uint8)
    if lethal.any():
        gaps = ndimage.distance_transform_edt(~lethal) * cell - base.shape.half_width
        near = gaps < _INFLATION
        costs[near] = np.where(gaps[near] <= 0, INSCRIBED, 252 * np.exp(-_DECAY * gaps[near].clip(0)))
        costs[lethal] = LETHAL
    return costs
