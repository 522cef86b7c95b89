"""A navigation graph from an ordinary map: the medial axis of its free space, pruned and straightened."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps import _distance_kernel
from estimator_nodes.maps._skeleton_kernel import Skeleton
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.maps.grid import OccupancyGrid, UnusableMap
from estimator_nodes.maps.surfaces import grow

_SITE_SPACING = 0.08  # m between the points that stand for the walls
_SPECK = 0.02  # m^2; a smaller unknown patch is a gap between the mapping laser's beams
_SPUR = 0.8  # m that a dead end must reach beyond the free circle around its root
_STRAIGHT, _NARROWING, _SHORTEST = 0.2, 1.5, 1.5  # m off a line, ratio of widths, and m below which that splits none
_MAX_WIDTH = 2.5  # m
_DOOR_ROOM = 1.0  # m on each side of a door that its edge should span
_DOORWAY_DEPTH = 0.3  # m


def derive_graph(
    grid: OccupancyGrid,
    min_width: float,
    doors: Sequence[Door] = (),
    every_part: bool = False,
    free: Array | None = None,
) -> Graph:
    """The largest connected network of passages that are at least this wide, or all of them. Doors count as open.

    `free` are the cells to go by, if not the grid's own.
    """
    cell, free = grid.resolution, np.pad(free_space(grid, doors) if free is None else free, 1)
    if not free.any():
        raise UnusableMap("the map has no free space. Check negate and the two thresholds.")
    skeleton = Skeleton(*_nearest_walls(free), free.view(np.uint8), min_width / cell - 1e-6)
    skeleton.prune(_SPUR / cell)
    corners, rows, starts = skeleton.chains()
    if not len(corners):
        raise UnusableMap(f"the map has no passage that is {min_width:g} m wide. Check --width.")
    points, by_door = grid.to_map(rows[:, 0] - 1, rows[:, 1] - 1), np.zeros(len(rows), bool)
    doorways = [_doorway(door) for door in doors]
    for doorway in doorways:
        by_door |= np.hypot(*(points - (doorway[:2] + doorway[2:]) / 2).T) < _DOOR_ROOM
    chains = np.column_stack([starts[:-1], starts[1:] - 1])
    lengths = _lengths_of_parts(corners[chains], np.diff(starts)) * cell
    regions = ndimage.label(free)[0].flat[corners[chains[:, 0]]] if every_part else np.zeros(len(chains), int)
    longest = np.zeros(regions.max() + 1)
    np.maximum.at(longest, regions, lengths)
    chains = chains[(lengths == longest[regions]) | (every_part & (lengths > _SPUR / 2))]  # the grid leaves crumbs
    limits = (min_width / cell, _MAX_WIDTH / cell, _STRAIGHT / cell, _SHORTEST / cell, _NARROWING)
    pieces = np.array(skeleton.straighten(rows, by_door.view(np.uint8), chains.tolist(), limits))
    ends = points[pieces[:, :2].astype(int)]
    vertices, index = np.unique(ends.reshape(-1, 2).round(3), axis=0, return_inverse=True)
    edges = []
    for (start, end), line, width in zip(index.reshape(-1, 2).tolist(), ends, pieces[:, 2].tolist(), strict=True):
        name = next((door.name for door, doorway in zip(doors, doorways, strict=True) if _cross(line, doorway)), "")
        edges.append(Edge(start, end, max(min(width * cell, _MAX_WIDTH), min_width), door=name))
    return Graph(vertices, [edge for edge in edges if edge.start != edge.end] or edges, is_derived=True)


def _nearest_walls(free: Array) -> tuple[Array, Floats]:
    """Each cell's index into the cells that border on free space, and those as rows (column, row)."""
    rows, columns = np.nonzero(grow(free) & ~free)
    nearest = np.full(free.shape, -1, np.intc)
    nearest[rows, columns] = np.arange(len(rows))
    unused = np.zeros(free.shape, np.uint8), np.zeros((min(free.shape) // 2 + 2) ** 2, np.uint8)
    _distance_kernel.spread(nearest, rows.astype(np.intc), *unused)
    return np.maximum(nearest, 0, out=nearest), np.column_stack([columns, rows]).astype(float)


def _lengths_of_parts(ends: Array, lengths: Array) -> Floats:
    """For each chain, that of the network which it belongs to. No two networks come out equal."""
    ends = np.unique(ends, return_inverse=True)[1].reshape(-1, 2)
    links = sparse.coo_matrix((np.ones(len(ends)), ends.T), (ends.max() + 1,) * 2)
    parts = sparse.csgraph.connected_components(links, directed=False)[1][ends[:, 0]]
    return np.bincount(parts, lengths)[parts] - 1e-6 * parts


def _doorway(door: Door) -> Floats:
    return door.hinge.apply(np.array([[0, 0], [door.model.leaf[:, 0].max(), 0]])).ravel()


def _cross(a: Floats, b: Floats) -> bool:
    def parts(line: Floats, ends: Floats) -> bool:
        sides = (ends - line[0]) @ (line[0, 1] - line[1, 1], line[1, 0] - line[0, 0])
        return bool(sides[0] * sides[1] < 0)

    return parts(a, b.reshape(2, 2)) and parts(b.reshape(2, 2), a)


def free_space(grid: OccupancyGrid, doors: Sequence[Door] = ()) -> Array:
    free = grid.free
    if (unknown := ~(free | grid.occupied)).any():
        patches, count = ndimage.label(unknown)
        specks = np.bincount(patches[unknown], minlength=count + 1) * grid.resolution**2 < _SPECK
        specks[patches[grow(grid.occupied) & unknown]] = False
        free[unknown] = specks[patches[unknown]]
    for door in doors:
        step = grid.resolution / 2
        local = np.mgrid[0 : door.model.leaf[:, 0].max() : step, -_DOORWAY_DEPTH:_DOORWAY_DEPTH:step].reshape(2, -1).T
        cells = np.floor(grid.to_cells(door.hinge.apply(local))).astype(int)
        columns, rows = cells[np.all((cells >= 0) & (cells < (grid.width, grid.height)), axis=1)].T
        free[rows, columns] = True
    return free


def border_points(grid: OccupancyGrid, free: Array) -> Floats:
    padded = np.pad(free, 1)
    rows, columns = np.nonzero(grow(padded) & ~padded)
    stride = max(1, int(_SITE_SPACING / grid.resolution))
    _, kept = np.unique((rows // stride) * (grid.width + 2) + columns // stride, return_index=True)
    return grid.to_map(columns[kept] - 1, rows[kept] - 1)
