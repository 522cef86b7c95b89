"""Docking: drive to the staging pose, find the dock in the scans, get onto its axis, drive in, and wait for charge."""

from __future__ import annotations

import math
from enum import IntEnum

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.maps.docks import Dock, outline_of
from estimator_nodes.navigation.behavior import Steps
from estimator_nodes.navigation.context import Context, Decision, Docked, Phase
from estimator_nodes.navigation.controller.go_to_pose import approach, rotate
from estimator_nodes.navigation.dock_tracker import DockTracker
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.tasks.motions import come_to_rest
from estimator_nodes.navigation.tasks.navigate import Navigate
from estimator_nodes.navigation.tasks.undock import SPEED, back_out, docking_at, is_docked, leave_dock
from estimator_nodes.safety.velocity import STOP, Velocity

_RETRIES = 3
_LOOKING, _DRIVING_IN = 5.0, 60.0  # s
_ON_AXIS, _TOLERANCE = 0.04, (0.006, 0.006, math.radians(1.2))  # m; and m, m and rad by its own estimate
_CONVERGENCE = 9.0  # 1/m, of both poles of the steering
_CRAWL, _SLOWING = 0.015, 0.5  # m/s, and 1/s
_LAG = 0.45  # share of reaction_time by which the wheels trail the commands


class Stage(IntEnum):
    """As Nav2 numbers them."""

    STAGING = 1
    LOOKING = 2
    DRIVING_IN = 3
    AWAITING_CHARGE = 4
    RETRYING = 5


class DockRobot(Navigate):
    looks = True

    def __init__(self, dock: Dock, staging_distance: float, staging_time: float | None = math.inf) -> None:
        """With no `staging_time`, it looks for the dock from where it is."""
        super().__init__(Goal(dock.pose @ Pose(-staging_distance), dock.floor, f"dock {dock.name}".strip()))
        self._dock, self._distance, self._staging_time = dock, staging_distance, staging_time
        self.stage, self.retries = Stage.STAGING, 0

    def check(self, context: Context) -> None:
        if not context.parameters.use_laser:
            raise Unreachable("docking needs a laser.", Failure.INVALID)
        try:
            if self._staging_time is not None:
                super().check(context)
        except Unreachable as error:
            raise Unreachable(f"before {self.goal}: {error}", Failure.DOCK_NOT_REACHED) from None

    def run(self) -> Steps[None]:
        context = self.context
        if (
            is_docked(context)
            and self._is_charging()
            and self._dock.pose.step_to(context.pose).distance < self._distance
        ):
            return
        yield from leave_dock(self)
        while True:
            if self._staging_time is not None:
                yield from self._stage()
            try:
                yield from self._attempt()
                return
            except Unreachable as error:
                if self.retries == _RETRIES or error.failure is Failure.NO_PROGRESS:
                    raise
            self.stage, self.retries = Stage.RETRYING, self.retries + 1
            if self._tracker.is_found:
                yield from back_out(self, docking_at(self.context, self._docked()), self._distance - 0.05)

    def _stage(self) -> Steps[None]:
        self.stage, self.allowance = Stage.STAGING, self.elapsed + (self._staging_time or math.inf)
        try:
            if self.goal.floor != self.context.floor or not self.retries:
                yield from self.travel(self.goal)
        except Unreachable as error:
            raise Unreachable(f"before {self.goal}: {error}", Failure.DOCK_NOT_REACHED) from None
        self.allowance = math.inf

    def _attempt(self) -> Steps[None]:
        context = self.context
        outline = outline_of(context.parameters.dock.outline) + (docking_at(context, Pose()).front, 0.0)
        self._tracker = tracker = DockTracker(outline, self._dock.pose.step_to(context.pose), context.odom_from_base)
        self.stage, self._until = Stage.LOOKING, self.elapsed + _LOOKING
        while not tracker.is_found:
            yield from self._do(STOP, "looking for it")
        self.stage, self._until = Stage.DRIVING_IN, self.elapsed + _DRIVING_IN
        yield from self._line_up()
        yield from self._drive_in()
        self.events.append(Docked(Dock(self._dock.name, self.context.pose, self.context.floor)))
        if any(abs(off) > most for off, most in zip(tracker.pose, _TOLERANCE, strict=True)):
            raise Unreachable(f"it stands {100 * tracker.pose.distance:.1f} cm off {self.goal}.", Failure.UNKNOWN)
        self.stage, self._until = Stage.AWAITING_CHARGE, self.elapsed + context.parameters.dock.charge_timeout
        while context.parameters.dock.charge_timeout and not self._is_charging():
            yield from self._do(STOP, "waiting for charge")

    def _line_up(self) -> Steps[None]:
        tracker = self._tracker
        if abs(tracker.pose.y) > _ON_AXIS:
            entry = Pose(min(tracker.pose.x + 0.1, 0.1 - self._distance))
            while (to_go := tracker.pose.step_to(entry)).distance > _ON_AXIS / 2 and abs(tracker.pose.y) > _ON_AXIS / 4:
                yield from self._do(approach(to_go, self.context.base, SPEED), "lining up")
        yield from self._turn_to_the_axis(0.05)

    def _drive_in(self) -> Steps[None]:
        tracker, lag = self._tracker, _LAG * self.context.base.reaction_time
        while (at := tracker.pose @ Pose(*(lag * part for part in self.context.command))).x < 0:
            speed = min(max(-_SLOWING * at.x, _CRAWL), SPEED)
            bend = -(_CONVERGENCE**2 * at.y * (at.x < -0.06) + 2 * _CONVERGENCE * at.yaw)
            yield from self._do(Velocity(speed, 0.0, speed * min(max(bend, -4.0), 4.0)), "driving in")
        yield from self._turn_to_the_axis(_TOLERANCE[2] / 2)

    def _turn_to_the_axis(self, tolerance: float) -> Steps[None]:
        for _ in range(2):
            while self.context.command != STOP or not self.context.at_rest:
                yield from self._do(STOP, "lining up")
            while abs(off := wrap(self._tracker.pose.yaw)) > tolerance:
                yield from self._do(rotate(-0.6 * off, self.context.base), "lining up")
        yield from come_to_rest(self, self._decision(STOP, "lining up"))

    def _do(self, velocity: Velocity, text: str) -> Steps[None]:
        """One step, after which the tracker is current."""
        if self.elapsed > self._until:
            raise self._timeout()
        yield self._decision(velocity, text)
        self.progress.made_progress()
        self._tracker.update(self.context.odom_from_base, self.context.scan)

    def _decision(self, velocity: Velocity, text: str) -> Decision:
        docking = docking_at(self.context, self._docked()) if self._tracker.is_found else None
        return Decision(Phase.DRIVING, f"to {self.goal}: {text}", velocity, docking=docking)

    def _timeout(self) -> Unreachable:
        if self.stage is Stage.LOOKING:
            cure = "Check that it is there and clear, and that dock_outline is its outline."
            return Unreachable(f"the laser does not see {self.goal}. {cure}", Failure.DOCK_NOT_SEEN)
        if self.stage is Stage.AWAITING_CHARGE:
            cure = "Check the dock's power and contacts, and battery_topic."
            return Unreachable(f"it stands in {self.goal}, and does not charge. {cure}", Failure.NOT_CHARGING)
        return Unreachable(
            f"it could not drive into {self.goal}: {self.context.restraint or 'too slow'}", Failure.UNKNOWN
        )

    def _docked(self) -> Pose:
        return self.context.odom_from_base @ self._tracker.pose.inverse()

    def _is_charging(self) -> bool:
        return bool(self.context.battery and self.context.battery.is_charging)
