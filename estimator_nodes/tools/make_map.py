"""`map build` and `map update`: from recordings to a folder with a map, its trajectory and a report."""

from __future__ import annotations

import json
import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.calibration.findings import Finding
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import short_name
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.mapping import doubts, update
from estimator_nodes.mapping.mapper import Drive, Mapper
from estimator_nodes.mapping.occupancy import Counts
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.dynamic_file import load_dynamic_grid, save_dynamic_grid
from estimator_nodes.maps.dynamic_grid import DynamicGrid
from estimator_nodes.maps.grid import OccupancyGrid, UnusableMap
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.output_files import output_folder, refuse_existing
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.calibrate import corrections
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.report.map_page import Mark, render_map_report
from estimator_nodes.tools.trajectory import tum_line

_log = logging.getLogger(__name__)
_FILES = ("map.yaml", "map.png", "trajectory.tum", "dynamic.yaml", "summary.json", "report.html")
_CHANGES = {
    "gone": "a wall of {:.1f} m has gone",
    "new": "a wall of {:.1f} m is new",
    "floor": "{:.1f} m² of new floor",
}


class _Work:
    """What both commands do."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self.mapper = stack, Mapper()
        self.drives: list[Drive] = []
        self.findings: list[Finding] = []
        self.warnings: list[str] = []
        self.scans = 0

    def read(self, path: Path, given: LocalizerParameters, old: OccupancyGrid | None = None) -> None:
        bag = self._stack.enter_context(Bag(path))
        recording = Recording(bag, given)
        if {bag.types[topic] for topic in recording.sensor_topics} == {"Range"}:
            raise EstimatorError(f"{path}: has only sonar, which is too coarse to map with. Record a laser.")
        values, findings = corrections(recording, given)
        parameters = with_values(given, values)
        recording = Recording(bag, parameters) if values else recording

        def play() -> Iterator[Placed | None]:
            for placed in recording.play():
                if not placed or isinstance(placed.measurement, Scan if recording.has_laser else object):
                    yield placed

        try:
            self.drives.append(self.mapper.add(play, parameters, Localizer(old, parameters) if old else None))
        except EstimatorError as error:
            cause = recording.feed.problem or recording.feed.last_loss
            raise EstimatorError(" ".join(filter(None, [f"{path}: {error}", cause, *bag.warnings.values()]))) from None
        self.findings += [*recording.findings, *findings]
        self.warnings += bag.warnings.values()
        if (dropped := recording.feed.dropped) > 0.01 * len(self.drives[-1].rows):
            self.warnings.append(f"{path}: {dropped} scans could not be placed: {recording.feed.last_loss}.")
        if self.drives[-1].is_cut:
            self.warnings.append(f"{path}: its clock and its odometry jump back, so only the part before is used.")

    def draw(self, grid: OccupancyGrid, folder: Path) -> Counts:
        total = None
        with (folder / "trajectory.tum").open("w") as trajectory:
            for drive in self.drives:
                counts, written = Counts(grid), -np.inf
                for stamp, pose in self.mapper.draw(drive, counts):
                    if stamp > written:
                        trajectory.write(tum_line(stamp, pose))
                        written, self.scans = stamp, self.scans + 1
                if total:
                    update.add_later(total, counts)
                total = total or counts
        assert total
        return total

    def finish(self, title: str, grid: OccupancyGrid, marks: list[Mark], more: dict[str, Any], folder: Path) -> Any:
        mapper = self.mapper
        found = doubts.find_doubts(mapper.scans, mapper.poses, mapper.loops, grid)
        marks += [Mark("doubtful", doubts.TEXTS[one.kind], np.array(one.places)) for one in found]
        places = np.array(mapper.poses)[:, :2]
        ways = np.split(places, [index for index, scan in enumerate(mapper.scans) if scan.starts][1:])
        figures = {
            "scans": self.scans,
            "key_scans": len(places),
            "metres": round(sum(float(np.hypot(*np.diff(way, axis=0).T).sum()) for way in ways), 1),
            "loop_closures": len(mapper.loops),
        }
        summary = {"version": 1, **figures, **more}
        summary["doubts"] = [{"kind": one.kind, "place": one.places[len(one.places) // 2]} for one in found]
        summary["findings"] = [{"code": one.code, "message": one.message} for one in self.findings]
        if serious := sum(one.kind != "featureless" for one in found):
            self.warnings.append(f"the map is doubtful in {serious} places. Look at them in report.html.")
        for warning in [f"{one.code}: {one.message}" for one in self.findings] + self.warnings:
            _log.warning("%s", warning)
        save_grid(grid, folder / "map.yaml")
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        loops = [places[list(pair)] for pair in mapper.loops]
        page = render_map_report(title, grid, ways, loops, marks, figures, self.findings, self.warnings)
        (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
        return summary


def build_map(
    bag: Path, out: Path, parameters: LocalizerParameters, resolution: float = 0.05, overwrite: bool = False
) -> dict[str, Any]:
    if not 0.01 <= resolution <= 0.5:
        raise EstimatorError(f"--resolution {resolution:g} is not allowed. Use 0.01 to 0.5 metres a cell.")
    with ExitStack() as stack:
        folder, work = stack.enter_context(output_folder(out, _FILES, overwrite)), _Work(stack)
        work.read(bag, parameters)
        work.mapper.solve()
        grid = work.draw(work.mapper.blank_grid(resolution), folder).occupancy()
        return dict(work.finish(f"Map of {short_name(bag)}", grid, [], {}, folder))


def update_map(
    bags: Sequence[Path],
    map_path: Path,
    out: Path,
    parameters: LocalizerParameters,
    erase: Collection[int] | None = (),
    overwrite: bool = False,
) -> dict[str, Any]:
    """The bags go from the oldest to the newest. `erase` is as for `update.updated`."""
    as_saved = as_grid(load_map(map_path))
    old, dynamics = legible(as_saved), parameters.dynamic_map_file
    learned = load_dynamic_grid(Path(dynamics).expanduser(), as_saved) if dynamics else None
    doors = load_doors(Path(parameters.doors_file).expanduser()) if parameters.doors_file else []
    for name in _FILES:
        refuse_existing(out / name, overwrite)
    with ExitStack() as stack:
        folder, work = stack.enter_context(output_folder(out, _FILES, overwrite)), _Work(stack)
        try:
            for bag in bags:
                work.read(bag, with_values(parameters, {"filter": "auto"}), as_saved)
        except UnusableMap as error:
            raise EstimatorError(f"{map_path}: {error}") from None
        work.mapper.solve()
        counts = work.draw(work.mapper.blank_grid(old.resolution, old), folder)
        grid, changes = update.updated(old, counts, erase, _frozen(counts.grid, doors, learned))
        if unknown := {*(erase or ())} - {one.number for one in changes}:
            raise EstimatorError(
                f"--erase {min(unknown)}: no wall has that number. Take it from the report of a run without."
            )
        if learned:
            save_dynamic_grid(update.carried_over(learned, grid), folder / "dynamic.yaml")
        if kept := sum(one.kind == "kept" for one in changes):
            work.warnings.append(f"{kept} walls that the laser sees through were kept. See report.html, and --erase.")
        marks = [Mark(one.kind, _described(one), one.places) for one in changes]
        listed = [
            {"kind": one.kind, "place": one.places.mean(axis=0).round(2).tolist(), "size": round(one.size, 2)}
            | ({"number": one.number, "reason": one.reason} if one.number else {})
            for one in changes
        ]
        return dict(work.finish(f"Update of {short_name(map_path)}", grid, marks, {"changes": listed}, folder))


def _described(change: update.Change) -> str:
    if change.kind != "kept":
        return _CHANGES[change.kind].format(change.size)
    return f"a wall of {change.size:.1f} m stays: {update.REASONS[change.reason]}. To erase it: --erase {change.number}"


def _frozen(grid: OccupancyGrid, doors: Sequence[Door], learned: DynamicGrid | None) -> Array:
    """The cells in which a door swings, or things are known to come and go."""
    frozen = np.zeros(grid.cells.shape, bool)
    if learned:
        update.placed_on(frozen, learned.grid, grid)[:] = learned.moving
    for door in doors:
        reach = np.hypot(*(np.vstack([door.leaf(0.0), door.leaf(1.0)]) - door.hinge[:2]).T).max() + 0.1
        column, row = grid.to_cells(np.array(door.hinge[:2]))
        rows, columns = np.ogrid[: grid.height, : grid.width]
        frozen |= np.hypot(rows - row, columns - column) * grid.resolution < reach
    return frozen
