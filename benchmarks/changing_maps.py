"""A simulated car park, learned on one day and driven on the next: changing_maps.py [--count N] [--seed S]."""

from __future__ import annotations

import argparse
import dataclasses
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.evaluation.metrics import Figures, figures_of
from estimator_nodes.maps.dynamic_file import save_dynamic_grid
from estimator_nodes.maps.dynamic_learning import Visit, learn
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.simulation.places.car_park import HOURS, CarPark
from estimator_nodes.tools.learn_dynamics import posed_scan

HEADER = ["filter", "lost", "median RMSE", "inside 95 %", "misled", "false alarms", "a scan"]


def learn_a_day(park: CarPark, out: Path) -> None:
    localizer, visits = make_localizer(park.grid, None, {}), [Visit() for _ in range(HOURS)]
    for hour, visit in enumerate(visits):
        for truth, placed in park.drive(0, hour):
            scan = dataclasses.replace(placed.measurement, stamp=3600 * hour + placed.measurement.stamp)
            if visit.wants(scan.stamp, 0):
                with suppress(SensorFault):
                    visit.add(scan.stamp, 0, posed_scan(placed._replace(measurement=scan), truth, localizer))
    save_dynamic_grid(learn(park.grid, visits), out, True)


def rows(seeds: range, learned: Path) -> Iterator[list[object]]:
    choices: dict[str, dict[str, object]] = {
        "`mcl`": {"filter": "mcl"},
        "`cgr`": {"filter": "cgr"},
        "`auto`, nothing learned": {},
        "`auto`, learned": {"dynamic_map_file": str(learned)},
        "`dynamic`, learned": {"filter": "dynamic", "dynamic_map_file": str(learned)},
    }
    runs: dict[str, list[tuple[Figures, float]]] = defaultdict(list)
    for park in map(CarPark, seeds):
        learn_a_day(park, learned)
        for steps in (park.drive(1, hour) for hour in range(HOURS)):
            for name, values in choices.items():
                localizer, began = make_localizer(park.grid, steps[0][0], values), time.perf_counter()
                results = follow_drive(localizer, steps)[0]
                runs[name].append((figures_of(steps, results), (time.perf_counter() - began) / len(steps)))
    for name, found in runs.items():
        rmse, _, lost, inside, misled, alarms, _ = np.array([figures for figures, _ in found]).T
        shares = (f"{inside.mean():.2f}", f"{misled.mean():.1%}", f"{alarms.mean():.1%}")
        cost = f"{1000 * np.mean([seconds for _, seconds in found]):.1f} ms"
        yield [name, f"{lost.sum():.0f} of {len(found)}", f"{100 * np.median(rmse):.0f} cm", *shares, cost]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=3, help="car parks")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print_table("Tracking", HEADER, rows(range(given.seed, given.seed + given.count), Path(folder, "dynamic.yaml")))
