"""Bringing a map up to date from what drives have seen. A wall that is still there keeps its cells."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.mapping.occupancy import Counts, pieces_with
from estimator_nodes.maps.dynamic_grid import DynamicGrid
from estimator_nodes.maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from estimator_nodes.maps.surfaces import grow

_SAME_WALL = 0.12  # m between an old wall and the new readings of it
_SURE = 3  # scans
_GLINTS = 0.25  # share of a wall's length that must give returns at times, for it to be glass
_FURNITURE = 2.0  # m across
_RAGGED = 0.3  # bumps and dents for each metre, of a wall that a laser drew
_MIN_AREA, _MIN_LENGTH = 1.0, 0.3  # m² of new floor, and m of wall, that are worth a line in the report
_ROUND = np.ones((3, 3), bool)
REASONS = {
    "glass": "the laser sees through it, but gets a return at times, as from glass",
    "painted": "the laser sees through it, but it looks drawn by hand",
    "window": "the laser sees through it, but the robot has not been behind it",
}


class Change(NamedTuple):
    """`kind` is gone, new, floor or kept. What is `kept` was seen through, and `reason` is why it stays.

    `number` names one that is kept, or was erased on request.
    """

    kind: str
    places: Floats
    size: float  # m across, or m² of floor
    reason: str = ""
    number: int = 0


def placed_on(cells: Array, old: OccupancyGrid, new: OccupancyGrid) -> Array:
    """`cells` is one of the new grid's arrays. Returns its part that covers the old grid."""
    column, row = np.rint(new.to_cells(np.array(old.origin[:2]))).astype(int)
    return cells[row : row + old.height, column : column + old.width]


def add_later(counts: Counts, later: Counts) -> None:
    """Where a later drive has had a good look, it alone counts."""
    seen = later.hits.astype(int) + later.misses >= _SURE
    replaced = seen | (ndimage.maximum_filter(later.hits, 3) >= _SURE)
    counts.was_empty |= (counts.misses >= _SURE) & (counts.misses > 4 * counts.hits.astype(int))
    for name in ("hits", "misses", "clear"):
        ours, theirs = getattr(counts, name), getattr(later, name)
        ours[:] = np.where(replaced, theirs, np.minimum(ours.astype(int) + theirs, 60_000))
    counts.driven[:] = later.driven | (counts.driven & ~replaced)


def updated(
    old: OccupancyGrid, counts: Counts, erase: Collection[int] | None = (), frozen: Array | None = None
) -> tuple[OccupancyGrid, list[Change]]:
    """`erase` has the numbers of the walls that may go although they would be kept, or is None for all.

    Walls in `frozen` cells neither come nor go.
    """
    grid, now = counts.grid, counts.occupancy()
    before = np.full(grid.cells.shape, UNKNOWN, np.int8)
    placed_on(before, old, grid)[:] = old.cells
    walls, near = before == OCCUPIED, 2 * round(_SAME_WALL / grid.resolution) + 1
    open_ = np.ones_like(walls) if frozen is None else ~frozen
    unconfirmed = walls & open_ & ~ndimage.maximum_filter(now.occupied, near)
    passed = unconfirmed & (counts.misses >= _SURE) & (counts.misses > 4 * counts.hits.astype(int))
    passed = _cores(passed, walls)
    passed |= unconfirmed & ndimage.maximum_filter(passed, near)
    gone, changes = _judge(passed, before, counts, erase)
    stays = walls & ~gone
    new = now.occupied & open_ & ~ndimage.maximum_filter(stays, near)
    new = pieces_with(new, (counts.hits >= _SURE) | (before == UNKNOWN))
    new &= ~_passing(new, counts)
    new |= now.occupied & open_ & ndimage.maximum_filter(new, near) & ~stays  # up to the wall that it meets
    inside_walls = ndimage.maximum_filter(stays, near) & ~ndimage.maximum_filter(gone, near)
    floor = now.free & (before == UNKNOWN)
    floor &= ndimage.maximum_filter(floor & ~inside_walls, near) & pieces_with(floor, ~inside_walls)
    cells = before.copy()
    cells[floor | gone], cells[new] = FREE, OCCUPIED
    changes += _listed("new", new, grid) + _listed("floor", floor, grid)
    return OccupancyGrid(cells, grid.resolution, grid.origin), changes


