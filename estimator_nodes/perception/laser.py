"""Scan cleaning: from a laser's raw ranges to points with normals in the base frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.parameters import group, parameter
from estimator_nodes.perception import _laser_kernel
from estimator_nodes.perception.feed import Measurement, stamp_seconds
from estimator_nodes.perception.points import NoReturn, Points, SensorFault, sensor_number

MAX_BEAMS = 100_000
_MAX_SWEEP = 1.0  # s; a longer sweep means that time_increment is wrong
_MAX_RANGE = 1000.0  # m
_ANGLE_SLACK = 0.02  # share by which angle_max may be off with no word
_MAX_SPAN = 1.1 * math.tau
_matrix_of = lru_cache(8)(Transform.matrix)  # a mount seldom moves


@dataclass(frozen=True)
class MountParameters:
    given: bool = parameter(False, "Take the laser's mount from these parameters, and not from tf.")
    frame: str = parameter("", "The frame of the sensor that they are for. Empty: every LaserScan.")
    x: float = parameter(0.0, "Where it sits on the base.", "m", -50, 50)
    y: float = parameter(0.0, "Where it sits on the base.", "m", -50, 50)
    z: float = parameter(0.0, "Where it sits on the base.", "m", -50, 50)
    yaw: float = parameter(0.0, "Which way it faces.", "rad", -6.2832, 6.2832)
    upside_down: bool = parameter(False, "Whether it is, so that its scans are mirrored.")

    def of(self, measurement: Measurement) -> Transform | None:
        """`base_from_sensor`, if it is given for this one."""
        meant = frame_name(self.frame) == measurement.frame if self.frame else isinstance(measurement, Scan)
        return self.transform if self.given and meant else None

    @cached_property
    def transform(self) -> Transform:
        upright = Transform.from_pose(Pose(self.x, self.y, self.yaw), self.z)
        return upright @ Transform(qx=1.0, qw=0.0) if self.upside_down else upright


@dataclass(frozen=True)
class LaserParameters:
    min_range: float = parameter(-1.0, "Ignore nearer readings. Not positive: the message's limit.", "m", -1, 1000)
    max_range: float = parameter(
        100.0, "Ignore readings from here on. Not positive: the message's limit.", "m", -1, 1000
    )
    sigma: float = parameter(0.02, "Noise of one reading.", "m", 0.001, 1)
    body_radius: float = parameter(0.0, "Ignore points this near the base's origin: the robot itself.", "m", 0, 5)
    veil_angle: float = parameter(
        0.05, "Drop a point that lines up with both neighbours within this angle of its beam. 0: keep.", "rad", 0, 0.5
    )
    deskew: bool = parameter(True, "Undo the robot's motion during a sweep, by time_increment.")
    stamps_late: float = parameter(0.0, "How long before its stamp a scan's first beam is measured.", "s", -2, 2)
    extra_sweep: float = parameter(0.0, "Added to the length of a sweep that time_increment gives.", "s", -2, 2)
    nan_is_clear: bool = parameter(False, "The driver sends NaN for no return. Else that direction counts as unseen.")
    mount: MountParameters = group(MountParameters, prefix="mount_")

    def limits(self, scan: Scan) -> tuple[float, float]:
        """Of a valid reading. max and min pass over a NaN in second place."""
        high = self.max_range if self.max_range > 0 else _MAX_RANGE
        return max(self.min_range, scan.range_min), min(high, scan.range_max)


@dataclass(eq=False, slots=True)
class Scan:
    """The fields of sensor_msgs/LaserScan that matter. angle_max is only a check: drivers often get it wrong."""

    stamp: float
    frame: str
    ranges: Array
    angle_min: float
    angle_increment: float
    range_min: float = 0.0
    range_max: float = math.inf
    time_increment: float = 0.0
    angle_max: float = math.nan

    @staticmethod
    def from_message(message: Any) -> Scan:
        return Scan(
            stamp_seconds(message.header.stamp),
            frame_name(message.header.frame_id),
            np.asarray(message.ranges, dtype=np.float32),
            message.angle_min,
            message.angle_increment,
            message.range_min,
            message.range_max,
            message.time_increment,
            message.angle_max,
        )

    @property
    def sweep(self) -> float:
        """Seconds from the first beam to the last; negative if the driver reversed their order."""
        sweep = self.time_increment * (len(self.ranges) - 1)
        return sweep if abs(sweep) < _MAX_SWEEP else 0.0

    @property
    def contradiction(self) -> str:
        """Of angle_increment and the number of beams with angle_max, beyond what drivers get wrong by habit."""
        step, said = self.angle_increment, self.angle_max - self.angle_min
        span = step * (len(self.ranges) - 1)
        if not (self.angle_max and said and abs(span - said) > 2 * abs(step) + _ANGLE_SLACK * abs(said)):
            return ""
        return (
            f"{len(self.ranges)} beams from {self.frame} at angle_increment {step:.5f} span {math.degrees(span):.0f}°, "
            f"but angle_min to angle_max is {math.degrees(said):.0f}°. Correct the driver: angle_increment is believed."
        )


def clean_scan(
    scan: Scan, base_from_laser: Transform, parameters: LaserParameters, sweep_motion: Pose | None = None
) -> Points:
    """`sweep_motion` is how the base moved from the first beam to the last. Raises SensorFault for a blind scan."""
    beams = len(scan.ranges)
    if not 0 < beams <= MAX_BEAMS:
        raise SensorFault(f"a scan from {scan.frame} has {beams} beams, not 1 to {MAX_BEAMS}. Check the driver.")
    if not math.isfinite(scan.angle_min + scan.angle_increment) or (scan.angle_increment == 0 and beams > 1):
        raise SensorFault(f"a scan from {scan.frame} has no valid angle_min and angle_increment. Check the driver.")
    if (span := abs(scan.angle_increment) * (beams - 1)) > _MAX_SPAN:
        raise SensorFault(
            f"{beams} beams from {scan.frame} at angle_increment {scan.angle_increment:.5f} span "
            f"{math.degrees(span):.0f}°, which is over a full turn. Correct the driver."
        )
    low, high = parameters.limits(scan)
    x, y, yaw = sweep_motion if sweep_motion and parameters.deskew else Pose()
    steps = max(beams - 1, 1)
    rows = np.empty((beams, 4))
    count, valid = _laser_kernel.project(
        scan.ranges.astype(np.float32),  # a copy, since a message may be read-only
        (scan.angle_min, scan.angle_increment),
        (low, high * (1 - 1e-6)),  # the limit itself means no return, also when rounded to float32
        _matrix_of(base_from_laser),
        (x / steps, y / steps, yaw / steps),
        parameters.body_radius,
        math.tan(parameters.veil_angle),
        rows,
    )
    points = Points(
        rows[:count], (base_from_laser.x, base_from_laser.y), parameters.sigma, 0.0, sensor_number(scan.frame)
    )
    if not count:
        cause = "hit the robot's own body" if valid else "are invalid or out of range"
        message = f"all readings from {scan.frame} {cause}. Check that the laser is not covered or dazzled."
        middle = scan.angle_min + scan.angle_increment * steps / 2
        ahead = _matrix_of(base_from_laser)[:2, :2] @ (math.cos(middle), math.sin(middle))
        points.facing, points.reach = math.atan2(ahead[1], ahead[0]), max(high, 1.0)
        raise NoReturn(message, points)
    _laser_kernel.fit_normals(points.rows, points.origin, np.empty((count + 1, 5)))
    return points
