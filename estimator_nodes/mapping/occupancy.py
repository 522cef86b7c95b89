"""From scans at known poses to an occupancy grid, by counting hits and misses (Hähnel et al. 2003)."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.dynamic_grid import Tracer
from estimator_nodes.maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid, check_size
from estimator_nodes.maps.surfaces import grow
from estimator_nodes.perception.points import Points

_MARGIN = 0.5  # m
_SOLID = 0.35  # share of the scans that reach a cell which must end in it
_CLEAR_WEIGHT = 0.3  # of a beam with no return against one that has one, since dark walls give none
_CREST = 0.3  # share of the hits of a cell's best neighbour, below which its own are that one's noise
_BODY = 0.7  # m across a thing that may be a person
_LASTING = 0.7  # as _SOLID, for such a thing
_MAX_COUNT = 60_000


def blank_grid(places: Floats, resolution: float, like: OccupancyGrid | None = None) -> OccupancyGrid:
    """One that holds these places. Its cells line up with those of `like`, which it holds too."""
    origin = like.origin if like else Pose()
    local = origin.inverse().apply(places)
    low, high = (
        np.floor((local.min(axis=0) - _MARGIN) / resolution),
        np.ceil((local.max(axis=0) + _MARGIN) / resolution),
    )
    if like:
        low = np.where(local.min(axis=0) < 0, low, 0)
        size = np.array([like.width, like.height])
        high = np.where(local.max(axis=0) > size * resolution, high, size)
    width, height = (high - low).tolist()
    check_size(width, height)
    x, y, yaw = origin @ Pose(*(low * resolution).tolist())
    corner = Pose(round(x, 9), round(y, 9), yaw) if low.any() else origin
    return OccupancyGrid(np.full((int(height), int(width)), UNKNOWN, np.int8), resolution, corner)


class Counts:
    """For each cell, the scans that ended in it, passed it, and had no return there; and whether it was driven."""

    def __init__(self, grid: OccupancyGrid) -> None:
        self.grid, self._tracer = grid, Tracer(grid)
        self._counts = np.zeros((*grid.cells.shape, 2), np.uint16)
        self.misses, self.hits = self._counts[..., 0], self._counts[..., 1]
        self.clear, self.driven = np.zeros(grid.cells.shape, np.uint16), np.zeros(grid.cells.shape, bool)
        self.was_empty = np.zeros(grid.cells.shape, bool)  # on an earlier drive

    def add(self, pose: Pose, points: Points, clear_ends: Floats) -> None:
        _increment(self._counts.ravel(), self._tracer.trace(pose, points.rows, points.origin))
        ends = np.pad(clear_ends, ((0, 0), (0, 2)))
        _increment(self.clear.ravel(), self._tracer.trace(pose, ends, points.origin, len(ends)) >> 1)

    def add_way(self, start: Pose, end: Pose) -> None:
        line = np.linspace(start[:2], end[:2], 2 + int(2 * math.dist(start[:2], end[:2]) / self.grid.resolution))
        columns, rows = np.clip(self.grid.to_cells(line), 0, (self.grid.width - 1, self.grid.height - 1)).astype(int).T
        self.driven[rows, columns] = True

    def occupancy(self) -> OccupancyGrid:
        hits, passed = self.hits, self.misses + np.float32(_CLEAR_WEIGHT) * self.clear
        solid = (hits > _SOLID * (hits + passed)) & (hits >= _CREST * ndimage.maximum_filter(hits, 3)) & ~self.driven
        solid &= ~self._people(solid, passed)
        seen = (self.misses > 0) | self.driven
        seen |= pieces_with((passed > 0) & ~grow(grow(solid)), self.driven)  # a dark wall hides what lies behind it
        by_wall = grow(grow(solid | (hits > 0)))  # a ray is not trusted for its last cells
        for _ in range(2):
            seen |= grow(seen & ~solid) & by_wall & ~grow(grow(~seen & ~by_wall))
        seen |= ndimage.binary_closing(seen & ~solid, np.ones((3, 3))) & ~grow(solid)  # between two beams
        cells = np.full(hits.shape, UNKNOWN, np.int8)
        cells[seen], cells[solid] = FREE, OCCUPIED
        return OccupancyGrid(cells, self.grid.resolution, self.grid.origin)

    def _people(self, solid: Array, passed: Floats) -> Array:
        """Small things that stand alone, and were seen only once, or whose whole place was often seen empty."""
        labels, count = ndimage.label(ndimage.maximum_filter(solid, 3), np.ones((3, 3)))
        found = np.zeros(count + 1, bool)
        for number, window in enumerate(ndimage.find_objects(labels), 1):
            if max(side.stop - side.start for side in window) * self.grid.resolution <= _BODY:
                own = solid[window] & (labels[window] == number)
                hits, misses = self.hits[window][own], passed[window][own]
                found[number] = hits.max() < 2 or hits.sum() < _LASTING * (hits.sum() + misses.sum())
        return found[labels]


def pieces_with(cells: Array, seeds: Array) -> Array:
    """The connected pieces of the cells that hold a seed."""
    labels, count = ndimage.label(cells, np.ones((3, 3)))
    return (np.bincount(labels[cells & seeds], minlength=count + 1) > 0)[labels]


def _increment(counts: Array, indices: Array) -> None:
    counts[indices] = np.minimum(counts[indices], _MAX_COUNT) + 1
