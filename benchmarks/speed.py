"""The localizer's time for a scan, and how it grows with particles, beams, map and run."""

from __future__ import annotations

import dataclasses
import math
import resource
import time
from collections.abc import Iterator

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.volume import Volume
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.sensors import Laser

PATH = list(follow(office.START, office.TOUR))


def milliseconds(localizer: Localizer, steps: list) -> float:
    """For a scan, after the first ten."""
    for count, (_, placed) in enumerate(steps):
        if count == 10:
            began = time.perf_counter()
        localizer.observe(placed)
    return 1000 * (time.perf_counter() - began) / (len(steps) - 10)


def by_particles() -> Iterator[list[str]]:
    steps = record(PATH[:50], office.world(), [Laser()])
    for count in (1000, 10_000, 100_000):
        values = {"filter": "mcl", "mcl.min_particles": count, "mcl.max_particles": count, "mcl.update_step": 0}
        cost = milliseconds(make_localizer(office.grid(), office.START, values), steps)
        yield [f"{count:,}", f"{cost:.2f} ms", f"{1000 * cost / count:.2f} µs"]


def by_size() -> Iterator[list[str]]:
    grid = office.grid()
    for beams, copies in ((1081, 10), (10_810, 10), (1081, 100)):
        tiled = OccupancyGrid(np.tile(grid.cells, (10, copies // 10)), grid.resolution, grid.origin)
        began = time.perf_counter()
        localizer = make_localizer(tiled, office.START, {})
        ready = time.perf_counter() - began
        cost = milliseconds(localizer, record(PATH, office.world(), [Laser(beams=beams)]))
        yield [f"{beams:,}", f"{tiled.cells.size / 1e6:.1f} million", f"{ready:.2f} s", f"{cost:.3f} ms"]


def by_run() -> Iterator[list[str]]:
    """The tour forwards, then backwards, and so on."""
    steps, localizer, stamp = (
        record(PATH, office.world(), [Laser()]),
        make_localizer(office.grid(), office.START, {}),
        0.0,
    )
    for lap in range(1, 101):
        began = time.perf_counter()
        for _, placed in steps[:: 1 if lap % 2 else -1]:
            stamp += 0.1
            localizer.observe(placed._replace(measurement=dataclasses.replace(placed.measurement, stamp=stamp)))
        if lap in (1, 10, 100):
            cost, peak = (time.perf_counter() - began) / len(steps), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            yield [f"{lap * len(steps):,}", f"{1000 * cost:.3f} ms", f"{peak / 1024:.0f} MB"]


def of_clouds() -> Iterator[list[str]]:
    """From a lidar with 128 rings, between a floor and a ceiling."""
    laser, slopes = Laser(1024, math.tau), np.tan(np.radians(np.linspace(-22, 22, 128)))[:, None]
    bearings, steps = np.linspace(-math.pi, math.pi, laser.beams), []
    for truth, placed in record(PATH[:100], office.world(), [laser]):
        flat = np.minimum(placed.measurement.ranges, np.where(slopes < 0, -laser.mount.z, 2.2) / slopes)
        xyz = np.stack([flat * np.cos(bearings), flat * np.sin(bearings), flat * slopes], axis=-1).reshape(-1, 3)
        steps.append((truth, placed._replace(measurement=Volume(placed.measurement.stamp, "lidar", np.float32(xyz)))))
    yield [f"{len(xyz):,}", f"{milliseconds(make_localizer(office.grid(), office.START, {}), steps):.1f} ms"]


if __name__ == "__main__":
    print_table("auto, by the run's length", ["scans", "a scan", "peak memory"], by_run())  # first, for its peak
    print_table("auto", ["beams", "cells", "ready after", "a scan"], by_size())
    print_table("auto, on plain clouds", ["points", "a cloud"], of_clouds())
    print_table("mcl, with 60 beams", ["particles", "a scan", "a particle"], by_particles())
