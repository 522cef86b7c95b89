"""A grid prepared for matching: each cell knows its nearest piece of surface, and how far off that is."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps import _distance_kernel
from estimator_nodes.maps.grid import OccupancyGrid, UnusableMap

REACH = 2.0  # m; no surface is known for a cell further than this from all
_WINDOW = 2  # cells on each side of a surface cell that shape its line
_WINDOW_SIGMA = 0.7  # of that
_WIDE_WINDOW = 6  # cells on each side that tell a ragged wall from clutter
_PROBE = 1.5  # cells from a line at which to look for free space
_FLATNESS = 0.3  # most variance across a line, as a share of that along it


class Surfaces:
    """Short pieces of line fitted to the occupied cells that border on free ones.

    A row of `pieces` is (x, y, normal x, normal y, side), in cells of the grid's frame. A piece reaches one cell to
    either side, but clutter has no normal and no length. `side` is 1 or -1 if only that side of the normal is free
    space, and otherwise 0. `nearest[row, column]` indexes `pieces`, or is -1. `centimetres` is the distance to
    that cell. This is the likelihood field of every filter.

    A piece is `movable` if it is known to come and go, as a door's leaf or a parked car does.
    """

    def __init__(self, grid: OccupancyGrid) -> None:
        self.grid = grid
        self.frame = (*grid.origin, grid.resolution)
        visible, pieces = surface_pieces(grid)
        self.pieces = pieces.astype(np.float32)
        self.movable: Array = np.zeros(len(pieces), bool)
        self.nearest = np.full(visible.shape, -1, np.int32)
        self.nearest[visible] = np.arange(len(self.pieces))
        self.centimetres = np.full(visible.shape, round(100 * REACH), np.uint8)
        metres = np.sqrt(np.arange(int((REACH / grid.resolution) ** 2) + 3)) * grid.resolution
        by_square = np.rint(100 * metres[metres <= REACH]).astype(np.uint8)
        _distance_kernel.spread(self.nearest, np.nonzero(visible)[0].astype(np.intc), self.centimetres, by_square)

    def places(self) -> Floats:
        """Of the pieces, on the map."""
        return self.grid.origin.apply(self.pieces[:, :2].astype(float) * self.grid.resolution)

    def mark_swings(self, circles: Floats) -> None:
        """Doors move in these circles (x, y, radius), whatever the grid shows there."""
        for x, y, radius in circles:
            self.movable |= np.hypot(*(self.places() - (x, y)).T) < radius


def surface_pieces(grid: OccupancyGrid) -> tuple[Array, Floats]:
    """Which cells are visible wall, and their pieces in row-major order."""
    free = grid.free
    visible = grid.occupied & grow(free)
    rows, columns = np.nonzero(visible)
    if not len(rows):
        raise UnusableMap("the map has no wall beside free space. Check negate and the two thresholds.")
    return visible, _fit_pieces(visible, free, rows, columns)


def wall_normals(surfaces: Surfaces) -> Floats:
    """For each piece, the normal of the wall that it is part of, however ragged that is. Or zeros."""
    visible = surfaces.centimetres == 0
    windows = sliding_window_view(np.pad(visible, _WIDE_WINDOW), (2 * _WIDE_WINDOW + 1,) * 2)
    rows, columns = np.nonzero(visible)
    parts = np.array_split(np.arange(len(rows)), 1 + len(rows) // 20_000)
    normals = np.zeros((len(surfaces.pieces), 2))
    for part in parts:
        at = (rows[part], columns[part])
        normals[surfaces.nearest[at]] = _fit_lines(windows[at], _FLATNESS / 2)[:, 2:]
    return normals


def grow(mask: Array) -> Array:
    grown = mask.copy()
    grown[1:] |= mask[:-1]
    grown[:-1] |= mask[1:]
    grown[:, 1:] |= mask[:, :-1]
    grown[:, :-1] |= mask[:, 1:]
    return grown


def _fit_pieces(visible: Array, free: Array, rows: Array, columns: Array) -> Floats:
    """A line through each visible cell's neighbours, or, if they form none, through those that are joined to it.

    The second fit tells the two faces of a hollow wall apart.
    """
    windows = sliding_window_view(np.pad(visible, _WINDOW), (2 * _WINDOW + 1,) * 2)[rows, columns]
    lines = _fit_lines(windows)
    again = np.flatnonzero(~lines[:, 2:].any(axis=1))
    joined = np.zeros_like(windows[again])
    joined[:, _WINDOW, _WINDOW] = True
    for _ in range(_WINDOW):
        wide = np.pad(joined, ((0, 0), (1, 1), (1, 1)))
        wide = wide[:, :-2] | wide[:, 1:-1] | wide[:, 2:]
        joined = (wide[..., :-2] | wide[..., 1:-1] | wide[..., 2:]) & windows[again]
    lines[again] = _fit_lines(joined)
    centres, normals = lines[:, :2] + np.stack([columns, rows], axis=1) + 0.5, lines[:, 2:]

    def is_free(which: Array | slice, away: float) -> Array:
        places = (centres[which] + away * normals[which])[:, ::-1]
        inside = np.all((places >= 0.5) & (places <= np.subtract(free.shape, 0.5)), axis=1)
        return free[tuple((places * inside[:, None]).astype(int).T)] & inside

    side = is_free(slice(None), _PROBE).astype(int) - is_free(slice(None), -_PROBE)
    side[again] = (is_free(again, 1) & is_free(again, 2)).astype(int) - (is_free(again, -1) & is_free(again, -2))
    return np.column_stack([centres, normals, side])


def _fit_lines(windows: Array, flatness: float = _FLATNESS) -> Floats:
    """By weighted least squares: the line's nearest point, from the window's centre, and its normal. Or zeros."""
    half = windows.shape[1] // 2
    dy, dx = (axis.ravel() for axis in np.mgrid[-half : half + 1, -half : half + 1])
    weights = np.exp(-(dx**2 + dy**2) / (2 * (_WINDOW_SIGMA * half) ** 2))
    terms = weights[:, None] * np.stack([np.ones_like(dx), dx, dy, dx * dx, dx * dy, dy * dy], axis=1)
    parts = np.array_split(windows.reshape(-1, len(terms)), 1 + len(windows) // 20_000)
    sums = np.concatenate([part @ terms for part in parts])
    x, y, xx, xy, yy = (sums[:, 1:] / sums[:, :1]).T
    xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
    spread = np.hypot((xx - yy) / 2, xy)
    along, across = (xx + yy) / 2 + spread, (xx + yy) / 2 - spread
    direction = np.arctan2(2 * xy, xx - yy) / 2
    is_line = (across < flatness * along) & (along > 0.4)  # 0.4 takes three cells in a row
    normal_x, normal_y = -np.sin(direction) * is_line, np.cos(direction) * is_line
    shift = x * normal_x + y * normal_y
    return np.stack([shift * normal_x, shift * normal_y, normal_x, normal_y], axis=1)
