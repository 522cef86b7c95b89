"""`learn-dynamics`: from recordings to a dynamic map, and a picture of it."""

from __future__ import annotations

import dataclasses
import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from tqdm import tqdm

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.dynamic_file import save_dynamic_grid
from estimator_nodes.maps.dynamic_grid import DynamicGrid
from estimator_nodes.maps.dynamic_learning import PosedScan, Visit, learn
from estimator_nodes.output_files import PICTURE_METADATA, picture_path, refuse_existing, write_atomically
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.measurements import sensor_of
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.sonar import Echo
from estimator_nodes.tools.sessions import no_scan, paired, with_poses

_MAX_POINTS = 400  # of a scan
_SURE_SHARE, _SURE_RANGE = 0.7, 25.0  # of its range, and m, within which a laser would have seen anything
_MAX_PIXELS = 1500  # along a side of the picture


def learn_dynamics(
    bags: Sequence[Path],
    poses: Sequence[Path],
    map_path: Path,
    out: Path,
    parameters: LocalizerParameters,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the dynamic map to `out`, and its picture beside it. With no pose files, the localizer gives the poses."""
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise EstimatorError(f"{out}: a dynamic map's name ends in .yaml.")
    if out.resolve() == map_path.resolve():
        raise EstimatorError(f"{out}: is the map itself, which the dynamic map needs. Choose another name.")
    sessions = paired(bags, poses)
    refuse_existing(out, overwrite)
    picture = picture_path(out.with_name(f"{out.stem}.probabilities.png"), overwrite)
    localizer = Localizer.from_file(map_path, parameters)
    visits = [
        _read_visit(*session, localizer)
        for session in tqdm(sessions, "reading", unit=" bags", leave=False, disable=None)
    ]
    with tqdm(desc="learning", unit=" cells", leave=False, disable=None) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        model = learn(localizer.grid, visits, progress)
    drawn = _draw(model)
    save_dynamic_grid(model, out, overwrite)
    write_atomically(picture, drawn)
    changing = np.count_nonzero(np.abs(model.stationary - 0.5) < 0.45)
    scans = sum(len(visit.scans) for visit in visits)
    return {"sessions": len(visits), "scans": scans, "changing_cells": int(changing), "picture": str(picture)}


def _read_visit(bag_path: Path, poses_path: Path | None, localizer: Localizer) -> Visit:
    visit = Visit()
    for placed, pose in with_poses(bag_path, poses_path, localizer):
        stamp, sensor = placed.measurement.stamp, sensor_of(placed.measurement)
        if visit.wants(stamp, sensor) and not isinstance(placed.measurement, Echo):
            with suppress(SensorFault):
                visit.add(stamp, sensor, posed_scan(placed, pose, localizer))
    if not visit.scans:
        raise no_scan(bag_path, poses_path)
    return visit


def posed_scan(placed: Placed, pose: Pose, localizer: Localizer) -> PosedScan:
    """Beams with no return count as misses. Otherwise a thing with nothing behind it would seem never to leave."""
    points, scan = localizer.points(placed).thinned(localizer.grid.resolution / 2, _MAX_POINTS), placed.measurement
    empty = np.empty((0, 4))
    if isinstance(scan, Scan) and (none := scan.ranges >= scan.range_max).any():
        ranges = np.where(none, min(_SURE_SHARE * scan.range_max, _SURE_RANGE), np.nan)
        with suppress(SensorFault):
            ends = localizer.points(placed._replace(measurement=dataclasses.replace(scan, ranges=ranges)))
            empty = ends.thinned(0.0, _MAX_POINTS).rows
    return PosedScan(pose, np.vstack([points.rows, empty]), points.origin, len(empty))


def _draw(model: DynamicGrid) -> bytes:
    grid = model.grid
    stride = -(-max(grid.cells.shape) // _MAX_PIXELS)
    figure = Figure(figsize=(14, np.clip(1 + 6 * grid.height / grid.width, 3, 12)), constrained_layout=True)
    extent = (0, grid.width * grid.resolution, 0, grid.height * grid.resolution)
    titles = ("a free cell turns occupied", "an occupied cell turns free")
    for axes, chances, title in zip(figure.subplots(1, 2), (model.appear, model.vanish), titles, strict=True):
        image = axes.imshow(chances[::stride, ::stride], norm=LogNorm(1e-5, 0.5), origin="lower", extent=extent)
        axes.set(title=f"Chance that {title} in {model.time_step:g} s", xlabel="m from the grid's corner")
    figure.colorbar(image, ax=figure.axes, shrink=0.7)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120, metadata=PICTURE_METADATA)
    return png.getvalue()
