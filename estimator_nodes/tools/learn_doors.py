"""`map learn-doors`: from recordings to a doors file, and a picture of it."""

from __future__ import annotations

import io
import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tqdm import tqdm

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Motion
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.mapping.doors.handle import HEIGHTS, agreed, lever_in
from estimator_nodes.mapping.doors.learning import Learned, learn
from estimator_nodes.mapping.doors.views import View
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import save_doors
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.output_files import PICTURE_METADATA, picture_path, refuse_existing, write_atomically
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.settings import DEPTH_TOPIC
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.sessions import no_scan, paired, with_poses

_log = logging.getLogger(__name__)
_MAX_VIEWS, _MAX_POINTS = 50_000, 1100  # in all, and of a scan
_EVERY = (0.15, 1.0)  # m or rad, or else s, between two views
_NO_RETURN = 30.0  # m
_SAME_TIME, _CAMERA_REACH = 0.15, 2.0  # s between an image and a view; m within which a lever shows
_MAX_PIXELS, _CLOSE_UPS = 1500, 24


class _Source(NamedTuple):
    """Of a view."""

    bag: Path
    stamp: float
    odom_from_sensor: Pose


def learn_doors(
    bags: Sequence[Path],
    poses: Sequence[Path],
    map_path: Path,
    out: Path,
    parameters: LocalizerParameters,
    handle: tuple[float, float],
    use_camera: bool = True,
    overwrite: bool = False,
) -> dict[str, Any]:
    """`handle` is its distance from the leaf's edge and its height, for doors at which no camera shows it."""
    picture = out.with_name(f"{out.stem}.doors.png" if not out.stem.endswith("doors") else f"{out.stem}.png")
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise EstimatorError(f"{out}: a doors file's name ends in .yaml.")
    if out.resolve() == map_path.resolve():
        raise EstimatorError(f"{out}: is the map itself. Choose another name.")
    if not (0.02 <= handle[0] <= 0.4 and 0.3 <= handle[1] <= 2):
        raise EstimatorError("--handle-from-edge must be 0.02 to 0.4, and --handle-height 0.3 to 2, in metres.")
    sessions = paired(bags, poses)
    refuse_existing(out, overwrite)
    picture = picture_path(picture, overwrite)
    localizer = Localizer.from_file(map_path, with_values(parameters, {"doors_file": "", "filter": "auto"}))
    views, sources = list[View](), list[_Source]()
    for bag, poses_path in tqdm(sessions, "reading", unit=" bags", leave=False, disable=None):
        _read_views(bag, poses_path, localizer, views, sources)
    found = learn(views, localizer.grid, handle)
    if not found:
        raise EstimatorError(
            "no door was seen in two positions, so nothing was written. "
            "Face each door from within 2 m, once while it is shut and once while it is half open."
        )
    levers: dict[str, list[Floats]] = {one.door.name: [] for one in found}
    for bag in bags if use_camera else ():
        _read_levers(bag, parameters, found, sources, levers)
    doors, listed = [], []
    for door, sightings in found:
        point, angles = agreed(levers[door.name]), [angle for _, angle in sightings.values()]
        doors.append(replace(door, model=replace(door.model, handle=point)) if point else door)
        listed.append(
            {
                "name": door.name,
                "hinge": np.round(door.hinge, 4).tolist(),
                "mirrored": door.mirrored,
                "length_m": round(float(door.model.leaf[:, 0].max()), 4),
                "scans": len(sightings),
                "angles_seen": np.round([min(angles), max(angles)], 2).tolist(),
                "handle": "seen" if point else "assumed",
            }
        )
    drawn, assumed = _draw(localizer.grid, doors, found, views), [d["name"] for d in listed if d["handle"] != "seen"]
    note = f"The handle of {', '.join(map(str, assumed))} is assumed. Measure it before an arm opens the door."
    save_doors(doors, out, "Written by map learn-doors. Metres and radians." + f"\n{note}" * bool(assumed))
    write_atomically(picture, drawn)
    if assumed:
        _log.warning("%s", note)
    return {"doors": listed, "picture": str(picture)}


