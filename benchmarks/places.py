"""Loss rate and honesty in buildings drawn from seeds: places.py [--count N] [--seed S] [--kinds ...] [--filters ...].

Each run starts at its true pose. Those that are lost or misled are described on standard error.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.evaluation.metrics import Figures, figures_of
from estimator_nodes.localization.settings import FILTERS
from estimator_nodes.simulation.places import KINDS, Place, make_place

HEADER = [
    "kind",
    "filter",
    "lost",
    "median RMSE",
    "worst",
    "inside 95 %",
    "misled",
    "false alarms",
    "median sigma",
    "findings",
]


def run(place: Place, name: str, seed: int) -> tuple[Figures, int]:
    localizer = make_localizer(place.grid, place.steps[0][0], {"filter": name, "random_seed": seed})
    got = figures_of(place.steps, follow_drive(localizer, place.steps)[0])
    if got.lost or got.misled:
        print(f"{name}: {got.worst:.2f} m off, misled {got.misled:.3f} in {place.description}", file=sys.stderr)
    return got, len(localizer.findings)


def rows(given: argparse.Namespace) -> Iterator[list[object]]:
    for kind in given.kinds:
        runs: dict[str, list[tuple[Figures, int]]] = {name: [] for name in given.filters}
        for seed in range(given.seed, given.seed + given.count):
            place = make_place(kind, seed, given.length, reach=given.reach, rate=given.rate, people=given.people)
            for name, results in runs.items():
                results.append(run(place, name, seed))
        for name, results in runs.items():
            rmse, worst, lost, inside, misled, alarms, sigma = np.array([got for got, _ in results]).T
            yield [
                kind,
                name,
                f"{lost.sum():.0f} of {len(results)}",
                f"{100 * np.median(rmse):.1f} cm",
                f"{worst.max():.2f} m",
                f"{inside.mean():.2f}",
                f"{misled.mean():.4f}",
                f"{alarms.mean():.1%}",
                f"{100 * np.median(sigma):.1f} cm",
                sum(count for _, count in results),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20, help="buildings of each kind")
    parser.add_argument("--seed", type=int, default=0, help="of the first")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    names = [name for name in FILTERS if name != "door"]
    parser.add_argument("--filters", "--filter", nargs="+", choices=names, default=["auto", "cgr"])
    parser.add_argument("--reach", type=float, help="of the laser, in metres. Otherwise it is drawn")
    parser.add_argument("--rate", type=float, help="scans a second. Otherwise it is drawn")
    parser.add_argument("--length", type=float, default=80.0, help="of each drive, in metres")
    parser.add_argument("--people", type=int, default=0)
    given = parser.parse_args()
    if given.count < 1 or given.seed < 0 or not given.length >= 1:
        parser.error("--count and --length must be 1 or more, and --seed 0 or more.")
    print_table(f"{given.count} drives of {given.length:g} m in each kind", HEADER, rows(given))


if __name__ == "__main__":
    main()
