"""A navigation graph from an ordinary map: the Voronoi diagram of its walls, pruned and straightened."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import Voronoi, cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.maps.grid import OccupancyGrid, UnusableMap
from estimator_nodes.maps.vector_map import distance_to_segments

_SITE_SPACING = 0.08  # m between the points that stand for the walls
_SPECK = 0.02  # m^2; a smaller unknown patch is a gap between the mapping laser's beams
_SPUR = 0.8  # m that a dead end must reach beyond the free circle around its root
_STRAIGHT, _NARROWING, _SHORTEST = 0.2, 1.5, 1.5  # m off a line, ratio of widths, and m below which that splits none
_MOST_WIDTH = 2.5  # m
_DOOR_ROOM = 1.0  # m on each side of a door that its edge should span
_DOORWAY_DEPTH = 0.3  # m


def derive_graph(grid: OccupancyGrid, min_width: float, doors: Sequence[Door] = (), every_part: bool = False) -> Graph:
    """The largest connected network of passages that are at least this wide, or all of them. Doors count as open."""
    free = free_space(grid, doors)
    walls = border_points(grid, free)
    if len(walls) < 5:
        raise UnusableMap("the map has no free space. Check negate and the two thresholds.")
    tree, diagram = cKDTree(walls), Voronoi(walls - walls[0], qhull_options="Qbb Qc Qz")
    points, ridges = diagram.vertices + walls[0], np.array(diagram.ridge_vertices)
    cells = grid.to_cells(points)
    inside = ndimage.map_coordinates(free, cells.T[::-1] - 0.5, order=0)
    narrowest = distance_to_segments(walls[diagram.ridge_points[:, 0]], points[ridges].reshape(-1, 4))
    ridges = ridges[(ridges >= 0).all(axis=1) & inside[ridges].all(axis=1) & (narrowest >= min_width / 2)]
    if not len(ridges):
        raise UnusableMap(f"the map has no passage that is {min_width:g} m wide. Check --width.")
    clearance = tree.query(points)[0]
    chains: list[list[int]] = []
    for neighbours in islice(_parts(points, ridges), None if every_part else 1):
        _prune(neighbours, points, clearance)
        chains += _chains(neighbours)

    doorways = np.reshape([_doorway(door) for door in doors], (-1, 4))
    centres = (doorways[:, :2] + doorways[:, 2:]) / 2
    index: dict[int, int] = {}
    edges = []
    for chain in chains:
        by_door = (np.linalg.norm(points[chain][:, None] - centres, axis=2) < _DOOR_ROOM).any(axis=1)
        for first, last, width in _straighten(points[chain], clearance[chain], by_door, tree, min_width):
            start, end = (index.setdefault(chain[k], len(index)) for k in (first, last))
            door = next(
                (d.name for d, way in zip(doors, doorways, strict=True) if _cross(points[chain][[first, last]], way)),
                "",
            )
            edges.append(Edge(start, end, min(width, _MOST_WIDTH), door=door))
    return _without_stubs(points[list(index)], edges)


def _doorway(door: Door) -> Floats:
    return door.hinge.apply(np.array([[0, 0], [door.model.leaf[:, 0].max(), 0]])).ravel()


def _cross(a: Floats, b: Floats) -> bool:
    def parts(line: Floats, ends: Floats) -> bool:
        sides = (ends - line[0]) @ (line[0, 1] - line[1, 1], line[1, 0] - line[0, 0])
        return bool(sides[0] * sides[1] < 0)

    return parts(a, b.reshape(2, 2)) and parts(b.reshape(2, 2), a)


def free_space(grid: OccupancyGrid, doors: Sequence[Door] = ()) -> Array:
    patches, _ = ndimage.label(~grid.free)
    specks = np.bincount(patches.ravel()) * grid.resolution**2 < _SPECK
    specks[patches[grid.occupied]] = False
    free = grid.free | specks[patches]
    for door in doors:
        step = grid.resolution / 2
        local = np.mgrid[0 : door.model.leaf[:, 0].max() : step, -_DOORWAY_DEPTH:_DOORWAY_DEPTH:step].reshape(2, -1).T
        cells = np.floor(grid.to_cells(door.hinge.apply(local))).astype(int)
        columns, rows = cells[np.all((cells >= 0) & (cells < (grid.width, grid.height)), axis=1)].T
        free[rows, columns] = True
    return free


def border_points(grid: OccupancyGrid, free: Array) -> Floats:
    padded = np.pad(free, 1)
    rows, columns = np.nonzero(ndimage.binary_dilation(padded) & ~padded)
    stride = max(1, int(_SITE_SPACING / grid.resolution))
    _, kept = np.unique((rows // stride) * (grid.width + 2) + columns // stride, return_index=True)
    return grid.to_map(columns[kept] - 1, rows[kept] - 1)


def _parts(points: Floats, ridges: Array) -> Iterator[dict[int, set[int]]]:
    """The neighbours of each vertex, for each connected part. The longest comes first."""
    links = sparse.coo_matrix((np.ones(len(ridges)), ridges.T), (len(points), len(points)))
    parts = sparse.csgraph.connected_components(links, directed=False)[1][ridges[:, 0]]
    lengths = np.linalg.norm(points[ridges[:, 0]] - points[ridges[:, 1]], axis=1)
    totals = np.bincount(parts, lengths)
    for part in np.argsort(-totals)[: max(1, np.count_nonzero(totals > _SPUR / 2))]:
        neighbours: dict[int, set[int]] = {}
        for a, b in ridges[parts == part].tolist():
            neighbours.setdefault(a, set()).add(b)
            neighbours.setdefault(b, set()).add(a)
        yield neighbours


def _prune(neighbours: dict[int, set[int]], points: Floats, clearance: Floats) -> None:
    """Burn the dead ends back, as a fire from the walls would, for as long as they add little free space."""
    fronts = [(clearance[vertex], vertex) for vertex, others in neighbours.items() if len(others) == 1]
    heapq.heapify(fronts)
    reached: dict[int, float] = {}
    while fronts and len(neighbours) > 2:
        time, vertex = heapq.heappop(fronts)
        [root] = neighbours[vertex]
        time += math.dist(points[vertex], points[root])
        if time - clearance[root] < _SPUR:
            del neighbours[vertex]
            neighbours[root].remove(vertex)
            reached[root] = max(time, reached.get(root, 0.0))
            if len(neighbours[root]) == 1:
                heapq.heappush(fronts, (reached[root], root))


def _chains(neighbours: dict[int, set[int]]) -> Iterator[list[int]]:
    """The paths between junctions and dead ends. This uses `neighbours` up."""
    ends = {vertex for vertex, others in neighbours.items() if len(others) != 2} or {next(iter(neighbours))}
    for end in sorted(ends):
        while neighbours[end]:
            chain = [end]
            while len(chain) == 1 or chain[-1] not in ends:
                chain.append(min(neighbours[chain[-1]]))
                neighbours[chain[-2]].remove(chain[-1])
                neighbours[chain[-1]].remove(chain[-2])
            yield chain


def _straighten(
    points: Floats, clearance: Floats, by_door: Array, walls: cKDTree, min_width: float
) -> Iterator[tuple[int, int, float]]:
    """Douglas-Peucker, which also splits where the width changes. Yields the ends and the width of each piece."""
    pieces = [(0, len(points) - 1)]
    while pieces:
        first, last = pieces.pop()
        part, length = slice(first + 1, last), math.dist(points[first], points[last])
        width = 2 * walls.query(np.linspace(points[first], points[last], 2 + int(length / 0.05)))[0].min()
        too_narrow = width < max(min_width, 1.7 * min(clearance[first : last + 1].min(), _MOST_WIDTH / 2))
        off = distance_to_segments(points[part], np.r_[points[first], points[last]])
        off = off if too_narrow else off * ~by_door[part]
        wide = np.minimum(2 * clearance[part], _MOST_WIDTH) > _NARROWING * width
        steps = np.flatnonzero((np.diff(wide) != 0) & ~by_door[part][1:])
        changes = [k for k in steps if min(math.dist(points[part][k], points[e]) for e in (first, last)) > 0.5]
        if len(off) and (too_narrow or off.max() > _STRAIGHT):
            middle = first + 1 + int(np.argmax(off))
        elif length > _SHORTEST and changes:
            middle = first + 1 + int(changes[len(changes) // 2])
        else:
            yield first, last, float(width)
            continue
        pieces += [(first, middle), (middle, last)]


def _without_stubs(vertices: Floats, edges: list[Edge]) -> Graph:
    """Where four walls are equally near, the diagram has several vertices at one point."""
    merged, index = np.unique(vertices.round(2), axis=0, return_inverse=True)
    moved = [edge._replace(start=int(index.flat[edge.start]), end=int(index.flat[edge.end])) for edge in edges]
    return Graph(merged, [edge for edge in moved if edge.start != edge.end], is_derived=True)