def _read_views(bag: Path, poses: Path | None, localizer: Localizer, views: list[View], sources: list[_Source]) -> None:
    last: dict[str, tuple[float, Pose]] = {}
    for placed, pose in with_poses(bag, poses, localizer):
        if not isinstance(scan := placed.measurement, Scan):
            continue
        stamp, before = last.get(scan.frame, (-math.inf, pose))
        if Motion(before.step_to(pose), 0.0).size < _EVERY[0] and scan.stamp - stamp < _EVERY[1]:
            continue
        ranges = np.where(scan.ranges >= scan.range_max, _NO_RETURN, scan.ranges)
        with suppress(SensorFault):
            points = localizer.points(placed._replace(measurement=replace(scan, ranges=ranges, range_max=math.inf)))
            xy, mount = points.xy[:: 1 + len(points) // _MAX_POINTS] - points.origin, Pose(*points.origin)
            views.append(View(pose @ mount, xy.astype(np.float32)))
            sources.append(_Source(bag, scan.stamp, placed.odom_from_base @ mount))
            last[scan.frame] = (scan.stamp, pose)
        if len(views) > _MAX_VIEWS:
            raise EstimatorError(f"{bag}: the drives are too long, at over {_MAX_VIEWS:,} views. Give fewer at once.")
    if not last:
        raise no_scan(bag, poses)


def _read_levers(
    path: Path,
    parameters: LocalizerParameters,
    found: list[Learned],
    sources: list[_Source],
    levers: dict[str, list[Floats]],
) -> None:
    """A second pass, since only now it is known which images matter, and exactly where they were taken."""
    wanted = [(sources[k], one.door, *seen) for one in found for k, seen in one.sightings.items()]
    wanted = [one for one in wanted if one[0].bag == path]
    with Bag(path) as bag:
        if not wanted or not (parameters.depth_topic or any("depth" in topic for topic in bag.topics("Image"))):
            return
        try:
            recording = Recording(bag, with_values(parameters, {"depth_topic": parameters.depth_topic or DEPTH_TOPIC}))
        except EstimatorError as error:
            _log.warning("the camera is not used: %s", error)
            return
        for placed in recording.play():
            if placed and isinstance(image := placed.measurement, DepthImage):
                for one in [one for one in wanted if abs(one[0].stamp - image.stamp) < _SAME_TIME]:
                    wanted.remove(one)
                    if (lever := _lever(image, placed, *one)) is not None:
                        levers[one[1].name].append(lever)


def _lever(
    image: DepthImage, placed: Placed, source: _Source, door: Door, hinge_from_sensor: Pose, angle: float
) -> Floats | None:
    depths = image.pixels * image.unit
    rows, columns = np.nonzero((depths > 0) & (depths < _CAMERA_REACH))
    rays, mount = image.intrinsics.rays(columns.astype(float), rows.astype(float)), placed.base_from_sensor.matrix()
    points = (rays * depths[rows, columns, None]) @ mount[:, :3].T + mount[:, 3]
    points = points[(points[:, 2] > HEIGHTS[0]) & (points[:, 2] < HEIGHTS[1])]
    leaf_from_base = (
        Pose(yaw=-door.flip[1] * angle) @ hinge_from_sensor @ source.odom_from_sensor.step_to(placed.odom_from_base)
    )
    points[:, :2] = leaf_from_base.apply(points[:, :2]) * door.flip
    return lever_in(points, door.model, leaf_from_base.y * door.flip[1] < 0)


def _draw(grid: OccupancyGrid, doors: list[Door], found: list[Learned], views: list[View]) -> bytes:
    """The map, and below it each door in its hinge's frame with the scans that were fitted."""
    rows = -(-min(len(doors), _CLOSE_UPS) // 4)
    figure = Figure(figsize=(14, 8 + 3 * rows), constrained_layout=True)
    cells = figure.add_gridspec(1 + rows, 4, height_ratios=[8] + [3] * rows)
    whole = figure.add_subplot(cells[0, :], aspect="equal", xlabel="m")
    walls = grid.to_map(*np.nonzero(grid.occupied)[::-1])
    whole.plot(*walls[:: 1 + len(walls) // _MAX_PIXELS**2].T, "s", color="0.6", markersize=1.5)
    for number, (door, (_, sightings)) in enumerate(zip(doors, found, strict=True)):
        _draw_door(whole, door)
        whole.annotate(door.name, door.hinge[:2], (4, -12), textcoords="offset points")
        if number < _CLOSE_UPS:
            axes = figure.add_subplot(cells[1 + number // 4, number % 4], aspect="equal", title=door.name)
            points = np.vstack([pose.apply(views[k].xy) for k, (pose, _) in sightings.items()])
            axes.plot(*points.T, ".", color="0.6", markersize=1)
            _draw_door(axes, replace(door, hinge=Pose()))
            axes.set(xlim=door.region[::2], ylim=door.region[1::2])
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110, metadata=PICTURE_METADATA)
    return png.getvalue()


def _draw_door(axes: Axes, door: Door) -> None:
    for polygon in door.fixed():
        axes.fill(*polygon.T, fill=False, color="tab:blue")
    axes.fill(*door.leaf(0.0).T, fill=False, color="tab:red")
    swing = [door.leaf(angle)[2] for angle in np.linspace(*door.model.angle_range, 20)]
    axes.plot(*np.array([*swing, door.hinge[:2]]).T, ":", color="tab:red")
    axes.plot(*door.map_from_leaf(0.0).apply(np.array(door.leaf_from_handle()[:2])), "o", color="tab:green", ms=4)
