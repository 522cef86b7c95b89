"""What a whole run has shown to differ from the map, by counting hits and misses. It reaches beyond the map's edge."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.evaluation.scan_error import wall_distances
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors import Door, swings_of
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.perception.points import Points
from estimator_nodes.tools.report.readings import NEAR_WALL

CELL = 0.1  # m
_STEP, _TURN = 0.3, 0.4  # m and rad between the scans that count
_REACH, _SECTORS = 8.0, 360  # m
_MIN_VOTES, _MAJORITY = 5, 3
_MAX_NEW = 200_000  # cells
_JOINED, _MIN_SIZE = 0.45, 1.0  # m between the cells of one change, and across one that is worth naming
_CELLS = np.dtype([("place", complex), ("hits", int), ("misses", int), ("stamp", float)])


class Change(NamedTuple):
    """`kind` is `gone`, `new`, or `unmapped` for new walls where the map shows no floor. `size` is its diagonal."""

    kind: str
    stamp: float
    place: tuple[float, float]
    size: float


def _cells_of(places: Floats) -> Array:
    """Their middles, as sorted complex numbers."""
    return np.unique((np.floor(places / CELL) + 0.5) * CELL @ (1, 1j))


def _xy(cells: Array) -> Floats:
    return np.stack([cells["place"].real, cells["place"].imag], axis=1)


class MapChanges:
    """A cell's `stamp` is when the first reading spoke for its change."""

    def __init__(self, surfaces: Surfaces) -> None:
        self._surfaces, self._last = surfaces, Pose(math.inf)
        places = np.sort(surfaces.places() @ (1, 1j))
        self._walls, self._new = np.zeros(len(places), _CELLS), np.zeros(0, _CELLS)
        self._walls["place"] = places
        self._swings: Floats | None = None

    def is_due(self, pose: Pose) -> bool:
        return (
            math.dist(pose[:2], self._last[:2]) > _STEP
            or abs(math.remainder(pose.yaw - self._last.yaw, math.tau)) > _TURN
        )

    def add(self, stamp: float, pose: Pose, points: Points, doors: Sequence[Door] = ()) -> None:
        self._last = pose
        self._swings = swings_of(list(doors)) if self._swings is None else self._swings
        if points.cone or not len(points):
            return
        eye, places = complex(*pose.apply(np.array(points.origin))), pose.apply(points.xy)
        rays, ranges = places @ (1, 1j) - eye, np.full(_SECTORS, np.inf)
        np.minimum.at(ranges, _sectors(rays), np.abs(rays))
        nearest = ndimage.minimum_filter1d(ranges, 3, mode="wrap")
        nearest[np.isinf(nearest)] = 0
        found = _cells_of(places[(np.abs(rays) < _REACH) & (wall_distances(self._surfaces, places) > NEAR_WALL)])
        if len(self._new) < _MAX_NEW:
            at = np.searchsorted(self._new["place"], found)
            fresh = np.append(self._new["place"], np.nan)[at] != found
            added = np.zeros(np.count_nonzero(fresh), _CELLS)
            added["place"], added["stamp"] = found[fresh], stamp
            self._new = np.insert(self._new, at[fresh], added)
        for cells in (self._walls, self._new):
            near = cells[slice(*np.searchsorted(cells["place"], [eye - _REACH, eye + _REACH]))]
            offsets = near["place"] - eye
            distances, sectors = np.abs(offsets), _sectors(offsets)
            missed = (distances < _REACH) & (nearest[sectors] > distances + 2 * NEAR_WALL)
            if cells is self._walls:
                near["stamp"][missed & (near["misses"] == 0)] = stamp
                near["hits"] += (distances < _REACH) & (np.abs(ranges[sectors] - distances) < NEAR_WALL)
            else:
                near["hits"] += np.isin(near["place"], found)
            near["misses"] += missed
        self._new = self._new[self._new["misses"] < _MIN_VOTES + self._new["hits"]]  # people leave no trace

    @property
    def gone(self) -> Floats:
        return _xy(self._decided(self._walls, "misses", "hits"))

    @property
    def come(self) -> Floats:
        return _xy(self._decided(self._new, "hits", "misses"))

    def named(self) -> list[Change]:
        """The larger ones, the largest first."""
        changes, grid = [], self._surfaces.grid
        for kind, cells in (
            ("gone", self._decided(self._walls, "misses", "hits")),
            ("new", self._decided(self._new, "hits", "misses")),
        ):
            places = _xy(cells)
            pairs = cKDTree(places).query_pairs(_JOINED, output_type="ndarray")
            links = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), (len(places),) * 2)
            count, parts = sparse.csgraph.connected_components(links, directed=False)
            columns, rows = np.floor(grid.to_cells(places)).astype(int).T
            inside = (columns >= 0) & (columns < grid.width) & (rows >= 0) & (rows < grid.height)
            on_floor = inside & (grid.cells[rows * inside, columns * inside] >= 0)
            for part in (parts == number for number in range(count)):
                if (size := math.hypot(*np.ptp(places[part], axis=0))) >= _MIN_SIZE:
                    what = kind if kind == "gone" or on_floor[part].mean() > 0.5 else "unmapped"
                    x, y = places[part].mean(axis=0).tolist()
                    changes.append(Change(what, float(np.median(cells["stamp"][part])), (x, y), size))
        return sorted(changes, key=lambda change: -change.size)

    def _decided(self, cells: Array, votes: str, against: str) -> Array:
        """Doors are meant to move."""
        cells = cells[(cells[votes] >= _MIN_VOTES) & (cells[votes] > _MAJORITY * cells[against])]
        for x, y, radius in () if self._swings is None else self._swings:
            cells = cells[np.abs(cells["place"] - complex(x, y)) > radius + NEAR_WALL]
        return cells


def _sectors(offsets: Array) -> Array:
    return np.rint(np.angle(offsets) * (_SECTORS / math.tau)).astype(int) % _SECTORS
