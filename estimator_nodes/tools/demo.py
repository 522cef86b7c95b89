"""The demo: the simulator and the localizer as separate processes over DDS, watched from a third."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from estimator_nodes.files import output_folder
from estimator_nodes.nodes import plan
from estimator_nodes.nodes.observer import READY_TOPIC, Observer
from estimator_nodes.perception.laser import LaserParameters, Scan, clean_scan
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import PERIOD, follow
from estimator_nodes.tools.processes import running
from estimator_nodes.tools.report import render_report
from estimator_nodes.tools.run_log import RunLog

_FILES = ("report.html", "summary.json", "nodes.log")
_TIME_SCALE = 4.0
_PATIENCE = 30.0  # s of wall time without a pose
_MOST_RMSE, _LEAST_TRACKING = 0.05, 0.9


def demo(out: Path, seed: int = 0, overwrite: bool = False) -> bool:
    """Returns whether the localizer followed the robot."""
    plan.isolate()
    duration = PERIOD * sum(1 for _ in follow(office.START, office.TOUR))
    log = RunLog()
    with output_folder(out, _FILES, overwrite) as folder:
        office.save_maps(folder)
        plans = plan.simulation({"random_seed": seed, "time_scale": _TIME_SCALE, "wait_for_pose": READY_TOPIC})
        values = {"map_file": str(folder / "office.yaml"), "random_seed": seed}
        plans += plan.localization(values, use_sim_time=True)
        with (
            (folder / "nodes.log").open("w") as node_log,
            running(plans, node_log) as processes,
            Observer() as observer,
        ):
            failure = _watch(observer, processes, duration, log)

        figures = log.summary()
        if not failure and figures["tracking_share"] < _LEAST_TRACKING:
            failure = f"the localizer was tracking for less than {_LEAST_TRACKING:.0%} of the tour"
        if not failure and figures.get("rmse_m", math.inf) > _MOST_RMSE:
            failure = f"the error was above {_MOST_RMSE} m"
        summary = {"version": 1, "succeeded": not failure, "failure": failure, "seed": seed, **figures}
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        if figures["scans"]:
            page = render_report(
                "A simulated tour of the office", office.grid(), log, summary, [failure] if failure else []
            )
            (folder / "report.html").write_text(page, encoding="utf-8")
    print(
        f"The demo failed: {failure}. See {out / 'nodes.log'}" if failure else f"Report: {out / 'report.html'}",
        file=sys.stderr,
    )
    print(json.dumps(summary))
    return not failure


def _watch(observer: Observer, processes: dict[str, subprocess.Popen[bytes]], duration: float, log: RunLog) -> str:
    """Follow the tour to its end. Returns what went wrong, if anything."""
    seen_at, first, shown = time.monotonic(), None, -1
    while not observer.finished:
        for result, truth, placed in observer.poll():
            assert isinstance(placed.measurement, Scan)
            seen_at, first = time.monotonic(), first or result.stamp
            log.add(result, truth)
            points = clean_scan(placed.measurement, placed.base_from_sensor, LaserParameters())
            log.scans.offer(partial(result.map_from_base.apply, points.xy))
            if truth and (tenth := int(10 * (result.stamp - first) / duration)) > shown:
                shown = tenth
                error = 100 * (truth.inverse() @ result.map_from_base).distance
                print(f"{result.stamp:5.1f} s: {result.state.value}, {error:.1f} cm off", file=sys.stderr)
        for name, process in processes.items():
            if process.poll() is not None:
                return f"the {name} exited with status {process.returncode}"
        if time.monotonic() - seen_at > _PATIENCE:
            return "no pose arrived; check that DDS may use the loopback interface"
    return ""
