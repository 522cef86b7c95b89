"""Nav2's plain behaviours, by odometry alone: spin, drive on a heading or back up, and assisted teleoperation."""

from __future__ import annotations

import math

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.behavior import Steps
from estimator_nodes.navigation.context import Decision, Phase
from estimator_nodes.navigation.controller.go_to_pose import rotate
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.motion import safe_speed
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.velocity import STOP, Velocity

_PATIENCE = 1.0  # s for which the gate may hold the robot
_CRAWL, _HELD = 0.02, 0.01  # m/s
_CLOSE_ENOUGH = (0.004, 0.015)  # m and rad
_STEERING = 2.0  # 1/s


def move(task: Task, text: str, velocity: Velocity, held_for: float) -> tuple[Decision, float]:
    """One step of a motion that ends when something is in its way. Also returns for how long that has been."""
    context = task.context
    is_held = context.restraint and context.restraint.cause is not Cause.BLIND_CORNER
    held_for = (
        held_for + context.seconds
        if is_held and max(map(abs, context.command)) < _HELD + abs(velocity.turn) / 8
        else 0.0
    )
    if held_for > _PATIENCE:
        raise Unreachable(str(context.restraint), Failure.COLLISION_AHEAD)
    if not held_for:
        task.progress.made_progress()
    return Decision(Phase.DRIVING, text, velocity), held_for


def come_to_rest(task: Task, decision: Decision) -> Steps[None]:
    while task.context.command != STOP or not task.context.at_rest:
        yield decision._replace(velocity=STOP)


class Spin(Task):
    def __init__(self, here: Goal, angle: float, allowance: float) -> None:
        super().__init__(here._replace(pose=here.pose @ Pose(yaw=angle), name="the end of a turn"), allowance)
        self._angle, self.done = angle, 0.0

    def run(self) -> Steps[None]:
        held_for, last, decision = 0.0, self.context.odom_from_base.yaw, Decision(Phase.DRIVING, "turning")
        while (left := self._angle - self.done) * math.copysign(1, self._angle) > _CLOSE_ENOUGH[1]:
            decision, held_for = move(self, "turning on the spot", rotate(left, self.context.base), held_for)
            yield decision
            self.done, last = self.done + wrap(self.context.odom_from_base.yaw - last), self.context.odom_from_base.yaw
        yield from come_to_rest(self, decision)


class DriveStraight(Task):
    """A negative distance is backwards."""

    def __init__(self, here: Goal, distance: float, speed: float, allowance: float) -> None:
        super().__init__(here._replace(pose=here.pose @ Pose(distance), name="the end of a straight"), allowance)
        self._distance, self._speed, self.done = distance, speed, 0.0

    def run(self) -> Steps[None]:
        start, held_for, decision = self.context.odom_from_base, 0.0, Decision(Phase.DRIVING, "straight on")
        if self._distance < 0 and not self.context.base.max_reverse_speed:
            raise Unreachable("max_reverse_speed is 0, so the robot never reverses.", Failure.INVALID)
        while (left := abs(self._distance) - self.done) > _CLOSE_ENOUGH[0]:
            speed = min(self._speed, max(safe_speed(left, self.context.base), _CRAWL))
            off = start.step_to(self.context.odom_from_base).yaw
            velocity = Velocity(math.copysign(speed, self._distance), 0.0, -_STEERING * off)
            decision, held_for = move(self, "straight on" if self._distance > 0 else "backing up", velocity, held_for)
            yield decision
            self.done = abs(start.step_to(self.context.odom_from_base).x)
        yield from come_to_rest(self, decision)


class Teleop(Task):
    """Until `is_over` is set."""

    def __init__(self, here: Goal, allowance: float) -> None:
        super().__init__(here._replace(name="the end of teleoperation"), allowance)
        self.is_over = False

    def run(self) -> Steps[None]:
        decision = Decision(Phase.DRIVING, "by teleoperation")
        while not self.is_over:
            self.progress.made_progress()
            yield decision._replace(velocity=self.context.teleop)
        yield from come_to_rest(self, decision)
