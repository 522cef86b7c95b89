"""Backing out of a dock. Every drive begins with that if the robot stands in one."""

from __future__ import annotations

import math

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.behavior import Steps
from estimator_nodes.navigation.context import Context, Decision, Phase
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.tasks.motions import come_to_rest
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.safety.stopping import Docking
from estimator_nodes.safety.velocity import Velocity

SPEED = 0.1  # m/s
_IN_THE_DOCK = (0.45, 0.25, 0.5)  # m along and across, and rad, from where the file has the docked pose
_CLEAR = 0.45  # m


def docking_at(context: Context, docked: Pose) -> Docking:
    """`docked` is in the odometry's frame."""
    shape = context.base.shape
    return Docking(docked, float(shape.outline(0.02)[:, 0].max()), shape.half_width + context.base.clearance)


def is_docked(context: Context) -> bool:
    steps = (dock.pose.step_to(context.pose) for dock in context.docks if dock.floor == context.floor)
    return any(all(abs(off) < most for off, most in zip(step, _IN_THE_DOCK, strict=True)) for step in steps)


def back_out(task: Task, docking: Docking, distance: float) -> Steps[None]:
    """Until the robot is so far from the docked pose."""
    if not task.context.base.max_reverse_speed:
        raise Unreachable("it cannot leave the dock, since max_reverse_speed is 0.", Failure.UNKNOWN)
    decision, furthest = Decision(Phase.DRIVING, "out of the dock", docking=docking), -math.inf
    while (out := -(at := docking.pose.step_to(task.context.odom_from_base)).x) < distance:
        if out > furthest + 0.05:
            furthest = out
            task.progress.made_progress()
        held = task.context.restraint if not task.context.command.speed else None
        step = decision._replace(phase=Phase.BLOCKED, text=str(held)) if held else decision
        yield step._replace(velocity=Velocity(-SPEED, 0.0, -at.yaw))
    yield from come_to_rest(task, decision)


def leave_dock(task: Task) -> Steps[None]:
    if is_docked(task.context):
        yield from back_out(task, docking_at(task.context, task.context.odom_from_base), _CLEAR)


class Undock(Task):
    def run(self) -> Steps[None]:
        if is_docked(self.context):
            staging = self.context.parameters.dock.staging_distance
            yield from back_out(self, docking_at(self.context, self.context.odom_from_base), staging)
