"""Localizing a recording."""

from __future__ import annotations

import json
import logging
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, TextIO

from estimator_nodes.calibration.findings import Finding
from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.scan_error import ScanError
from estimator_nodes.files import short_name
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.output_files import output_folder, protecting_inputs
from estimator_nodes.parameters import declarations
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.sonar import Echo
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.out_bag import OutBag, bag_writer
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.report.reel import Reel
from estimator_nodes.tools.run_log import RunLog
from estimator_nodes.tools.trajectory import Trajectory, tum_line

_log = logging.getLogger(__name__)
_NO_PLACE = "the search found no place for them: they have too few returns, or fit nowhere. Give --initial-pose."
_OUT_OF_ORDER = "their stamps did not rise. Check the driver's clock."
_MAX_REASONS = 5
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
    out_bag: Path | None = None,
) -> dict[str, Any]:
    """Write the trajectory, status, summary and report into `out`, or nothing at all. Returns the summary."""
    parameters = parameters or LocalizerParameters()
    if report:
        from estimator_nodes.tools.report.page import render_report  # plotly is slow to import, and may be missing
    with protecting_inputs(), ExitStack() as stack:
        bag, truth = stack.enter_context(Bag(bag_path)), Trajectory.load(truth_path) if truth_path else None
        localizer = Localizer.from_file(map_path, parameters)
        folder = stack.enter_context(output_folder(out, _FILES, overwrite))
        writer = stack.enter_context(bag_writer(out_bag, bag.path, overwrite)) if out_bag else None
        run = _Run(Recording(bag, parameters), localizer)
        log, frames = RunLog(), run.recording.feed.frames
        as_mapped = Surfaces(legible(localizer.grid)) if parameters.dynamic_map_file else localizer.surfaces
        reel, fit = Reel(as_mapped, localizer.grid) if report else None, ScanError(as_mapped)
        names = (parameters.global_frame_id, frames.odom_frame_id, frames.base_frame_id)
        copy = OutBag(writer, localizer.grid, names) if writer else None
        with (folder / "trajectory.tum").open("w") as trajectory, (folder / "status.csv").open("w") as status:
            status.write("stamp,state,var_x,cov_xy,var_y,var_yaw\n")
            for result, placed in run.rows(start, duration):
                _write(result, trajectory, status)
                if doors := localizer.filter.doors():
                    _write_doors(result.stamp, doors, folder / "doors.csv")
                    log.add_doors(result.stamp, doors)
                points, scan_error = cache(localizer.last_points), None
                if fit.is_due(result.stamp):
                    with suppress(SensorFault):
                        scan_error = fit.add(result.stamp, result.map_from_base, points())
                measures = log.add(result, truth.at(result.stamp) if truth else None, scan_error=scan_error)
                if reel:
                    reel.add(result, points, measures, localizer.filter.alternatives, doors)
                if copy:
                    copy.add(result, placed, points)

        figures = {"version": 1, "filter": parameters.filter, "seed": parameters.random_seed, **log.summary()}
        skipped, topics = run.skipped, ", ".join(run.recording.sensor_topics)
        if not figures["scans"]:
            cause = max(skipped, key=skipped.__getitem__, default="Check --start and --duration.")
            raise EstimatorError(
                " ".join([f"{bag_path}: no scan on {topics} could be used:", cause, *bag.warnings.values()])
            )
        findings, warnings = run.findings(figures), list[str]()
        figures["scan_error_m"] = None if fit.rms is None else round(fit.rms, 6)
        figures |= {"filter_seconds": round(run.seconds, 6), "skipped_scans": sum(skipped.values())}
        summary = figures | {
            "skipped_because": dict(skipped.most_common(_MAX_REASONS)),
            "findings": [{"code": finding.code, "message": finding.message} for finding in findings],
            "bag": str(bag_path.resolve()),
            "map": str(map_path.resolve()),
            "parameters": _plain_values(parameters),
        }
        if run.faults:
            warnings.append(f"{run.faults} scans held no usable reading, so odometry alone moved the pose.")
        if truth and "rmse_m" not in summary:
            warnings.append(f"{truth_path} has no pose at any scan's stamp. Check that its stamps are seconds.")
        for warning in [f"{finding.code}: {finding.message}" for finding in findings] + warnings:
            _log.warning("%s", warning)
        if current := localizer.filter.current_map():
            save_grid(current, folder / "current_map.yaml")
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        if reel:
            facts = {"bag": bag_path, "map": map_path, "topics": topics, "frames": " -> ".join(names)} | figures
            title = f"Replay of {short_name(bag_path)} with {parameters.filter}, in {short_name(out)}"
            page = render_report(
                title, localizer.world, log, reel, facts, findings, [*bag.warnings.values(), *warnings]
            )
            (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return summary


def _plain_values(parameters: LocalizerParameters) -> dict[str, object]:
    return {name: list(value) if isinstance(value, tuple) else value for name, _, value in declarations(parameters)}


class _Run:
    """`seconds` is all time from raw scan to pose, and `skipped` counts the scans that gave none, by reason."""

    def __init__(self, recording: Recording, localizer: Localizer) -> None:
        self.recording, self.localizer = recording, localizer
        localizer.checks.base_frame = recording.feed.frames.base_frame_id
        localizer.cameras.expects_laser = recording.has_laser
        self.seconds, self.faults, self.skipped = 0.0, 0, Counter[str]()

    def rows(self, start: float, duration: float) -> Iterator[tuple[Localization, Placed]]:
        """Beside a laser, other sensors add no rows. Stamps only rise, as TUM's readers expect."""
        recording, localizer, written = self.recording, self.localizer, -math.inf
        for placed in recording.play(start, duration):
            if placed is None:
                localizer.rewind()
                written = -math.inf
                continue
            began = perf_counter()
            result = localizer.observe(placed)
            self.seconds += perf_counter() - began
            self.faults += bool(localizer.fault)
            if isinstance(placed.measurement, Echo) and not result:
                continue
            if recording.has_laser and not isinstance(placed.measurement, Scan):
                continue
            if not result:
                self.skipped[localizer.fault or _NO_PLACE] += 1
            elif result.stamp <= written:
                self.skipped[_OUT_OF_ORDER] += len(recording.sensor_topics) == 1
            else:
                written = result.stamp
                yield result, placed
        feed = recording.feed
        self.skipped[f"{feed.problem or feed.last_loss}. Check the clocks and tf."] = feed.dropped + feed.waiting
        self.skipped += recording.unreadable
        self.seconds += recording.seconds

    def findings(self, figures: dict[str, Any]) -> list[Finding]:
        fault = self.localizer.fault * (2 * self.faults > figures["scans"])
        of_the_run = _of_the_run(figures, self.skipped, self.localizer, fault)
        return [*self.recording.findings, *self.localizer.findings, *of_the_run]


def _of_the_run(summary: dict[str, Any], skipped: Counter[str], localizer: Localizer, fault: str) -> Iterator[Finding]:
    count = sum(skipped.values())
    if count > max(_FEW * (count + summary["scans"]), 1):
        reasons = " ".join(f"{number}: {why}" for why, number in skipped.most_common(_MAX_REASONS))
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
