"""The office of the demo and the tests. `python -m estimator_nodes.simulation.office FOLDER` writes its maps."""

from __future__ import annotations

import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.maps.graph_file import save_graph
from estimator_nodes.maps.grid import UNKNOWN, OccupancyGrid
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.maps.vector_file import save_vector_map
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.simulation.world import Box, Person, Table, World

START = Pose(2.0, 2.5, 0.0)
# A round trip: the corridor, the laboratory by both its doors, the lobby, and back.
TOUR = [(3.5, 2.5), (3.5, 6.0), (9.0, 6.0), (9.0, 3.6), (13.0, 3.6), (13.0, 6.0), (13.8, 9.5), (10.8, 9.5), (10.8, 6.0)]
TOUR += [(3.5, 6.0), (3.5, 2.5), (2.0, 2.5)]

# Rows of vertices, each with its corridor's width and what else its edges have.
_WAYS: list[tuple[list[tuple[float, float]], float, dict[str, Any]]] = [
    ([(x, 6.0) for x in (1.7, 3.5, 5.7, 8.0, 9.0, 10.8, 13.0, 13.8, 14.5)], 2.0, {}),
    ([(14.5, 6.0), (15.0, 6.0)], 2.0, {"speed": 0.3}),  # a bump
    ([(15.0, 6.0), (16.5, 6.0), (18.7, 6.0)], 2.0, {}),
    ([(3.5, 6.0), (3.5, 2.5)], 1.0, {}),
    ([(3.5, 2.5), (2.0, 2.5)], 1.5, {}),
    ([(5.7, 6.0), (5.7, 3.2)], 1.0, {"door": "south"}),
    ([(5.7, 3.2), (6.5, 2.0)], 1.5, {}),
    ([(8.0, 6.0), (8.0, 8.8)], 1.0, {"door": "north"}),
    ([(8.0, 8.8), (7.5, 10.5)], 1.5, {}),
    ([(9.0, 6.0), (9.0, 3.6)], 1.0, {}),
    ([(9.0, 3.6), (13.0, 3.6)], 2.0, {}),
    ([(13.0, 3.6), (13.0, 6.0)], 1.0, {}),
    ([(10.8, 6.0), (10.8, 9.5), (13.8, 9.5), (13.8, 6.0)], 1.5, {}),
    ([(1.7, 6.0), (1.7, 9.0)], 1.0, {}),
    ([(1.7, 9.0), (4.0, 9.5)], 1.5, {}),
    ([(16.5, 6.0), (16.5, 3.0)], 1.0, {}),
    ([(18.7, 6.0), (18.7, 9.0)], 1.0, {}),
    ([(18.7, 9.0), (16.8, 9.5)], 1.5, {}),
]
PLACES = {
    "dock": START,
    "south office": Pose(6.5, 2.0, 0.0),
    "north office": Pose(7.5, 10.5, 1.57),
    "laboratory": Pose(12.6, 3.4, 3.14),
    "lobby": Pose(12.3, 9.4, 0.0),
    "kitchen": Pose(4.0, 9.5, 0.0),
    "store": Pose(16.5, 2.2, -1.57),
    "library": Pose(16.8, 9.5, 3.14),
}
_GLASS = [(10.02, 7.3, 10.02, 9.5), (11.0, 10.28, 13.6, 10.28), (14.58, 7.3, 14.58, 9.5), (11.58, 7.3, 11.58, 8.7)]


def walls(door_gap: float = 1.0) -> VectorMap:
    """20 x 12 m: a corridor with four rooms to the south, and three and a lobby to the north. Two have doors."""
    half = door_gap / 2
    south = [(0, 3.0), (4.0, 5.7 - half), (5.7 + half, 8.5), (9.5, 12.5), (13.5, 16.0), (17.0, 20)]
    north = [(0, 1.2), (2.2, 8.0 - half), (8.0 + half, 9.6), (15.0, 18.2), (19.2, 20)]
    solids = [Box(a, 4.85, b, 5.0) for a, b in south] + [Box(a, 7.0, b, 7.15) for a, b in north]
    solids += [Box(x, 0, x + 0.15, 4.85) for x in (4.5, 8.0, 14.2)]
    solids += [Box(x, 7.15, x + 0.15, 12) for x in (6.0, 9.45, 15.0)]
    solids += [Box(12.0, 7.8, 12.5, 8.3), Box(10.4, 0, 11.0, 0.6), Box(0, 0, 0.6, 1.8), Box(17.5, 11.3, 20, 12)]
    solids += [Box(9.6, 11.2, 11.6, 12), Box(6.6, 6.8, 7.0, 7.0), Box(18.6, 0, 20, 1.2), Box(10.8, 5.0, 11.2, 5.2)]
    return VectorMap(np.array([side for box in [Box(0, 0, 20, 12), *solids] for side in box.outline()]))


def grid() -> OccupancyGrid:
    """As a mapping run would leave it: what the robot cannot reach is unknown."""
    drawn = walls().rasterize()
    regions, _ = ndimage.label(drawn.free)
    column, row = drawn.to_cells(np.array(START[:2])).astype(int)
    drawn.cells[drawn.free & (regions != regions[row, column])] = UNKNOWN
    return drawn


def graph() -> Graph:
    index: dict[tuple[float, float], int] = {}
    edges = [
        Edge(index.setdefault(start, len(index)), index.setdefault(end, len(index)), width, **more)
        for points, width, more in _WAYS
        for start, end in pairwise(points)
    ]
    return Graph(np.array(list(index)), edges, PLACES)


def world() -> World:
    return World(
        walls(),
        boxes=[Box(14.5, 10.0, 14.95, 11.0, top=0.9), Box(8.2, 1.0, 8.7, 2.2, top=1.2)],
        tables=[Table(10.0, 1.6, 12.4, 2.5), Table(1.5, 0.2, 3.3, 1.0), Table(12.4, 10.5, 13.8, 11.4)],
        people=[
            Person((1.0, 6.6), (6.2, 6.6)),
            Person((19.0, 6.0), (14.2, 6.0), 0.6),
            Person((10.0, 10.3), (12.0, 10.3), 0.4),
        ],
        glass=np.array(_GLASS),
    )


def save_maps(folder: Path) -> None:
    save_grid(grid(), folder / "office.yaml")
    save_vector_map(walls(), folder / "office.vectormap.txt")
    save_graph(graph(), folder / "office.graph.yaml")


if __name__ == "__main__":
    save_maps(Path(sys.argv[1]))
