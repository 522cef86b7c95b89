"""From sensor messages to measurements to points, for live and recorded messages alike."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.clouds import is_plain, read_cloud, read_volume
from estimator_nodes.perception.depth import DepthParameters, wall_points
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.feed import Measurement, Placed
from estimator_nodes.perception.laser import LaserParameters, Scan, clean_scan
from estimator_nodes.perception.points import Cloud, NoReturn, Points, sensor_number
from estimator_nodes.perception.settings import IMAGE_TYPES
from estimator_nodes.perception.sonar import Echo
from estimator_nodes.perception.volume import Volume, VolumeParameters, upright_points

_BAND, _UNCALIBRATED = VolumeParameters(), DepthParameters()


class MessageReader:
    """`depth` has the calibration that is applied to depth images."""

    def __init__(self, depth: DepthParameters = _UNCALIBRATED) -> None:
        self.depth, self._info = depth, None

    def read(self, type_name: str, message: Any, topic: str = "") -> Measurement | None:
        """By the name of the type in sensor_msgs. A CameraInfo is kept for later images. Raises SensorFault."""
        if type_name == "CameraInfo":
            self._info = message
            return None
        if type_name in IMAGE_TYPES:
            return self.depth.corrected(DepthImage.from_messages(message, self._info, topic))
        if type_name == "PointCloud2":
            return read_volume(message) if is_plain(message) else read_cloud(message)
        return Echo.from_message(message) if type_name == "Range" else Scan.from_message(message)


def to_points(placed: Placed, laser: LaserParameters, depth: DepthParameters, band: VolumeParameters = _BAND) -> Points:
    """The measurement as a filter sees it. Raises SensorFault if the sensor is blind."""
    measurement, mount = placed.measurement, placed.base_from_sensor
    if isinstance(measurement, Scan):
        return clean_scan(measurement, mount, laser, placed.sweep_motion)
    if isinstance(measurement, DepthImage):
        return wall_points(measurement, mount, depth)
    if isinstance(measurement, Volume):
        return upright_points(measurement, mount, band, laser)
    assert isinstance(measurement, Cloud)
    points, base_from_cloud = measurement.points, mount.planar()
    x, y, _ = base_from_cloud @ Pose(*points.origin)
    rows = np.hstack([base_from_cloud.apply(points.xy), Pose(yaw=base_from_cloud.yaw).apply(points.normals)])
    points = dataclasses.replace(points, rows=rows, origin=(x, y), facing=points.facing + base_from_cloud.yaw)
    if measurement.from_camera and depth.wall_sigma != _UNCALIBRATED.wall_sigma:  # or else depth_filter's holds
        points.sigma = depth.wall_sigma
    if measurement.blind:
        raise NoReturn("a laser has no return at all. Check that it is not covered or dazzled.", points)
    return points


def sensor_of(measurement: Measurement) -> int:
    """Clouds from the filter nodes all come in the base frame, and name their sensor in a field."""
    return measurement.points.sensor if isinstance(measurement, Cloud) else sensor_number(measurement.frame)


def is_camera(placed: Placed) -> bool:
    """A depth image, the walls that depth_filter made of one, or a plain cloud in an optical frame."""
    measurement = placed.measurement
    if isinstance(measurement, Volume):
        return abs(placed.base_from_sensor.rotate(0, 0, 1)[2]) < 0.7
    return isinstance(measurement, DepthImage) or (isinstance(measurement, Cloud) and measurement.from_camera)
