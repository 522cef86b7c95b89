"""A depth camera's parameters, the walls that it localizes by, and the floor that it can see."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.parameters import group, parameter
from estimator_nodes.perception.depth_image import DepthImage, Intrinsics
from estimator_nodes.perception.feed import Measurement
from estimator_nodes.perception.planes import PlaneParameters
from estimator_nodes.perception.points import Points
from estimator_nodes.perception.volume import flatten, with_normals

LINK_FROM_OPTICAL = Transform(qx=-0.5, qy=0.5, qz=-0.5, qw=0.5)  # REP 103: x forward, against z forward
MIN_DEPTH, FLOOR_RANGE = 0.6, 3.0  # m from which any camera measures, and within which the floor must give a reading
_WALL_HEIGHTS = (0.15, 1.8)  # m
_WALL_SAMPLES = (80, 160)  # rows and columns


@dataclass(frozen=True)
class CameraMountParameters:
    given: bool = parameter(False, "Take the camera's mount from these parameters, and not from tf.")
    frame: str = parameter("", "The images' frame for which they, the scale and the delay hold. Empty: any.")
    x: float = parameter(0.0, "Where it sits on the base.", "m", -50, 50)
    y: float = parameter(0.0, "Where it sits on the base.", "m", -50, 50)
    z: float = parameter(0.0, "Where it sits on the base.", "m", -50, 50)
    roll: float = parameter(0.0, "About its line of sight. 0: upright.", "rad", -6.2832, 6.2832)
    pitch: float = parameter(0.0, "How far it looks down.", "rad", -6.2832, 6.2832)
    yaw: float = parameter(0.0, "How far it looks to the left.", "rad", -6.2832, 6.2832)

    def holds_for(self, measurement: Measurement) -> bool:
        return isinstance(measurement, DepthImage) and frame_name(self.frame) in ("", measurement.frame)

    def of(self, measurement: Measurement) -> Transform | None:
        """`base_from_optical`, if it is given for this one."""
        return self.transform if self.given and self.holds_for(measurement) else None

    @cached_property
    def transform(self) -> Transform:
        return Transform.from_angles(self.x, self.y, self.z, self.roll, self.pitch, self.yaw) @ LINK_FROM_OPTICAL


@dataclass(frozen=True)
class DepthParameters:
    floor_height: float = parameter(0.0, "Height of the floor in the base frame; below 0 for a base_link.", "m", -2, 2)
    floor_clearance: float = parameter(0.04, "Anything lower is floor, which the robot drives over.", "m", 0, 1)
    max_step_down: float = parameter(0.05, "Floor that lies lower than this is a drop.", "m", 0.01, 100)
    robot_height: float = parameter(1.5, "Anything higher is no obstacle.", "m", 0.05, 5)
    wall_sigma: float = parameter(0.03, "Noise of a point on a wall.", "m", 0.001, 1)
    blind_share: float = parameter(0.05, "An invalid patch over this share of the image is reported.", "", 0.005, 1)
    range_scale: float = parameter(1.0, "True depth over the depth that REP 118 reads from the image.", "", 1e-5, 1e4)
    stamps_late: float = parameter(0.0, "How long before its stamp an image is taken.", "s", -2, 2)
    mount: CameraMountParameters = group(CameraMountParameters, prefix="mount_")
    fspf: PlaneParameters = group(PlaneParameters)

    def corrected(self, image: DepthImage) -> DepthImage:
        """With the scale and the delay applied, if they are this camera's."""
        if not self.mount.holds_for(image):
            return image
        return dataclasses.replace(image, stamp=image.stamp - self.stamps_late, unit=image.unit * self.range_scale)


def wall_points(image: DepthImage, base_from_camera: Transform, parameters: DepthParameters) -> Points:
    """The nearest upright surface at each bearing, as a laser would see it. Floor and table tops are left out."""
    rays, depths = image.sampled(*_WALL_SAMPLES)
    depths[depths > parameters.fspf.max_depth] = np.nan
    low, high = (parameters.floor_height + height for height in _WALL_HEIGHTS)
    rows = flatten((rays * depths[..., None]).reshape(-1, 3), base_from_camera, (low, high), (0.05, 1e3), True)
    x, y, _ = base_from_camera.rotate(0, 0, 1)
    offsets = rows[:, :2] - base_from_camera[:2]
    rows = rows[np.argsort(np.arctan2(offsets @ (-y, x), offsets @ (x, y)))]
    return with_normals(rows, base_from_camera, parameters.wall_sigma, image.frame)


def floor_in_view(
    camera: Intrinsics, shape: tuple[int, ...], base_from_camera: Transform, parameters: DepthParameters
) -> Floats:
    """Counter-clockwise corners, in the base frame, of the floor on which any obstacle would be seen. May be none."""
    mount = base_from_camera.matrix()
    # The image's lowest edge, and its sides. A lens bends them, so the view may end at their middles too.
    down = 1j ** round(math.atan2(-mount[2, 1], -mount[2, 0]) / (math.pi / 2))
    places = down * np.array([0.94 + 0.9j, 0.94 - 0.9j, 0.94, 0.9j, -0.9j])
    edge = camera.rays((1 + places.real) / 2 * shape[1], (1 + places.imag) / 2 * shape[0])
    lowest = edge[:3] if np.isfinite(edge[:3]).all() else edge[2:3]
    rays = lowest @ mount[:, :3].T
    height = base_from_camera.z - parameters.floor_height
    if not (np.all(height + FLOOR_RANGE * rays[:, 2] < 0) and height > 0 and np.isfinite(edge[3:]).all()):
        return np.empty((0, 2))
    near = rays[:, :2] * np.maximum(height / -rays[:, 2:], MIN_DEPTH)
    ahead = near[:2].mean(axis=0) / np.hypot(*near[:2].mean(axis=0))
    side = np.array([-ahead[1], ahead[0]]) * np.abs(edge[3:, :2]).max(axis=1).min()  # narrowest at its own height
    first = float((near @ ahead).max())
    return mount[:2, 3] + np.array(
        [first * (ahead + side), first * (ahead - side), *(FLOOR_RANGE * (ahead + k * side) for k in (-1, 1))]
    )
