"""Whether `scan_error_m` ranks filters as the truth does: scan_error.py CASE... [--filters auto cgr mcl].

It replays each case's first run with each filter. Pairs count where one's RMSE is over twice the other's.
"""

from __future__ import annotations

import argparse
import logging
import tempfile
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

from table import print_table

from estimator_nodes.files import read_yaml
from estimator_nodes.localization.settings import FILTERS, LocalizerParameters, initial_pose_values
from estimator_nodes.parameters import with_values
from estimator_nodes.tools.replay import replay


def figures(folder: Path, name: str) -> tuple[float, float]:
    """The RMSE and the scan error."""
    run = (case := read_yaml(folder / "case.yaml"))["runs"][0]
    parameters = with_values(LocalizerParameters(), {"filter": name, **initial_pose_values(run["start"])})
    with tempfile.TemporaryDirectory() as out:
        files = (folder / run["bag"], folder / case["map"], Path(out))
        summary = replay(*files, parameters, truth_path=folder / run["truth"], report=False)
    return summary["rmse_m"], summary["scan_error_m"]


def rows(given: argparse.Namespace) -> Iterator[list[object]]:
    everywhere: list[bool] = []
    for folder in given.cases:
        results = [figures(folder, name) for name in given.filters]
        agree = [worse[1] > better[1] for better, worse in permutations(results, 2) if worse[0] > 2 * better[0]]
        everywhere += agree
        cells = (f"{100 * rmse:.1f} and {100 * scan:.2f} cm" for rmse, scan in results)
        yield [folder.name, *cells, f"{sum(agree)} of {len(agree)}"]
    yield ["all", *[""] * len(given.filters), f"{sum(everywhere)} of {len(everywhere)}"]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, nargs="+", help="folders with a case.yaml")
    parser.add_argument("--filters", nargs="+", choices=FILTERS, default=["auto", "cgr", "mcl"])
    arguments = parser.parse_args()
    print_table("RMSE and scan error", ["case", *arguments.filters, "pairs ranked alike"], rows(arguments))
