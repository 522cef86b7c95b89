"""The safety gate: whoever asks for a velocity, the base gets what `Gate.filter` returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.filter import WheelState
from estimator_nodes.perception.beams import Beams
from estimator_nodes.perception.observation import Observation
from estimator_nodes.safety.evidence import Evidence
from estimator_nodes.safety.free_space import CELL, FreeSpace, View
from estimator_nodes.safety.reasons import Cause, Reason
from estimator_nodes.safety.settings import GateParameters
from estimator_nodes.safety.stopping import DOCKING_SPEED, StopCheck, Surroundings, stopping_reach
from estimator_nodes.safety.velocity import STOP, Velocity, clamped, limited

_PROBE_SPEED = 0.1  # m/s, until a base that did not follow is seen to
_PREVIEW = 1.5  # m
_SAME_THING = (0.15, 0.1)  # rad and m within which a known obstacle explains a beam that is too close to measure
_CONTACTS = (Cause.OBSTACLE, Cause.TOO_CLOSE, Cause.PERSON, Cause.UNSEEN_SPACE)


class _Scan(NamedTuple):
    """In the odometry's frame. `too_close` are the ends of the beams that hit something inside range_min."""

    time: float
    eye: Pose
    returns: Floats
    too_close: Floats

    def unmeasured(self, obstacles: Floats) -> Floats:
        """Points all along those beams, unless what they hit was measured while it came near."""
        if not len(self.too_close):
            return self.too_close
        beams, known = ((points - self.eye[:2]) @ (1, 1j) for points in (self.too_close, obstacles))
        length = float(np.abs(beams).max())
        known = known[np.abs(known) < length + _SAME_THING[1]]
        beams = beams[~np.any(np.abs(wrap(np.angle(beams)[:, None] - np.angle(known))) < _SAME_THING[0], axis=1)]
        points = (beams[:, None] * np.linspace(0, 1, 2 + int(length / 0.02))).ravel()
        return np.stack([points.real, points.imag], axis=1) + self.eye[:2]


