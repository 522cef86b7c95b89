"""Every simulated figure of docs/benchmarks.md. It takes some hours on two cores; --quick runs only those of speed."""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
QUICK = ("speed", "live", "report")
OTHERS = ("places", "changing_maps", "calibration", "cgr_against_mcl", "dml_experiments", "search_cost", "depth_speed")
OTHERS += ("sensor_fusion", "camera_faults", "doors", "navigation", "long_run", "large_site", "mapping")
OTHERS += ("working_day", "kills")


def commands(quick: bool) -> Iterator[list[str]]:
    for name in QUICK if quick else QUICK + OTHERS:
        yield [sys.executable, str(HERE / f"{name}.py")]
    if not quick:
        yield ["estimator-nodes", "trials", "navigation", "--count", "500"]
        yield ["estimator-nodes", "trials", "dock", "--count", "100"]
        for swing in ("push", "pull"):
            yield ["estimator-nodes", "trials", "door", "--swing", swing, "--count", "200"]
            for arm in ("tiago", "panda", "ur5"):
                yield ["estimator-nodes", "trials", "door", "--swing", swing, "--arm", arm, "--count", "30"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    failed = 0
    for command in commands(parser.parse_args().quick):
        print("\n$", *command, flush=True)
        failed += subprocess.run(command).returncode != 0
    sys.exit(f"{failed} of the commands failed." if failed else 0)