def carried_over(model: DynamicGrid, grid: OccupancyGrid) -> DynamicGrid:
    """What was learned stays, but for cells that are new, and lasting ones that have changed."""
    fresh, old = DynamicGrid.unlearned(grid, model.time_step), model.grid
    same = (placed_on(grid.occupied, old, grid) == old.occupied) | model.moving
    for ours, theirs in ((fresh.appear, model.appear), (fresh.vanish, model.vanish)):
        placed_on(ours, old, grid)[same] = theirs[same]
    return fresh


def _passing(new: Array, counts: Counts) -> Array:
    """Small things that one drive saw and another did not, such as a trolley or someone who stands."""
    labels, count = ndimage.label(ndimage.maximum_filter(new, 3), _ROUND)
    sizes = [max(side.stop - side.start for side in window) for window in ndimage.find_objects(labels)]
    shares = np.bincount(labels[new], counts.was_empty[new], count + 1) / (
        np.bincount(labels[new], None, count + 1) + 1e-9
    )
    return ((np.array([0, *sizes]) * counts.grid.resolution < _FURNITURE / 2) & (shares > 0.5))[labels]


def _cores(passed: Array, walls: Array) -> Array:
    """Without the frayed edges of walls that still stand, which grazing beams pass."""
    return pieces_with(passed, ~ndimage.maximum_filter(walls & ~ndimage.maximum_filter(passed, 3), 3))


def _judge(passed: Array, before: Array, counts: Counts, erase: Collection[int] | None) -> tuple[Array, list[Change]]:
    grid, walls = counts.grid, before == OCCUPIED
    bumps = _bumps(walls)
    is_rough_map = bumps[walls & ~passed].sum() > _RAGGED * grid.resolution * np.count_nonzero(walls & ~passed) / 2
    labels, _ = ndimage.label(ndimage.maximum_filter(passed, 3), _ROUND)
    gone, changes, asked = np.zeros_like(passed), list[Change](), 0
    for label, window in enumerate(ndimage.find_objects(labels), 1):
        around = labels[window] == label
        own = passed[window] & around
        change = _change("gone", own, window, grid)
        is_drawn = change.size >= 2 * _MIN_LENGTH and bumps[window][own].sum() < _RAGGED * change.size
        bounds_unknown = np.count_nonzero(around & (before[window] == UNKNOWN)) * grid.resolution > change.size / 2
        is_furniture = change.size < _FURNITURE and (bounds_unknown or not np.any(around & walls[window] & ~own))
        glints = np.count_nonzero(own & ndimage.maximum_filter(counts.hits[window] >= _SURE, 3)) / own.sum()
        if np.any(counts.driven[window] & grow(own)):
            reason = "painted" if is_drawn and is_rough_map else ""
        elif glints > _GLINTS and change.size >= 2 * _MIN_LENGTH:
            reason = "glass"
        elif is_drawn and not (is_furniture and (bounds_unknown or not is_rough_map)):
            reason = "painted"
        else:
            reason = "window" if bounds_unknown and not is_furniture else ""
        asked += bool(reason)
        if reason and erase is not None and asked not in erase:
            changes.append(change._replace(kind="kept", reason=reason, number=asked))
        else:
            gone[window] |= own
            changes += [change._replace(number=asked * bool(reason))] * (change.size >= _MIN_LENGTH)
    return gone, changes


def _bumps(walls: Array) -> Array:
    """Wall cells beside a bump or a dent of a cell or two. A line that was drawn has none."""
    found = np.zeros_like(walls)
    for width in (1, 2):
        shape = np.array([[1] * (width + 2), [0, *[1] * width, 0], [0] * (width + 2)], bool)
        for pattern in (shape, ~shape):
            for turns in range(4):
                found |= ndimage.binary_hit_or_miss(walls, np.rot90(pattern, turns))
    return ndimage.grey_dilation(found, (2, 2)) & walls


def _change(kind: str, cells: Array, window: Sequence[slice], grid: OccupancyGrid) -> Change:
    rows, columns = np.nonzero(cells)
    places = grid.to_map(columns + window[1].start, rows + window[0].start)
    size = len(rows) * grid.resolution**2 if kind == "floor" else float(np.hypot(*np.ptp(places, axis=0)))
    return Change(kind, places, size)


def _listed(kind: str, cells: Array, grid: OccupancyGrid) -> list[Change]:
    labels, _ = ndimage.label(ndimage.maximum_filter(cells, 3), _ROUND)
    windows = enumerate(ndimage.find_objects(labels), 1)
    found = [_change(kind, cells[window] & (labels[window] == label), window, grid) for label, window in windows]
    return [one for one in found if one.size >= (_MIN_AREA if kind == "floor" else _MIN_LENGTH)]
