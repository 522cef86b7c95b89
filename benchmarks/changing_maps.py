"""The dynamic grid paper's two tables, and the cost of learning and tracking: changing_maps.py CAR_PARK_CASE."""

from __future__ import annotations

import dataclasses
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from cases import Steps, load_case
from table import print_table

from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.dynamic_grid import Tracer
from estimator_nodes.maps.grid import OCCUPIED, OccupancyGrid
from estimator_nodes.perception.laser import LaserParameters, clean_scan
from estimator_nodes.simulation.trial import follow_drive, make_localizer, rms
from estimator_nodes.tools.learn_dynamics import learn_dynamics


def true_map(grid: OccupancyGrid, steps: Steps) -> OccupancyGrid:
    """As the paper does: the hour's own scans, mapped at their true poses."""
    tracer, counts = Tracer(grid), np.zeros(2 * grid.cells.size)
    for truth, placed in steps:
        points = clean_scan(placed.measurement, placed.base_from_sensor, LaserParameters())
        counts[tracer.trace(truth, points.rows, points.origin)] += 1
    misses, hits = counts.reshape(*grid.cells.shape, 2).transpose(2, 0, 1)
    return OccupancyGrid(np.where(hits > misses / 2, OCCUPIED, 0).astype(np.int8), grid.resolution, grid.origin)


def tables(grid: OccupancyGrid, runs: list[Steps], dynamic: dict[str, object]) -> None:
    for tracking in (True, False):
        count = 500 if tracking else 10_000
        mcl = {"filter": "mcl", "mcl.min_particles": count, "mcl.max_particles": count}
        rows = []
        for name, values in (("mcl, the hour's true map", mcl), ("dynamic", dynamic), ("mcl, static map", mcl)):
            errors, seconds = [], 0.0
            for steps in runs:
                world = true_map(grid, steps) if "true" in name else grid
                localizer = make_localizer(world, steps[0][0] if tracking else None, values)
                began = time.perf_counter()
                errors.append(follow_drive(localizer, steps)[1])
                seconds += time.perf_counter() - began
            if tracking:
                good = [run for run in errors if run.max() <= 1]
            else:
                good = [run[np.flatnonzero(np.r_[True, run > 0.5])[-1] :] for run in errors if run[-1] <= 0.5]
            error = f"{100 * rms(np.concatenate(good)):.0f} cm" if good else ""
            rows.append([name, f"{len(good)} of {len(runs)}", error, f"{1000 * seconds / sum(map(len, runs)):.1f} ms"])
        title, success = ("Tracking", "never 1 m off") if tracking else ("Global localization", "found")
        print_table(title, ["filter", success, "RMSE of those", "a scan"], rows)


def peak_megabytes(grid: OccupancyGrid, steps: Steps, values: dict[str, object], laps: int) -> float:
    """The run forwards, then backwards, and so on."""
    localizer, stamp = make_localizer(grid, steps[0][0], values), 0.0
    period = steps[1][1].measurement.stamp - steps[0][1].measurement.stamp
    for lap in range(laps):
        for _, placed in steps[:: (-1) ** lap]:
            stamp += period
            localizer.observe(placed._replace(measurement=dataclasses.replace(placed.measurement, stamp=stamp)))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(case: Path) -> None:
    grid, runs = load_case(case)
    with tempfile.TemporaryDirectory() as folder:
        poses, out = sorted((case / "learn").glob("*.tum")), Path(folder, "dynamic.yaml")
        began = time.perf_counter()
        learn_dynamics([path.with_suffix("") for path in poses], poses, case / "map.yaml", out, LocalizerParameters())
        print(f"Learning from {len(poses)} sessions took {time.perf_counter() - began:.1f} s.")
        dynamic = {"filter": "dynamic", "dynamic_map_file": str(out)}
        fullest, rows = runs[len(runs) // 2], []
        for particles, steps, laps in ((12, fullest, 1), (12, fullest, 10), (10_000, fullest[:25], 1)):
            with ProcessPoolExecutor(1) as alone:
                peak = alone.submit(
                    peak_megabytes, grid, steps, dynamic | {"dynamic.particles": particles}, laps
                ).result()
            rows.append([f"{particles:,}", f"{laps * len(steps):,}", f"{peak:.0f} MB"])
        print_table("Peak memory of the process", ["particles", "scans", "memory"], rows)
        tables(grid, runs, dynamic)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
