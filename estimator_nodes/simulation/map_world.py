"""A world to drive in, made from any map, and the shortest ways through it."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps.derive_graph import free_space
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap

_MOVES = [(0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)]  # at most 2.7 % longer than straight
_NODE = 0.1  # m


def walls_of(grid: OccupancyGrid) -> VectorMap:
    """Lines through the middles of the occupied cells that border on others. A lone cell is a small cross."""
    solid = np.pad(grid.occupied & ~ndimage.binary_erosion(grid.occupied, np.ones((3, 3))), 2)
    lines, joined = [], np.zeros_like(solid)
    for down, right in _MOVES[:4]:
        linked = solid & np.roll(solid, (-down, -right), (0, 1))
        if down and right:  # only where no corner cell joins the two
            linked &= ~np.roll(solid, -down, 0) & ~np.roll(solid, -right, 1)
        joined |= linked | np.roll(linked, (down, right), (0, 1))
        rows, columns = np.nonzero(linked & ~np.roll(linked, (down, right), (0, 1)))
        steps = np.zeros(len(rows), int)
        while (more := linked[rows + down * steps, columns + right * steps]).any():
            steps += more
        lines.append(np.stack([columns, rows, columns + right * steps, rows + down * steps], axis=1))
    rows, columns = np.nonzero(solid & ~joined)
    lines += [np.stack([columns, rows, columns, rows], axis=1) + (-0.4, -0.4 * k, 0.4, 0.4 * k) for k in (-1, 1)]
    return VectorMap(grid.to_map(*(np.concatenate(lines).reshape(-1, 2).T - 2)).reshape(-1, 4))


class Floor:
    """Nodes about 10 cm apart, each in the roomiest cell of its block. `room` is its distance from the nearest wall."""

    def __init__(self, grid: OccupancyGrid, free: Array | None = None) -> None:
        free = free_space(grid) if free is None else free
        room = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1] * grid.resolution
        side = max(1, round(_NODE / grid.resolution))
        height, width = (size // side for size in room.shape)
        blocks = room[: height * side, : width * side].reshape(height, side, width, side).swapaxes(1, 2)
        blocks = blocks.reshape(height, width, -1)
        rows, columns = np.nonzero(blocks.max(axis=2) > 0.2)
        best = blocks[rows, columns].argmax(axis=1)
        self.room: Floats = blocks[rows, columns, best]
        self.places = grid.to_map(columns * side + best % side, rows * side + best // side)
        self._index = np.full((height + 4, width + 4), -1)
        self._index[rows + 2, columns + 2] = np.arange(len(rows))
        self._grid, self._side = grid, side
        pairs = [(np.arange(len(rows)), self._index[rows + 2 + down, columns + 2 + right]) for down, right in _MOVES]
        tails, heads = np.concatenate(pairs, axis=1)
        self._tails, self._heads = tails[heads >= 0], heads[heads >= 0]
        self._lengths = np.hypot(*(self.places[self._tails] - self.places[self._heads]).T)

    def room_at(self, points: Floats) -> Floats:
        columns, rows = (self._grid.to_cells(points) // self._side + 2).astype(int).T
        nodes = self._index[rows.clip(0, len(self._index) - 1), columns.clip(0, self._index.shape[1] - 1)]
        return np.where(nodes >= 0, self.room[nodes], 0.0)

    def largest_part(self, fits: Array) -> Array:
        """Of the nodes that fit, those of the largest connected floor."""
        parts = sparse.csgraph.connected_components(self._links(fits), directed=False)[1]
        return np.flatnonzero(fits & (parts == np.argmax(np.bincount(parts, fits))))

    def shortest(self, fits: Array, start: int, goal: int) -> tuple[float, Floats]:
        """Its length, which is infinite if there is none, and its places."""
        lengths, before = dijkstra(self._links(fits), False, start, return_predecessors=True)
        chain = [goal]
        while math.isfinite(lengths[goal]) and chain[-1] != start:
            chain.append(before[chain[-1]])
        way = self.places[chain[::-1]]
        chords = np.vstack([way[:-1:4], way[-1]])  # which take out the lattice's zigzag
        return float(np.hypot(*np.diff(chords, axis=0).T).sum()) if len(chain) > 1 else math.inf, way

    def _links(self, fits: Array) -> sparse.csr_matrix:
        usable = fits[self._tails] & fits[self._heads]
        return sparse.csr_matrix((self._lengths[usable], (self._tails[usable], self._heads[usable])), (len(fits),) * 2)
