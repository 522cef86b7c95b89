"""Whether the evidence is fresh, and agrees: the clock, each sensor, the odometry, the commands and the pose."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State, WheelState
from estimator_nodes.safety.base_monitor import BaseMonitor
from estimator_nodes.safety.reasons import Cause, Reason
from estimator_nodes.safety.settings import GateParameters
from estimator_nodes.safety.watchdog import MAX_STAMP_AGE, Watchdog

_MAX_STEP = 0.2  # s that one step counts for, however late it comes
_CLOCK_SETTLES = 1.0  # s after a step back, in which stamps from before and after it mix
_JUMP, _FASTEST = (0.2, 0.4), (3.0, 6.0)  # m and rad between two odometry messages, besides these m/s and rad/s
_CATCH_UP = 1.2  # s for which odometry may stick on the move, and then make up for it
_POSES_AFTER_JUMP = 3  # since the first may still stem from before it
_FIRST_PAUSE, _LONGEST_PAUSE = 3.0, 12.0  # s before a motion that went wrong is tried again; it doubles each time
_FORGIVEN = 2.0  # m after which the pause is the first again
_OF_THE_MAP = (Cause.POSE_SILENT, Cause.NOT_TRACKING, Cause.FLOOR_UNKNOWN, Cause.MAP_NOT_READY)
_LATE = 1.0  # s overdue, up to which a computer that is overloaded explains a silence
_ORDER = {cause: rank for rank, cause in enumerate(Cause)}


class Evidence:
    """The caller keeps `emergency_stop`, `state`, `wheels`, `is_overloaded` and `expected_cameras` current, and reports
    what else it knows by `hold`.

    `time` only ever goes forward, by `seconds` at each tick. `name_of` gives a sensor's frame by its number.
    """

    def __init__(self, parameters: GateParameters) -> None:
        self.emergency_stop, self.state, self.wheels = False, State.SEARCHING, WheelState.UNCHECKED
        self.name_of: Callable[[int], str] = lambda _: ""
        self.odometry, self.pose, self.odom_from_base = Watchdog(), Watchdog(), Pose()
        self.now, self.time, self.seconds, self.sound_for = -math.inf, 0.0, 0.0, 0.0
        self.on_probation: Reason | None = None  # a base that went wrong, and has not been seen to follow since
        self._parameters, self.monitor = parameters, BaseMonitor(parameters.base)
        self._lasers: dict[int, Watchdog] = {}
        self._cameras: dict[int, Watchdog] = {}
        self.expected_cameras, self.is_overloaded = 1, False
        self._held: dict[Cause, Reason] = {}
        self._paused: dict[Reason, float] = {}  # and until when
        self._pause, self._driven, self._awaited_poses = _FIRST_PAUSE, 0.0, 0
        self._odometry_stamp = self._moved_at = math.nan
        self._clock_moved_at = math.inf

    def configure(self, parameters: GateParameters) -> None:
        if parameters.base != self._parameters.base:
            self.monitor = BaseMonitor(parameters.base)
        self._parameters = parameters

    def laser(self, sensor: int) -> Watchdog:
        """From its first message on, each counts on its own."""
        return self._lasers.get(sensor) or self._lasers.setdefault(sensor, Watchdog())

    def camera(self, sensor: int) -> Watchdog:
        return self._cameras.get(sensor) or self._cameras.setdefault(sensor, Watchdog())

    def hold(self, cause: Cause, holds: object, detail: str = "") -> None:
        """A fault that the caller judges. It lasts until it is withdrawn."""
        if holds:
            self._held[cause] = Reason(cause, detail)
        else:
            self._held.pop(cause, None)

    def hear_pose(self, now: float) -> None:
        self.pose.beat(now, now)  # its stamp lies in the future
        self._awaited_poses = max(self._awaited_poses - 1, 0)

    def hear_odometry(self, now: float, stamp: float, odom_from_base: Pose) -> bool:
        """Returns whether it has jumped."""
        step, seconds = self.odom_from_base.step_to(odom_from_base), stamp - self._odometry_stamp
        unseen = stamp - self._moved_at if 0 < stamp - self._moved_at < _CATCH_UP else min(abs(seconds), _CATCH_UP)
        sizes = zip((step.distance, abs(step.yaw)), _JUMP, _FASTEST, strict=True)
        jumped = any(size > jump + fastest * unseen for size, jump, fastest in sizes)
        self._moved_at = stamp if step != Pose() else self._moved_at
        if jumped or seconds < -MAX_STAMP_AGE:
            self.monitor.reset()
        self._awaited_poses = _POSES_AFTER_JUMP if jumped else self._awaited_poses
        self._driven += step.distance * (not jumped)
        self.odom_from_base, self._odometry_stamp = odom_from_base, stamp
        self.odometry.beat(now, stamp)
        self.monitor.add_odometry(now, stamp, odom_from_base)
        if self.monitor.fault:
            self.on_probation = self._try_later(self.monitor.fault)
        elif self.monitor.follows and not self._paused:
            self.on_probation = None
        return jumped

    def tick(self, now: float, wall: float | None) -> Reason | None:
        """Returns the foremost fault. `sound_for` is then the time since there was one."""
        passed, self.now = now - self.now, now
        self.seconds = min(max(passed, 0.0), _MAX_STEP)
        self.time += self.seconds
        if passed < 0:
            self._paused[Reason(Cause.CLOCK, "has stepped back")] = self.time + _CLOCK_SETTLES
            self.monitor.reset()
        if wall is not None:
            self._clock_moved_at = wall if passed else self._clock_moved_at
            self.hold(
                Cause.CLOCK,
                wall - self._clock_moved_at > self._parameters.stale_after + self._parameters.clock_pause,
                "stands still",
            )
        if self.wheels is WheelState.DISAGREE and not self.monitor.at_rest:
            self._try_later(Cause.WHEELS_DISAGREE)
        self._paused = {reason: until for reason, until in self._paused.items() if until > self.time}
        fault = min(self._faults(), key=lambda reason: _ORDER[reason.cause], default=None)
        self.sound_for = 0.0 if fault else self.sound_for + self.seconds
        return fault

    def fault_without_map(self) -> Reason | None:
        faults = (reason for reason in self._faults() if reason.cause not in _OF_THE_MAP)
        return min(faults, key=lambda reason: _ORDER[reason.cause], default=None)

    def _try_later(self, cause: Cause) -> Reason:
        """At rest all witnesses agree again, so only another attempt can show whether such a fault has passed."""
        if not any(reason.cause is not Cause.CLOCK for reason in self._paused):
            self._pause = _FIRST_PAUSE if self._driven > _FORGIVEN else self._pause
            self._paused[Reason(cause)] = self.time + self._pause
            self._pause, self._driven = min(2 * self._pause, _LONGEST_PAUSE), 0.0
        return Reason(cause)

    def _faults(self) -> Iterator[Reason]:
        yield from (*self._held.values(), *self._paused)
        if self.emergency_stop:
            yield Reason(Cause.EMERGENCY_STOP)
        for sensor, laser in (self._lasers.items() or [(0, Watchdog())]) if self._parameters.use_laser else ():
            yield from self._staleness(
                laser, "laser", Cause.LASER_FROZEN if laser.repeats else Cause.LASER_SILENT, sensor
            )
        for sensor, camera in self._cameras.items() if self._parameters.use_camera else ():
            yield from self._staleness(
                camera, "camera", Cause.CAMERA_FROZEN if camera.repeats else Cause.CAMERA_SILENT, sensor
            )
        if self._parameters.use_camera and len(self._cameras) < max(self.expected_cameras, 1):
            yield Reason(Cause.CAMERA_SILENT)
        yield from self._staleness(self.odometry, "odometry", Cause.ODOMETRY_SILENT)
        yield from self._staleness(self.pose, "pose", Cause.POSE_SILENT)
        if self._awaited_poses:
            yield Reason(Cause.ODOMETRY_JUMPED)
        if self.wheels is WheelState.DISAGREE:
            yield Reason(Cause.WHEELS_DISAGREE)
        if self.state is not State.TRACKING:
            yield Reason(Cause.NOT_TRACKING, self.state.value)

    def _staleness(self, watchdog: Watchdog, kind: str, cause: Cause, sensor: int | None = None) -> Iterator[Reason]:
        if watchdog.is_overdue(self.now, self._parameters.stale_after):
            name = "" if sensor is None else self.name_of(sensor)
            if self.is_overloaded and not watchdog.repeats and 0 <= self.now - watchdog.last < _LATE:
                yield Reason(Cause.OVERLOAD, kind)
                return
            yield Reason(cause, name and f" {'in' if kind == 'camera' else 'from'} {name}")
        elif abs(age := watchdog.age) > MAX_STAMP_AGE:
            yield Reason(
                Cause.STAMPS, f"the {kind}'s stamps are {abs(age):.1f} s {'behind' if age > 0 else 'ahead of'}"
            )
