"""Localizing a recording."""

from __future__ import annotations

import json
import logging
import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, TextIO

from estimator_nodes.calibration.findings import Finding
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import output_folder
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.sonar import Echo
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.run_log import RunLog, scan_on_map
from estimator_nodes.tools.trajectory import Trajectory, tum_line

_log = logging.getLogger(__name__)
_NO_PLACE = "the search found no place for them: they have too few returns, or fit nowhere. Give --initial-pose."
_OUT_OF_ORDER = "their stamps did not rise. Check the driver's clock."
_MOST_REASONS = 5
_FEW = 0.01  # share of the scans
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
        localizer.checks.base_frame = recording.feed.frames.base_frame_id
        log, seconds, faults, written = RunLog(), 0.0, 0, -math.inf
        skipped = Counter[str]()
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
                if isinstance(placed.measurement, Echo) and not result:
                    continue
                if recording.has_laser and not isinstance(placed.measurement, Scan):
                    continue
                if not result:
                    skipped[localizer.fault or _NO_PLACE] += 1
                elif result.stamp <= written:
                    skipped[_OUT_OF_ORDER] += len(recording.sensor_topics) == 1
                else:
                    written = result.stamp
                    _write(result, trajectory, status)
                    if doors := localizer.filter.doors():
                        _write_doors(result.stamp, doors, folder / "doors.csv")
                        log.add_doors(result.stamp, doors)
                    log.add(result, truth.at(result.stamp) if truth else None)
                    if report:
                        log.scans.offer(partial(scan_on_map, localizer, result.map_from_base))

        feed = recording.feed
        summary = {"version": 1, "filter": parameters.filter, "seed": parameters.random_seed, **log.summary()}
        skipped[f"{feed.problem or feed.last_loss}. Check the clocks and tf."] = feed.dropped + feed.waiting
        skipped = +skipped + recording.unreadable
        if not summary["scans"]:
            cause = " ".join(
                [max(skipped, key=skipped.__getitem__, default="Check --start and --duration."), *bag.warnings.values()]
            )
            raise EstimatorError(f"{bag_path}: no scan on {', '.join(recording.sensor_topics)} could be used: {cause}")
        findings = [
            *recording.findings,
            *localizer.findings,
            *_of_the_run(summary, skipped, localizer, localizer.fault * (2 * faults > summary["scans"])),
        ]
        summary |= {
            "filter_seconds": round(seconds + recording.seconds, 6),
            "skipped_scans": sum(skipped.values()),
            "skipped_because": dict(skipped.most_common(_MOST_REASONS)),
            "findings": [{"code": finding.code, "message": finding.message} for finding in findings],
        }
        warnings = [f"{finding.code}: {finding.message}" for finding in findings] + list(bag.warnings.values())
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


def _of_the_run(summary: dict[str, Any], skipped: Counter[str], localizer: Localizer, fault: str) -> Iterator[Finding]:
    count = sum(skipped.values())
    if count > max(_FEW * (count + summary["scans"]), 1):
        reasons = " ".join(f"{number}: {why}" for why, number in skipped.most_common(_MOST_REASONS))
        yield Finding("scans_skipped", f"{count} of {count + summary['scans']} scans gave no pose. {reasons}")
    if not summary["tracking_share"]:
        stops = [finding.code for finding in localizer.findings if finding.stops]
        if stops or fault:
            cause = f"See the finding `{stops[0]}`." if stops else fault
        elif summary["searching_share"] > summary["lost_share"]:
            cause = "Several places fit alike, or none well. Give --initial-pose, or drive on to where they differ."
        else:
            cause = "The scans fit nowhere. Check that this is the map of that place, its resolution, and the mount."
        yield Finding("never_tracking", f"no pose was ever confirmed. {cause}")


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
