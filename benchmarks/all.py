"""Every figure of docs/benchmarks.md that needs no other program: all.py [--quick] [FOLDER with cases/ and data/].

It takes about two hours on two cores. --quick runs only the localizer's speed and live costs, in five minutes.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
SIMULATED = ("cgr_against_mcl", "dml_experiments", "search_cost", "depth_speed", "sensor_fusion", "doors", "navigation")


def script(name: str, *words: object) -> list[object]:
    return [sys.executable, HERE / f"{name}.py", *words]


def scores(folder: Path) -> Iterator[list[object]]:
    """A case's kind says which filter it is for."""
    for case in sorted(folder.glob("cases/*/case.yaml")):
        text, score = (
            case.read_text(),
            [sys.executable, folder / "tools/score", case.parent, "--command", "estimator-nodes"],
        )
        if "learn:" in text:
            yield [*score, "--filter", "dynamic", "--seeds", 5]
            yield [*score, "--filter", "dynamic", "--global"]
            yield script("changing_maps", case.parent)
        else:
            yield [*score, "--filter", "door" if "kind: door" in text else "auto", "--seeds", 3]
        if "kind: kidnap" in text:
            yield [*score, "--global"]


def commands(folder: Path | None, quick: bool) -> Iterator[list[object]]:
    tracked, maps = [], []
    if folder:
        texts = {path.parent: path.read_text() for path in sorted(folder.glob("cases/*/case.yaml"))}
        tracked = [case for case, text in texts.items() if "kind: track" in text and "learn:" not in text]
        maps = sorted(folder.glob("data/maps/*huge*/*.yaml"))
    yield script("speed", *tracked, *maps)
    yield script("live", *[case for case in tracked if case.name == "intel"])
    if not quick:
        yield from scores(folder) if folder else ()
        yield from map(script, SIMULATED)
        yield script("places")
        yield ["estimator-nodes", "trials", "navigation", "--count", 500]
        for source in ("auto", "mcl"):
            yield ["estimator-nodes", "trials", "door", "--count", 200, "--pose-from", source]
        yield script("long_run")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--quick", action="store_true")
    given, failed = parser.parse_args(), 0
    for command in commands(given.folder, given.quick):
        words = list(map(str, command))
        print("\n$", *words, flush=True)
        failed += subprocess.run(words).returncode != 0
    sys.exit(f"{failed} of the commands failed." if failed else 0)