class Gate:
    """Tell it what the sensors say and, at each step, the time by `tick`. Then pass the command through `filter`.

    `fault` is why the robot may not move at all, and `restraint` why the last command was slowed. `base` has the
    limits with the braking that the base has shown. `hard_stops` counts the commands that dropped to zero at once.
    The caller keeps `speed_limit` current.
    """

    def __init__(self, parameters: GateParameters) -> None:
        self.evidence = Evidence(parameters)
        self.command, self.hard_stops, self.speed_limit = STOP, 0, math.inf
        self.fault: Reason | None = Reason(Cause.LASER_SILENT if parameters.use_laser else Cause.CAMERA_SILENT)
        self.restraint: Reason | None = None
        self._reach: dict[int, float] = {}
        self.configure(parameters)
        self.forget()

    def configure(self, parameters: GateParameters) -> None:
        self.parameters, self.base = parameters, parameters.base
        self._outline = parameters.base.shape.outline(CELL)
        self.evidence.configure(parameters)

    def forget(self) -> None:
        """All that is kept in the odometry's frame."""
        self.free_space = FreeSpace()
        self._scans: dict[int, _Scan] = {}  # each laser's last
        self._looked_at = 0.0  # when a camera last showed free floor
        self._hiding_places: Floats | None = None

    def hear_odometry(self, now: float, stamp: float, odom_from_base: Pose) -> bool:
        """Returns whether it has jumped, so that whatever is kept in its frame is lost."""
        if jumped := self.evidence.hear_odometry(now, stamp, odom_from_base):
            self.forget()
        return jumped

    def hear_scan(
        self, now: float, stamp: float, odom_from_base: Pose, beams: Beams, accept: Callable[[View], bool]
    ) -> None:
        """`accept` gets each view that is no repeat, and may refuse it: a covered laser looks like an empty hall."""
        points = beams.points
        watchdog = self.evidence.laser(points.sensor)
        if not watchdog.is_new(beams.checksum, odom_from_base):
            return
        view = View.of(stamp, odom_from_base, beams, self._reach.get(points.sensor, 0.0))
        if not (len(points) or (self.parameters.blind_speed and len(beams.clear))) or not accept(view):
            return
        watchdog.beat(now, stamp)
        self._reach[points.sensor] = view.reach
        self.free_space.add_view(self.evidence.time, points.sensor, view, stopping_reach(self.parameters, self.base))
        returns, too_close = odom_from_base.apply(points.xy), odom_from_base.apply(beams.too_close)
        self._scans[points.sensor], self._hiding_places = _Scan(self.evidence.time, view.eye, returns, too_close), None

    def hear_camera(self, now: float, stamp: float, odom_from_base: Pose, observation: Observation) -> bool:
        """Returns whether the image is no repeat. Beside a laser, only the laser says which floor is free."""
        watchdog = self.evidence.camera(observation.sensor)
        if not watchdog.is_new(observation.checksum, odom_from_base):
            return False
        watchdog.beat(now, stamp)
        if not self.parameters.use_laser:
            self._looked_at, self._hiding_places = self.evidence.time, None
            reach = stopping_reach(self.parameters, self.base)
            self.free_space.add_observation(self._looked_at, stamp, odom_from_base, observation, reach)
        return True

    def tick(self, now: float, wall: float | None = None) -> Reason | None:
        """`now` is the clock of the stamps, and `wall` a steady one, by which a pause shows. Returns the fault."""
        self.fault = self.evidence.tick(now, wall)
        if (braking := self.evidence.monitor.deceleration) != self.base.deceleration:
            self.base = dataclasses.replace(self.base, deceleration=braking)
        return self.fault

    @property
    def top_speed(self) -> float:
        blind = math.inf if all(len(scan.returns) for scan in self._scans.values()) else self.parameters.blind_speed
        narrow = math.inf if self.parameters.use_laser else self.parameters.camera_speed
        return min(
            self.base.max_speed,
            blind,
            narrow,
            self.speed_limit,
            _PROBE_SPEED if self.evidence.on_probation else math.inf,
        )

    @property
    def hiding_places(self) -> Floats:
        """As `FreeSpace` gives them, and far enough ahead for a planner to keep away from them."""
        if self._hiding_places is None and self.parameters.hidden_person_speed:
            self._hiding_places = self.free_space.hiding_places(stopping_reach(self.parameters, self.base) + _PREVIEW)
        return np.empty((0, 3)) if self._hiding_places is None else self._hiding_places

    def filter(self, wanted: Velocity, surroundings: Callable[[], Surroundings], by_hand: bool = False) -> Velocity:
        """The nearest to what is wanted that keeps the limits, and from which the robot can stop in time.

        A person who drives `by_hand` needs no pose on the map.
        """
        evidence, last = self.evidence, self.command
        if by_hand:
            self.fault = evidence.fault_without_map()
        if not (self.fault or math.isfinite(sum(wanted))):
            self.fault = Reason(Cause.BAD_COMMAND)
        if evidence.monitor.may_have_moved or evidence.wheels is WheelState.DISAGREE:  # so the memory may be askew
            self.free_space.forget_before(min((scan.time for scan in self._scans.values()), default=self._looked_at))
        self.free_space.add_footprint(evidence.time, evidence.odom_from_base, self.base.shape)
        self.command, self.restraint = STOP, None
        if not self.fault and (wanted != STOP or last != STOP):
            around = surroundings()
            top_speed = min(self.top_speed, DOCKING_SPEED if around.docking else math.inf)
            wanted = limited(last, clamped(wanted, self.base, top_speed), evidence.seconds, self.base)
            self.command = self._safest(last, wanted, self._check(around))
        evidence.monitor.add_command(evidence.now, self.command)
        return self.command

    def halt(self) -> None:
        """At once, with no ramp."""
        self.command = STOP
        self.evidence.monitor.add_command(self.evidence.now, STOP)

    def _safest(self, last: Velocity, wanted: Velocity, check: StopCheck) -> Velocity:
        for command in self._slower(last, wanted):
            if (cause := check.objection(command)) is None:
                return command
            self.restraint = self.restraint or Reason(cause)
        if cause in _CONTACTS:  # braking as planned is not enough
            self.hard_stops += last.speed > self.parameters.creep_speed
            return STOP
        return command

    def _slower(self, last: Velocity, wanted: Velocity) -> Iterator[Velocity]:
        """From what is wanted down to the hardest braking that the limits allow: on its arc, then on the last one."""
        yield wanted
        seconds, creep = self.evidence.seconds, self.parameters.creep_speed
        slowest = max(last.speed - self.base.deceleration * seconds, 0.0)
        speeds = {*np.linspace(wanted.speed, slowest, 5)[1:].tolist(), creep}
        for speed in sorted((one for one in speeds if slowest <= one < wanted.speed), reverse=True):
            yield wanted.scaled(speed / wanted.speed) if speed else Velocity(turn=wanted.turn)
        yield last.scaled(slowest / last.speed) if slowest else STOP

    def _check(self, surroundings: Surroundings) -> StopCheck:
        parameters, pose, free = self.parameters, self.evidence.odom_from_base, self.free_space
        scans, nothing = self._scans.values(), np.empty((0, 2))
        returns = np.concatenate([nothing, *(scan.returns for scan in scans)])
        too_close = np.concatenate([nothing, *(scan.unmeasured(surroundings.obstacles) for scan in scans)])
        too_close = too_close[self.base.shape.gaps(pose.inverse().apply(too_close)) > 0]
        hazards = (surroundings, returns, too_close, self.hiding_places[:, :2])
        rolling = self.evidence.monitor.rolling(self.evidence.now)
        return StopCheck(parameters, self.base, self._outline, pose, rolling, *hazards, free, self.evidence.time)
