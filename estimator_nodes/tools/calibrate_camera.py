"""The camera's part of `calibrate`: height, pitch and roll from the floor, and the rest from walls and laser."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from estimator_nodes.calibration.camera_fit import CameraSetup
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.cameras import Camera
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.loading import Map
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.depth import LINK_FROM_OPTICAL
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.recording import Recording

_log = logging.getLogger(__name__)
_MAX_MEASUREMENTS, _MIN_WITNESSES = 30_000, 8
_ATTEMPTS = 3  # a wrong frame and a wrong unit each take one
_SHOWN = CameraSetup(0.025, 0.025, 0.008, 0.025, 0.012)  # deviations up to which a value counts as measured
_AXES = ("x", "y", "z", "roll", "pitch", "yaw")
_WALLS = "drive towards and along walls, and turn briskly both ways"


def camera_values(bag: Bag, world: Map, parameters: LocalizerParameters) -> Iterator[tuple[str, Any, str]]:
    """Names, values and remarks. `parameters` have the laser's calibration. Raises EstimatorError."""
    for _ in range(_ATTEMPTS):
        camera, mounts, wall_offset = _survey(bag, world, parameters)
        if not (fault := camera.misread):
            break
        cure: dict[str, object] = {"depth_range_scale": parameters.depth.range_scale * fault.scale}
        parameters = with_values(parameters, cure | (_mount_values(fault.mount) if fault.mount else {}))
        _log.warning("the file makes up for this: %s", fault)
    else:
        raise EstimatorError(f"{bag.path}: the camera cannot be calibrated: {camera.misread}")
    camera.watch.refine()
    fitted, depth = camera.watch.fitted, parameters.depth
    if fitted.witnesses < _MIN_WITNESSES or camera.watch.is_incoherent:
        raise EstimatorError(
            f"{bag.path}: too few of the camera's images fit the map where the laser has the robot. Check its "
            f"transform and CameraInfo, and record again: {_WALLS}. For the laser alone, give --sensors laser."
        )
    value, mount = fitted.value, _typical(mounts or [camera.placed.base_from_sensor])
    height = depth.floor_height + (mount.z - depth.floor_height) * (1 + value.stretch * bool(mounts))
    turned = Transform.from_angles(0, 0, 0, 0, 0, value.yaw) @ mount
    values = _mount_values(Transform(mount.x + value.x, mount.y + value.y, height, *turned[3:]))
    values |= {"depth_stamps_late": value.late, "depth_range_scale": depth.range_scale * (1 + value.stretch)}
    names = ("depth_mount_x", "depth_mount_y", "depth_mount_yaw", "depth_stamps_late", "depth_range_scale")
    remarks = {
        name: f"± {sigma:.4f} {unit}".strip() if sigma <= most else f"only roughly shown by this drive: {_WALLS}"
        for name, sigma, most, unit in zip(names, fitted.sigma, _SHOWN, ("m", "m", "rad", "s", ""), strict=True)
    }
    yield from (("depth_mount_given", True, ""), ("depth_mount_frame", camera.placed.measurement.frame, ""))
    for name in (*(f"depth_mount_{axis}" for axis in _AXES), *names[3:]):
        number = float(f"{values[name]:.5g}") if name == "depth_range_scale" else round(values[name], 4) + 0.0
        yield name, number, remarks.get(name, "from the floor" if mounts else "as tf has it: no floor was seen")
    yield "wall_offset", round(wall_offset, 4) + 0.0, "m, of this map, as the laser sees it"


def _survey(bag: Bag, world: Map, parameters: LocalizerParameters) -> tuple[Camera, list[Transform], float]:
    """Also returns the mount at each image, from when the floor was first seen, and the walls' offset."""
    localizer, recording, mounts = Localizer(world, parameters), Recording(bag, parameters), []
    localizer.cameras.expects_laser = localizer.cameras.thorough = True
    camera: Camera | None = None
    for placed in islice(recording.play(), _MAX_MEASUREMENTS):
        if placed is None:
            localizer.rewind()
            continue
        localizer.observe(placed)
        if isinstance(placed.measurement, DepthImage):
            camera = camera or localizer.cameras.of(placed)
            if camera is localizer.cameras.of(placed) and camera.floor.has_seen_floor:
                mounts.append(camera.placed.base_from_sensor)
    if camera is None:
        cause = next(iter(recording.unreadable), f"{recording.feed.problem or recording.feed.last_loss}.")
        raise EstimatorError(f"{bag.path}: no depth image could be used: {cause}")
    return camera, mounts, localizer.beams.target.depth


def _typical(mounts: list[Transform]) -> Transform:
    """They differ little, so the median of each component serves."""
    return Transform(*np.median(mounts, axis=0).tolist()).normalized() or mounts[-1]


def _mount_values(base_from_optical: Transform) -> dict[str, Any]:
    link = base_from_optical @ LINK_FROM_OPTICAL.inverse()
    values = zip(_AXES, (*link[:3], *link.angles()), strict=True)
    return {"depth_mount_given": True} | {f"depth_mount_{axis}": value for axis, value in values}
