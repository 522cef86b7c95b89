"""Time and memory of the Markov filter: one full update of the paper's state space, and a search against map area."""

from __future__ import annotations

import multiprocessing
import resource
import statistics
import time

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.dml.belief import MAX_BEAMS, Belief
from estimator_nodes.localization.dml.levels import Level
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.laser import LaserParameters, clean_scan
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, World

START = Pose(4.0, 10.0, 0.0)


def hall(side: float) -> VectorMap:
    """A square hall with boxes strewn over it, all of it free space, and a clear lane to drive along."""
    rng = np.random.default_rng(0)
    corners = [(x, y) for x, y in rng.uniform(0, side - 2.5, (int(side**2 / 25), 2)) if not 6.5 < y < 11]
    boxes = [
        Box(0, 0, side, side),
        *(Box(x, y, x + rng.uniform(0.4, 2.5), y + rng.uniform(0.4, 2.5)) for x, y in corners),
    ]
    return VectorMap(np.array([edge for box in boxes for edge in box.outline()]))


def full_update() -> None:
    walls = hall(30)
    grid = walls.rasterize(margin=0.0)
    level = Level(Surfaces(OccupancyGrid(grid.cells[:600, :600], 0.05)), 0.15, 180)
    scan = Laser().measure(World(walls), START, 0.0, np.random.default_rng(0))
    points = clean_scan(scan, Laser().mount, LaserParameters()).thinned(0.0, MAX_BEAMS)
    times = []
    for _ in range(11):
        belief, began = Belief.uniform(level), time.perf_counter()
        belief.move(Pose(0.25, 0.0, 0.1), 0.06, 0.05)
        belief.observe(points, 0.5)
        times.append(time.perf_counter() - began)
    row = [f"{64 * len(Belief.uniform(level).keys):,}", len(points), f"{statistics.median(times):.3f} s"]
    print_table("Motion and one scan over all states: 30 x 30 m, 15 cm, 2°", ["states", "beams", "median time"], [row])


def search(side: int) -> list[object]:
    walls = hall(side)
    steps = record(follow(START, [(18.0, 10.0)]), World(walls), [Laser()])
    began = time.perf_counter()
    localizer = make_localizer(walls.rasterize(), None, {})
    prepared = time.perf_counter()
    results = ((truth, localizer.observe(placed)) for truth, placed in steps)
    truth, result = next((truth, result) for truth, result in results if result and result.state is State.TRACKING)
    found = f"{truth.x - START.x:.1f} m" if (truth.inverse() @ result.map_from_base).distance < 0.2 else "not found"
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [
        f"{side} x {side} m",
        f"{prepared - began:.2f} s",
        f"{time.perf_counter() - prepared:.2f} s",
        found,
        f"{memory:.0f} MB",
    ]


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:  # each peak is its own process's
        rows = pool.map(search, [25, 50, 100, 200], chunksize=1)
    print_table(
        "A global search by `auto`", ["map", "preparing", "searching", "driven until tracking", "peak memory"], rows
    )
    full_update()
