"""How long the navigator takes to get ready on a site of 300 m, and how the loading of graphs and doors grows.

large_site.py [MAP]    with a map, the site is that map, tiled
"""

from __future__ import annotations

import dataclasses
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from table import print_table

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors_file import load_doors, save_doors
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.maps.graph_file import load_graph, save_graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.site import prepare_site
from estimator_nodes.shipped import shipped_file

SIDE = 300.0  # m


def seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def ready(tile: OccupancyGrid) -> None:
    side, parameters = round(SIDE / tile.resolution), NavigatorParameters()
    cells = np.tile(tile.cells, (side // tile.height + 1, side // tile.width + 1))[:side, :side].copy()
    navigator, grid = Navigator({}, parameters), OccupancyGrid(cells, tile.resolution, Pose())

    def work() -> None:
        floors, static = prepare_site(grid, None, None, parameters)
        navigator.configure(floors, parameters, static)

    taken = seconds(work)
    print_table("A site of 300 m", ["ready after", "edges"], [[f"{taken:.1f} s", len(navigator.planner.graph.edges)]])


def loading(folder: Path) -> None:
    rows, door = [], load_doors(shipped_file("maps", "office.doors.yaml"))[0]
    for count in (3_000, 30_000):
        graph = Graph(np.column_stack([np.arange(count), np.zeros(count)]), [Edge(k, k + 1) for k in range(count - 1)])
        save_graph(graph, path := folder / f"{count}.yaml")
        rows.append([f"{count:,} vertices", f"{seconds(load_graph, path):.2f} s"])
    for count in (1_000, 10_000):
        save_doors([dataclasses.replace(door, name="model")], path := folder / "doors.yaml")
        entries = (f"  - {{name: d{k}, model: model, hinge: [{3 * k}, 0, 0]}}\n" for k in range(count))
        path.write_text(path.read_text() + "".join(entries))
        rows.append([f"{count:,} doors", f"{seconds(load_doors, path):.2f} s"])
    print_table("Loading", ["file", "time"], rows)


if __name__ == "__main__":
    ready(as_grid(load_map(Path(sys.argv[1]) if sys.argv[1:] else shipped_file("maps", "office.yaml"))))
    with tempfile.TemporaryDirectory() as scratch:
        loading(Path(scratch))
