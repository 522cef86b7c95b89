"""Localizing a recording."""

from __future__ import annotations

import json
import logging
import math
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, TextIO

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import output_folder
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.run_log import RunLog
from estimator_nodes.tools.trajectory import Trajectory, tum_line

_log = logging.getLogger(__name__)
_FILES = (
    "trajectory.tum",
    "status.csv",
    "doors.csv",
    "current_map.yaml",
    "current_map.png",
    "summary.json",
    "report.html",
)


def replay(
    bag_path: Path,
    map_path: Path,
    out: Path,
    parameters: LocalizerParameters | None = None,
    *,
    start: float = 0.0,
    duration: float = math.inf,
    truth_path: Path | None = None,
    report: bool = True,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the trajectory, status, summary and report into `out`, or nothing at all. Returns the summary."""
    parameters = parameters or LocalizerParameters()
    with output_folder(out, _FILES, overwrite) as folder, Bag(bag_path) as bag:
        truth = Trajectory.load(truth_path) if truth_path else None
        recording = Recording(bag, parameters)
        localizer = Localizer.from_file(map_path, parameters)
        log, seconds, faults, written = RunLog(), 0.0, 0, -math.inf
        with (folder / "trajectory.tum").open("w") as trajectory, (folder / "status.csv").open("w") as status:
            status.write("stamp,state,var_x,cov_xy,var_y,var_yaw\n")
            for placed in recording.play(start, duration):
                if placed is None:
                    localizer.rewind()
                    written = -math.inf
                    continue
                began = perf_counter()
                result = localizer.observe(placed)
                seconds += perf_counter() - began
                faults += bool(localizer.fault)
                # Beside a laser, other sensors add no rows. Stamps only rise, as TUM's readers expect.
                if (
                    result
                    and result.stamp > written
                    and (isinstance(placed.measurement, Scan) or not recording.has_laser)
                ):
                    written = result.stamp
                    _write(result, trajectory, status)
                    if doors := localizer.filter.doors():
                        _write_doors(result.stamp, doors, folder / "doors.csv")
                        log.add_doors(result.stamp, doors)
                    log.add(result, truth.at(result.stamp) if truth else None)
                    if report:
                        log.scans.offer(partial(_on_map, localizer, result.map_from_base))

        feed = recording.feed
        summary = {"version": 1, "filter": parameters.filter, "seed": parameters.random_seed, **log.summary()}
        summary |= {
            "filter_seconds": round(seconds + recording.seconds, 6),
            "skipped_scans": feed.dropped + feed.waiting,
        }
        if not summary["scans"]:
            cause = (
                localizer.fault
                or next(iter(recording.unreadable), "")
                or (f"{feed.problem}. Check the clocks and tf." if feed.problem else "Check --start and --duration.")
            )
            cause = " ".join([cause, *bag.warnings.values()])
            raise EstimatorError(f"{bag_path}: no scan on {', '.join(recording.sensor_topics)} could be used: {cause}")
        warnings = list(bag.warnings.values())
        warnings += [f"{count} messages were passed over: {why}" for why, count in recording.unreadable.most_common(3)]
        if summary["skipped_scans"]:
            warnings.append(f"{summary['skipped_scans']} scans had no transform at their stamp and were skipped.")
        if faults:
            warnings.append(f"{faults} scans held no usable reading, so odometry alone moved the pose.")
        if truth and "rmse_m" not in summary:
            warnings.append(f"{truth_path} has no pose at any scan's stamp. Check that its stamps are seconds.")
        for warning in warnings:
            _log.warning("%s", warning)
        if current := localizer.filter.current_map():
            save_grid(current, folder / "current_map.yaml")
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        if report:
            from estimator_nodes.tools.report import render_report  # matplotlib is slow to import

            sources = {"bag": bag_path, "map": map_path, "topics": ", ".join(recording.sensor_topics)}
            sources["frames"] = f"{feed.frames.odom_frame_id} -> {feed.base_frame}"
            page = render_report(
                f"Replay of {bag_path.resolve().name}", current or localizer.world, log, sources | summary, warnings
            )
            (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return summary


def _write(result: Localization, trajectory: TextIO, status: TextIO) -> None:
    trajectory.write(tum_line(result.stamp, result.map_from_base))
    (xx, xy, _), (_, yy, _), (_, _, yaw) = result.covariance.tolist()
    status.write(f"{result.stamp:.6f},{result.state.value},{xx:.6g},{xy:.6g},{yy:.6g},{yaw:.6g}\n")


def _write_doors(stamp: float, doors: list[DoorEstimate], path: Path) -> None:
    """Only doors that are being followed get a row."""
    with path.open("a", encoding="utf-8") as file:
        if not file.tell():
            file.write("stamp,name,angle,sigma\n")
        file.writelines(
            f"{stamp:.6f},{door.name},{angle:.6f},{sigma:.6g}\n" for door, angle, sigma, near in doors if near
        )


def _on_map(localizer: Localizer, map_from_base: Pose) -> Floats:
    try:
        return map_from_base.apply(localizer.last_points().thinned(0.02, 400).xy)
    except SensorFault:
        return np.empty((0, 2))
