"""The mapper on buildings drawn from seeds: long loops, look-alikes, growth with the drive, and updates in a row."""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.evaluation.mapping import map_drive, update_by_drive
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.places import KINDS, make_place
from estimator_nodes.simulation.places.blocks import nested_loops
from estimator_nodes.simulation.sensors import Laser


def loops(seed: int, count: int) -> None:
    for number in range(seed, seed + count):
        mapped = map_drive(nested_loops(number, 500, reach := (8.0, 12.0, 30.0)[number % 3]))
        scans = mapped.mapper.scans
        longest = max((scans[b].travel - scans[a].travel for a, b in mapped.mapper.loops), default=0)
        print(
            f"seed {number}, {reach:g} m laser: {mapped.rmse:.2f} m RMS, {len(mapped.mapper.loops)} closures,", end=" "
        )
        print(f"{mapped.false_loops} false, the longest after {longest:.0f} m")


def places(seed: int, count: int) -> None:
    for kind in KINDS:
        maps = [map_drive(make_place(kind, number, 200, rate=5).steps) for number in range(seed, seed + count)]
        errors, closures = [one.rmse for one in maps], sum(len(one.mapper.loops) for one in maps)
        print(f"{kind}: median {np.median(errors):.2f} m RMS, worst {max(errors):.2f};", end=" ")
        print(f"{closures} closures, {sum(one.false_loops for one in maps)} false")


def _cost(seed: int, perimeter: float) -> str:
    steps, began = nested_loops(seed, perimeter), time.process_time()
    mapped, megabytes = map_drive(steps), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    metres, cells = mapped.mapper.scans[-1].travel, mapped.grid.cells.size / 1e6
    return f"{metres:.0f} m, {cells:.1f} million cells: {time.process_time() - began:.1f} s, {megabytes} MB"


def growth(seed: int, _: int) -> None:
    for perimeter in (100, 1000):
        with ProcessPoolExecutor(1) as pool:
            print(pool.submit(_cost, seed, perimeter).result())


def updates(seed: int, _: int) -> None:
    def drive(number: int) -> list:
        return record(follow(office.START, office.TOUR), office.world(), [Laser()], seed=seed + number)

    first = grid = update_by_drive(office.grid(), drive(0))[0]
    for number in range(1, 21):
        grid = update_by_drive(grid, drive(number))[0]
    before, after = (one.to_map(*np.nonzero(one.occupied)[::-1]) for one in (first, grid))
    lost, come = cKDTree(after).query(before)[0], cKDTree(before).query(after)[0]
    print(f"20 updates: of {len(before)} wall cells, {np.sum(lost > 0.075)} are over a cell from any now;", end=" ")
    print(f"{np.sum(come > 0.075)} cells are new")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (loops, places, growth, updates)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=6)
    given = parser.parse_args()
    for name in given.parts:
        parts[name](given.seed, given.count)
