"""When a depth camera may move the pose.

An error in a camera's mount or clock repeats in every image, so no number of them averages it away, and a laser that
works is the better witness. Beside one, a camera therefore stands by and is checked against it. It takes over when
the laser gives nothing, unless it has disagreed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.camera_watch import CameraWatch
from estimator_nodes.calibration.crab import CrabAngle
from estimator_nodes.calibration.findings import Finding
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.depth import DepthParameters
from estimator_nodes.perception.depth_camera import DepthCamera, MisreadImage
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.measurements import sensor_of
from estimator_nodes.perception.points import Points, SensorFault
from estimator_nodes.registration.matcher import Target

MOUNT_COVARIANCE = np.diag([0.015, 0.015, math.radians(0.7)]) ** 2  # in a pose that rests on a camera
_PATIENCE, _MAX_PERIOD = 0.6, 2.0  # s for which a laser may be overdue, and the longest between its scans
_MAX_CAMERAS = 8


@dataclass
class Camera:
    """`placed` is its last measurement, with the mount that the floor has shown."""

    floor: DepthCamera
    watch: CameraWatch
    placed: Placed
    misread: MisreadImage | None = None
    disagreements: list[Finding] = field(default_factory=list)


class Cameras:
    """With `expects_laser`, cameras wait a moment for its first scan. `name` gives a sensor's frame by its number."""

    def __init__(self, target: Target, parameters: DepthParameters) -> None:
        self._target, self._parameters = target, parameters
        self.expects_laser = self.thorough = False
        self.name: Callable[[int], str] = lambda _: ""
        self.all: dict[int, Camera] = {}
        self.crab = CrabAngle()
        self.rewind()

    def rewind(self) -> None:
        self._laser_at, self._period = math.nan, 0.0
        self.interrupt()

    def interrupt(self) -> None:
        self.crab.add(None, Pose())
        for camera in self.all.values():
            camera.watch.interrupt()

    @property
    def findings(self) -> list[Finding]:
        found = []
        for camera in self.all.values():
            if problem := camera.floor.problem:
                found.append(Finding("camera_image" if camera.misread else "camera_mount", problem))
            found += camera.disagreements
        return found + self.crab.findings

    @property
    def fault(self) -> str:
        """Why the cameras give no pose, if they do not."""
        return " ".join(finding.message for finding in self.findings)

    def add_laser(self, stamp: float, pose: Pose | None, covariance: Floats) -> None:
        """A usable scan, and the pose that it gave, if that is sure."""
        if 0 < stamp - self._laser_at < _MAX_PERIOD:
            self._period = max(stamp - self._laser_at, 0.9 * self._period)
        self._laser_at = stamp
        self.crab.add(None, Pose())
        if pose is None:
            return self.interrupt()
        for sensor, camera in self.all.items():
            if camera.watch.add_pose(stamp, pose, covariance):
                frame = self.name(sensor) or camera.placed.measurement.frame
                camera.disagreements = list(camera.watch.findings(f"the camera in {frame}"))

    def stand_by(self, stamp: float) -> bool:
        if math.isnan(self._laser_at) and self.expects_laser:
            self._laser_at = stamp
        return stamp - self._laser_at < self._period + _PATIENCE

    def of(self, placed: Placed) -> Camera:
        if (sensor := sensor_of(placed.measurement)) not in self.all:
            if len(self.all) == _MAX_CAMERAS:
                del self.all[next(iter(self.all))]
            self.all[sensor] = Camera(DepthCamera(self._parameters), CameraWatch(self._target, self.thorough), placed)
        return self.all[sensor]

    def admit(self, placed: Placed, points_of: Callable[[Placed], Points]) -> Placed | None:
        """The measurement with its mount levelled, if the filter is to have it."""
        measurement, camera = placed.measurement, self.of(placed)
        try:
            if isinstance(measurement, DepthImage):
                placed = placed._replace(base_from_sensor=camera.floor.observe(measurement, placed.base_from_sensor))
            camera.placed, camera.misread = placed, None
        except MisreadImage as fault:
            camera.misread = fault
            return None
        if self.stand_by(measurement.stamp):
            with suppress(SensorFault):
                camera.watch.add_view(measurement.stamp, lambda: points_of(placed))
            return None
        camera.watch.interrupt()
        return None if camera.disagreements else placed
