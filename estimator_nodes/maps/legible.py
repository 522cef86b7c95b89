"""Grids that nav2_amcl would run on, redrawn so that their walls border on free space."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from estimator_nodes.maps.surfaces import grow

_UNSEEN = 50  # percent; the occupancy that Cartographer gives to what it never saw
_WIDEST_RIM = 3  # cells
_MIN_FREE = 0.001  # share of the cells
_GAP = 1.0  # m between the dark spots of one faint wall


def is_faint(shades: Array) -> bool:
    """Whether most cells that are likelier occupied than not, by their percent, fall short of being walls."""
    return bool(2 * np.count_nonzero(shades == OCCUPIED) < np.count_nonzero(shades > _UNSEEN + 1))


def legible(grid: OccupancyGrid) -> OccupancyGrid:
    """An ordinary grid comes back as it is."""
    cells, shades = grid.cells, grid.cells if grid.shades is None else grid.shades
    if is_faint(shades):
        cells = np.full(shades.shape, UNKNOWN, np.int8)
        cells[shades > _UNSEEN + 1], cells[(shades >= 0) & (shades < _UNSEEN - 10)] = OCCUPIED, FREE
    occupied, free = cells == OCCUPIED, cells == FREE
    if np.count_nonzero(free) <= _MIN_FREE * cells.size and np.count_nonzero(occupied) < cells.size / 2:
        free = ~occupied
    else:
        occupied, free = _without_rim(occupied, free, grid.resolution)
    if np.array_equal(free, grid.free) and np.array_equal(occupied, grid.occupied):
        return grid
    cells = np.full(cells.shape, UNKNOWN, np.int8)
    cells[free], cells[occupied] = FREE, OCCUPIED
    return OccupancyGrid(cells, grid.resolution, grid.origin)


def _without_rim(occupied: Array, free: Array, resolution: float) -> tuple[Array, Array]:
    """If grey parts most walls from free space, that rim is free. And a map server will have left only the darkest
    spots of such walls, so where grey goes on between them, it is wall."""
    fronts, counts = [free], []
    for _ in range(_WIDEST_RIM + 1):
        grown = grow(fronts[-1])
        counts.append(np.count_nonzero(grown & occupied))
        fronts.append(grown & ~occupied)
    if 2 * counts[0] >= counts[-1]:
        return occupied, free
    rim = next(width for width, count in enumerate(counts) if 3 * count >= counts[-1]) or 1
    behind = grow(fronts[rim]) & ~fronts[rim]
    if 2 * np.count_nonzero(behind & occupied) < np.count_nonzero(behind):
        from scipy import ndimage  # 18 MB that a node on an ordinary map is spared

        occupied = occupied | behind & ndimage.maximum_filter(occupied, 2 * int(_GAP / resolution) + 1)
    return occupied, fronts[rim]
