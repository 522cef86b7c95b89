"""Checks the set-up while the robot runs, and corrects what only we consume: timing, sweep and wheels."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from estimator_nodes.calibration.findings import Claim, Finding, judge
from estimator_nodes.calibration.fit import Setup
from estimator_nodes.calibration.laser_odometry import LaserOdometry
from estimator_nodes.calibration.settings import OdometryParameters
from estimator_nodes.calibration.trail import step_of
from estimator_nodes.calibration.watch import Watch, is_upside_down
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import LaserParameters, Scan
from estimator_nodes.perception.measurements import sensor_of
from estimator_nodes.perception.points import Cloud, Points, SensorFault

_AT_REST = 1e-3  # m or rad of odometry
_MOVED = 0.3  # m or rad that the scans must show, before odometry that stands counts as dead
_LISTENING = 0.09  # s between scans that are matched to find that out
_SAME_SPOT, _OTHER_WAY = 1.0, math.radians(40)  # m and rad from a given pose
_MAX_PAIRS = 60  # of scans, after which a doubt about the start is dropped in any case
_MAX_SENSORS = 8
_BASE = "base_footprint"


class Checks:
    """`scales` are the odometry's distance and turn over the truth, and its pull, as they are corrected for now.

    `name` gives the frame and mount of a laser whose points come from a filter node, if it knows them.
    """

    def __init__(
        self, laser: LaserParameters, odometry: OdometryParameters, points_of: Callable[[Placed], Points]
    ) -> None:
        self._laser, self._points_of = laser, points_of
        self._signs = (math.copysign(1, odometry.distance_scale), math.copysign(1, odometry.turn_scale))
        self.scales = self._given = (abs(odometry.distance_scale), abs(odometry.turn_scale), odometry.pull)
        self.base_frame = _BASE
        self.name: Callable[[int], tuple[str, Transform] | None] = lambda _: None
        self.own, self.uses_own, self.stops = LaserOdometry(), False, False
        self._watches: dict[int, Watch] = {}
        self._found: dict[object, list[Finding]] = {}
        self._timing: dict[int, tuple[float, float]] = {}
        self._standing: Pose | None = None
        self._has_moved, self._guide, self._listened = False, (0, -math.inf), -math.inf

    @property
    def findings(self) -> list[Finding]:
        return list(dict.fromkeys(finding for found in self._found.values() for finding in found))

    def note(self, source: object, *findings: Finding) -> None:
        """These replace what that source found before."""
        self._found[source] = list(findings)
        self.stops = any(finding.stops for finding in self.findings)

    def rewind(self) -> None:
        for watch in self._watches.values():
            watch.restart()

    def blame_the_wheels(self) -> None:
        """The scans seem mirrored, but fit the map as they are."""
        self._signs = (self._signs[0], -self._signs[1])
        self._watches, self._found, self._timing = {}, {}, {}
        message = "the odometry turns left when the robot turns right. This is being corrected. Swap the wheels in the"
        self.note("sign", Finding("wheels", f"{message} base's driver, or negate odometry_turn_scale."))

    def compare_start(self, given: Pose, found: Pose) -> None:
        """A robot at rest that fits only when turned may have been given a wrong heading, or has a turned laser."""
        step, lasers = given.step_to(found), [watch for watch in self._watches.values() if watch.can_match]
        undecided = lasers and not any(watch.knows_direction for watch in lasers)
        if undecided and step.distance < _SAME_SPOT and abs(step.yaw) > _OTHER_WAY:
            message = (
                f"the scans fit at the given pose only if it is turned by {math.degrees(step.yaw):.0f}°. Either that "
                "heading was wrong, or the laser is turned so from where tf has it. Give the pose again, or drive "
                "half a metre straight by hand, which tells the two apart."
            )
            self.note("start", Finding("mount", message, True))

    def signed(self, odometry: Pose) -> Pose:
        forward, turn = self._signs
        return Pose(forward * odometry.x, forward * turn * odometry.y, turn * odometry.yaw)

    def observe(self, placed: Placed) -> Placed:
        """The same measurement, with the odometry to go by."""
        if self._signs != (1, 1):
            placed = placed._replace(
                odom_from_base=self.signed(placed.odom_from_base), sweep_motion=self.signed(placed.sweep_motion)
            )
        if placed.odometry_period is None or not self._has_moved:
            placed = self._without_wheels(placed)
            if self.uses_own:
                return placed
        measurement = placed.measurement
        if isinstance(measurement, Scan) or (isinstance(measurement, Cloud) and not measurement.points.cone):
            sensor = sensor_of(measurement)
            if (watch := self._watches.get(sensor)) is None and len(self._watches) < _MAX_SENSORS:
                watch = self._watches[sensor] = Watch(placed, self._laser, self.claimed)
                self._judge(sensor, watch, placed)
            if watch and (
                watch.add(placed) or (self.stops and placed.base_from_sensor != watch.latest.base_from_sensor)
            ):
                self._judge(sensor, watch, placed)
        return placed

    def retimed(self, placed: Placed) -> Placed:
        """With the beams placed where the base was when they were really measured."""
        if not self._timing or not (timing := self._timing.get(sensor := sensor_of(placed.measurement))):
            return placed
        stamp, (middle, sweep) = placed.measurement.stamp, timing
        ends = stamp + middle + np.array([-sweep, sweep]) / 2
        first, last = (
            self.true_step(Pose(*row)) for row in self._watches[sensor].trail.steps(np.full(2, stamp), ends).tolist()
        )
        mount = Transform.from_pose(first) @ placed.base_from_sensor
        return placed._replace(base_from_sensor=mount, sweep_motion=last @ first.inverse())

    def true_step(self, step: Pose) -> Pose:
        if self.scales == (1, 1, 0) or self.uses_own:
            return step
        (distance, turn, pull), half = self.scales, step.yaw / 2
        along = 1 - half * half / 3
        x, y = (along * step.x + half * step.y) / distance, (along * step.y - half * step.x) / distance
        return step_of(x, y, (step.yaw - pull * x) / turn)

    def claimed(self, placed: Placed) -> Setup:
        """What tf, the message and the parameters say."""
        sweep = placed.measurement.sweep + self._laser.extra_sweep * isinstance(placed.measurement, Scan)
        return Setup(*placed.base_from_sensor.planar(), *self._given, sweep / 2 - self._laser.stamps_late, sweep)

    def _judge(self, sensor: int, watch: Watch, placed: Placed) -> None:
        watch.latest = placed
        fitted, said, mount = watch.fitted, self.claimed(placed), placed.base_from_sensor
        frame = placed.measurement.frame
        if isinstance(placed.measurement, Cloud) and (named := self.name(sensor)):  # its points are in the base frame
            frame, mount = named
            x, y, yaw = mount.planar()
            true = Pose(*fitted.value[:3]) @ (Pose(x, -y, -yaw) if fitted.flipped else Pose(x, y, yaw))
            said, flipped = Setup(x, y, yaw, *said[3:]), fitted.flipped != is_upside_down(mount)
            fitted = fitted._replace(value=Setup(*true, *fitted.value[3:]), flipped=flipped)
        claim = Claim(frame, self.base_frame, said, mount.z, is_upside_down(mount), placed.odometry_period or 0.0)
        found = list(judge(claim, fitted))
        self.note(sensor, *found)
        if watch.knows_direction or fitted.pairs > _MAX_PAIRS:
            self.note("start")
        corrected = {finding.code for finding in found if not finding.stops}
        self._timing.pop(sensor, None)
        if "timing" in corrected or self._laser.stamps_late or self._laser.extra_sweep:
            self._timing[sensor] = (fitted.value if "timing" in corrected else said)[6:]
        if "wheels" in corrected:
            self.scales = fitted.value[3:6]
        elif not any(finding.code == "wheels" for finding in self.findings):
            self.scales = self._given

    def _without_wheels(self, placed: Placed) -> Placed:
        """While there is no odometry, or it has never moved, the first sensor to come shows the motion."""
        missing, stamp, sensor = placed.odometry_period is None, placed.measurement.stamp, sensor_of(placed.measurement)
        if not missing:
            self._standing = self._standing or placed.odom_from_base
            step = self._standing.step_to(placed.odom_from_base)
            if max(step.distance, abs(step.yaw)) > _AT_REST:
                self._has_moved, self.uses_own = True, False
                self.note("odometry")
                return placed
        own, sweep = self.own, placed.measurement.sweep
        if self.uses_own:
            placed = placed._replace(sweep_motion=own.motion_in(sweep))
        if sensor == self._guide[0] or abs(stamp - self._guide[1]) > 1:
            self._guide = (sensor, stamp)
            if self.uses_own or abs(stamp - self._listened) > _LISTENING:
                self._listened = stamp
                try:
                    points = self._points_of(placed)
                except SensorFault:
                    points = None
                own.update(stamp, points, sweep, placed.sweep_motion if self._laser.deskew else Pose())
                if not self.uses_own and own.doubt:  # only motion that was seen says that the odometry is dead
                    own.restart()
        if not self.uses_own and (missing or max(own.pose.distance, abs(own.pose.yaw)) > _MOVED):
            self.uses_own = True
            self.note("start")
            if not missing:
                message = "the odometry has never moved, though the robot has. The laser's own motion stands in for it."
                self.note("odometry", Finding("no_odometry", f"{message} Check the base's driver and its encoders."))
        if not self.uses_own:
            return placed
        return placed._replace(odom_from_base=own.predict(stamp), sweep_motion=own.motion_in(sweep))
