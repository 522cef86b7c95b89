"""The localizer's time for a scan, and how it grows: speed.py [CASE...] [MAP.yaml...]."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from table import print_table

from estimator_nodes.files import read_yaml
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.trial import make_localizer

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


def replayed(folder: Path, *options: object) -> tuple[dict, float, float]:
    """The summary of a replay in a process of its own, its seconds, and its peak megabytes."""
    case = read_yaml(folder / "case.yaml")
    run, began = case["runs"][0], time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        words = [folder / run["bag"], "--map", folder / case["map"], "--out", out, "--initial-pose", *run["start"]]
        command = ["estimator-nodes", "replay", "--no-report", *map(str, [*words, *options])]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            usage = os.wait4(process.pid, 0)[2]
        summary = json.loads(Path(out, "summary.json").read_text())
    return summary, time.perf_counter() - began, usage.ru_maxrss / 1024


def by_case(folders: list[Path]) -> Iterator[list[str]]:
    for folder in folders:
        stamps = np.loadtxt(folder / read_yaml(folder / "case.yaml")["runs"][0]["truth"])[:, 0]
        for name, options in ((folder.name, ()), ("its first tenth", ("--duration", np.ptp(stamps) / 10))):
            summary, seconds, peak = replayed(folder, *options)
            cost = 1000 * summary["filter_seconds"] / summary["scans"]
            yield [name, f"{summary['scans']:,}", f"{cost:.3f} ms", f"{seconds:.1f} s", f"{peak:.0f} MB"]


def by_map(paths: list[Path]) -> Iterator[list[str]]:
    for path in paths:
        began = time.perf_counter()
        grid = Localizer.from_file(path).grid
        yield [path.name, f"{grid.width} x {grid.height}", f"{time.perf_counter() - began:.1f} s"]


if __name__ == "__main__":
    given = [Path(word) for word in sys.argv[1:]]
    # First, since a child's peak memory starts at that of this process.
    if cases := [path for path in given if path.is_dir()]:
        print_table("Replay", ["case", "scans", "a scan", "the whole command", "peak memory"], by_case(cases))
    print_table("mcl, with 60 beams", ["particles", "a scan", "a particle"], by_particles())
    print_table("auto", ["beams", "cells", "ready after", "a scan"], by_size())
    if maps := [path for path in given if not path.is_dir()]:
        print_table("From a map file to a localizer", ["map", "cells", "ready after"], by_map(maps))
