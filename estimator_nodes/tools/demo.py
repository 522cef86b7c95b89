"""The demo: the whole suite and the simulator as separate processes over DDS, watched from one more."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from estimator_nodes.evaluation.navigation_trials import MAX_ERROR, MAX_YAW_ERROR
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.bringup.observer import Observer
from estimator_nodes.output_files import output_folder
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import LaserParameters, Scan, clean_scan
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.office_robot import office_world
from estimator_nodes.tools.animation import animation
from estimator_nodes.tools.processes import running
from estimator_nodes.tools.report.page import render_report
from estimator_nodes.tools.report.reel import Reel
from estimator_nodes.tools.run_log import RunLog

_Note = Callable[[Localization, Pose | None, Placed], None]
_FILES = ("report.html", "summary.json", "nodes.log", "animation.gif")
_TIME_SCALE = 2.0  # at most, since simulated time waits for the nodes
_GOAL, _HOME = "north office", "dock"
_PATIENCE, _LONGEST = 40.0, 600.0  # s of wall time without a pose, and of simulated time in all


def demo(out: Path, seed: int = 0, overwrite: bool = False) -> bool:
    """Returns whether the robot found itself, pushed the door, pulled it on its way back, and touched nothing else."""
    plan.isolate()
    log, doors_file = RunLog(), shipped_file("maps", "office.doors.yaml")
    reel, doors = Reel(Surfaces(office.grid()), office.grid()), load_doors(doors_file)
    values = {"map_file": str(shipped_file("maps", "office.yaml")), "doors_file": str(doors_file), "random_seed": seed}
    graph = {"graph_file": str(shipped_file("maps", "office.graph.yaml"))}
    plans = plan.robot(values | graph, use_sim_time=True, arm=True, simulator={"time_scale": _TIME_SCALE})
    with output_folder(out, _FILES, overwrite) as folder:
        with (
            (folder / "nodes.log").open("w") as node_log,
            running(plans, node_log) as processes,
            Observer() as observer,
        ):
            note = partial(_note, log, reel, doors, observer)
            for goal in (_GOAL, _HOME):
                if failure := _watch(observer, processes, note, goal) or _judge(observer.scenes, goal):
                    break
        summary = {"version": 1, "succeeded": not failure, "failure": failure, "seed": seed, **log.summary()}
        if observer.scenes:
            summary |= {"seconds": observer.scenes[-1]["stamp"], "least_gap_m": round(_least_gap(observer.scenes), 3)}
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        if summary["scans"]:
            (folder / "animation.gif").write_bytes(animation(office_world(), doors, observer.scenes))
            title, warnings = f"A simulated errand to the {_GOAL}, seed {seed}", [failure] if failure else []
            page = render_report(title, reel.grid, log, reel, summary, warnings=warnings)
            (folder / "report.html").write_text(page, encoding="utf-8")
    print(
        f"The demo failed: {failure}. See {out / 'nodes.log'}" if failure else f"Report: {out / 'report.html'}",
        file=sys.stderr,
    )
    print(json.dumps(summary))
    return not failure


def _watch(observer: Observer, processes: dict[str, subprocess.Popen[bytes]], note: _Note, goal: str) -> str:
    """Send the goal, and follow the errand to its end. Returns what went wrong, if anything."""
    seen_at, shown, has_left = time.monotonic(), "", False
    while not (has_left and observer.navigation.startswith("arrived")):
        for result, truth, placed in observer.poll():
            seen_at = time.monotonic()
            note(result, truth, placed)
            has_left |= not observer.navigation.startswith(("idle", "arrived")) and bool(observer.navigation)
            if observer.navigation and not has_left:
                observer.send_goal(goal)
            if (now := f"{result.state.value}; {observer.navigation}") != shown:
                shown = now
                print(f"{result.stamp:5.1f} s: {now}", file=sys.stderr)
        if observer.navigation.startswith("failed"):
            return f"the navigator has {observer.navigation}"
        for name, process in processes.items():
            if process.poll() is not None:
                return f"the {name} exited with status {process.returncode}"
        if time.monotonic() - seen_at > _PATIENCE:
            return "no pose arrived; check that DDS may use the loopback interface"
        if observer.scenes and observer.scenes[-1]["stamp"] > _LONGEST:
            return f"the robot did not arrive in time, and is {observer.navigation}"
    return ""


def _note(
    log: RunLog,
    reel: Reel,
    doors: list[Door],
    observer: Observer,
    result: Localization,
    truth: Pose | None,
    placed: Placed,
) -> None:
    """The doors are shown as the simulator has them."""
    assert isinstance(placed.measurement, Scan)
    angles = observer.scenes[-1]["doors"] if observer.scenes else ()
    swung = [DoorEstimate(door, angle, 0.0, True) for door, angle in zip(doors, angles, strict=False)]
    measures = log.add(result, truth, observer.navigation)
    log.add_doors(result.stamp, swung)
    points = partial(clean_scan, placed.measurement, placed.base_from_sensor, LaserParameters())
    reel.add(result, points, measures, doors=swung, doing=observer.navigation)


def _least_gap(scenes: list[dict[str, Any]]) -> float:
    return float(min(scene["gap"] for scene in scenes))


def _judge(scenes: list[dict[str, Any]], goal: str) -> str:
    """By the simulator's truth."""
    off = office.PLACES[goal].inverse() @ Pose(*scenes[-1]["robot"])
    if off.distance > MAX_ERROR or abs(off.yaw) > MAX_YAW_ERROR:
        return f"the robot parked {100 * off.distance:.0f} cm and {math.degrees(abs(off.yaw)):.0f}° off its goal"
    if met := scenes[-1]["collision"]:
        return f"{met} collided"
    return "the robot touched something" if _least_gap(scenes) <= 0 else ""
