"""The monitor's checks. Each finding says what to do."""

from __future__ import annotations

import math
from typing import NamedTuple

from estimator_nodes.geometry.transform_buffer import TransformError, frame_name, stray_parent_cure
from estimator_nodes.monitoring.battery import Gauge
from estimator_nodes.monitoring.settings import MonitorParameters
from estimator_nodes.perception.depth_camera import FLOOR_AGREES, NO_FLOOR
from estimator_nodes.perception.feed import Feed
from estimator_nodes.safety.watchdog import Watchdog

OK, WARN, ERROR = range(3)
ODOMETRY = "odometry"
_SILENCE = 1.5  # s
_REMEMBERED = 5.0  # s for which a second parent of a frame is reported


class Result(NamedTuple):
    level: int
    text: str


class Checks:
    """`wall` is a steady clock, so that a stopped /clock is noticed too. `now` is the ROS clock."""

    def __init__(self, parameters: MonitorParameters) -> None:
        self.parameters, self.feed = parameters, Feed(parameters.frames)
        self.floor_reports: dict[str, str] = {}  # what each depth_filter says of its camera's mount
        self._charge: float | None = None
        self._gauge, self._charging = Gauge(), False
        self._arrivals: dict[str, Watchdog] = {}
        self._stamps: dict[str, Watchdog] = {}
        self._offsets: dict[str, float] = {}
        self._frames: set[str] = set()
        self._parents: dict[str, dict[str, float]] = {}

    def heard(self, source: str, wall: float, now: float, stamp: float, frame: str = "") -> None:
        self._arrivals.setdefault(source, Watchdog()).beat(wall, wall)
        self._stamps.setdefault(source, Watchdog()).beat(stamp, stamp)
        self._offsets[source] = now - stamp
        if frame and len(self._frames) < 100:
            self._frames.add(frame_name(frame))

    def heard_link(self, parent: str, child: str, wall: float, now: float, stamp: float) -> None:
        self._parents.setdefault(frame_name(child), {})[frame_name(parent)] = wall
        if frame_name(parent) == frame_name(self.parameters.frames.odom_frame_id):
            self.heard(ODOMETRY, wall, now, stamp)

    def rate(self, source: str, wall: float) -> Result:
        if wall - self._arrivals.get(source, Watchdog()).last > _SILENCE:
            name = "odom_frame_id" if source == ODOMETRY else "the topic's name"
            return Result(ERROR, f"nothing arrives from {source}. Check its driver, its cable and {name}.")
        rate = 1 / self._stamps[source].period
        if rate == 0:
            return Result(WARN, f"only one stamp has come from {source} so far. Check that its stamps advance.")
        if rate < self.parameters.min_rate:
            return Result(WARN, f"{source} runs at {rate:.1f} Hz. Raise its rate, or lighten the load on the computer.")
        return Result(OK, f"{rate:.0f} Hz")

    def clocks(self, wall: float, now: float) -> Result:
        if now == 0:
            return Result(ERROR, "the clock stands at zero. Publish /clock, or set use_sim_time to false.")
        offsets = {
            name: offset for name, offset in self._offsets.items() if wall - self._arrivals[name].last < _SILENCE
        }
        source = max(offsets, key=lambda name: abs(offsets[name]), default="")
        if not source or abs(offsets[source]) <= self.parameters.max_clock_offset:
            return Result(OK, "in step")
        cure = "Give all nodes the same use_sim_time." if abs(offsets[source]) > 86400 else "Run chrony on every host."
        side = "behind" if offsets[source] > 0 else "ahead of"
        return Result(ERROR, f"the stamps of {source} are {abs(offsets[source]):.1f} s {side} our clock. {cure}")

    def tree(self, wall: float) -> Result:
        for child, parents in self._parents.items():
            if len(recent := sorted(parent for parent, at in parents.items() if wall - at < _REMEMBERED)) > 1:
                cure = max(stray_parent_cure(parent, child) for parent in recent) or "Stop one of their publishers"
                return Result(ERROR, f"{child} has two parents, {' and '.join(recent)}. {cure}.")
        base, odom = self.feed.base_frame, self.parameters.frames.odom_frame_id
        links = [(odom, base, "Check the base's driver, odom_frame_id and base_frame_id.")]
        links += [
            (base, frame, "Publish the sensor's mount, from the URDF or statically.") for frame in sorted(self._frames)
        ]
        links += [(self.parameters.global_frame_id, odom, "Start the localizer, and see its own finding.")]
        for parent, child, cure in links:
            try:
                if child in self._frames:
                    self.feed.transforms.mount(parent, child, odom)
                else:
                    self.feed.transforms.lookup(parent, child)
            except TransformError as error:
                return Result(ERROR, f"{error}. {cure}")
        return Result(OK, "connected")

    def camera_mount(self) -> Result:
        reports = self.floor_reports.values()
        if problems := [report for report in reports if report not in (FLOOR_AGREES, NO_FLOOR)]:
            return Result(WARN, " ".join(problems))
        if not reports or NO_FLOOR in reports:
            return Result(WARN, "not checked yet. Run depth_filter, and let the camera see some open floor.")
        return Result(OK, FLOOR_AGREES)

    def battery(self, wall: float) -> Result:
        if self._charge is None or wall - self._arrivals["battery"].last > 60:
            return Result(WARN, "no battery state arrives. Publish one, or set battery_topic to ''.")
        charge, low = self._gauge.charge(self._charge), self.parameters.low_battery
        if math.isnan(charge):
            return Result(
                WARN, f"the battery's percentage is {self._charge:g}, and not from 0 to 1. Correct its driver."
            )
        if self._charging:
            return Result(OK, f"at {charge:.0%}, and charging")
        level = ERROR if charge < low / 2 else WARN if charge < low else OK
        return Result(level, f"at {charge:.0%}" + (". Take the robot to its charger." if level else ""))

    def heard_battery(self, wall: float, percentage: float, charging: bool = False) -> None:
        self._charge, self._charging = percentage, charging
        self._gauge.charge(percentage)
        self._arrivals.setdefault("battery", Watchdog()).beat(wall, wall)
