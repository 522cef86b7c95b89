"""The base of a task: it steps a generator, rests during a fault, and gives up when there is no progress."""

from __future__ import annotations

import math

from estimator_nodes.navigation.behavior import Behavior, Steps
from estimator_nodes.navigation.context import Context, Decision, Phase, alert
from estimator_nodes.navigation.controller.route_follower import RouteFollower
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.planners.route import Leg
from estimator_nodes.navigation.recoveries.progress_checker import Recovery
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.velocity import STOP


class Task(Behavior):
    """`goal` is where it will end. While it drives, `follower` has the route up to the next door, and `later_legs` the
    rest on this floor. `elapsed` leaves out pauses. `ending` is its last decision, or why it was ended."""

    looks = False  # at the scans themselves

    def __init__(self, goal: Goal, allowance: float = math.inf) -> None:
        super().__init__()
        self.goal, self.recoveries, self.elapsed, self.allowance = goal, 0, 0.0, allowance or math.inf
        self.follower: RouteFollower | None = None
        self.later_legs: list[Leg] = []
        self.ending: Decision | None = None
        self._steps, self._last = self.run(), Decision(Phase.DRIVING, f"to {goal}")

    def run(self) -> Steps[None]:
        raise NotImplementedError

    def check(self, context: Context) -> None:
        """Before it starts. Raises Unreachable."""

    def step(self, context: Context) -> Decision:
        """The last decision is `ARRIVED` or `FAILED`."""
        self.context = context
        self.elapsed += context.seconds
        try:
            self._last = self._decide()
        except StopIteration:
            self._last = Decision(Phase.ARRIVED, f"at {self.goal}")
        except Unreachable as error:
            self._last = Decision(Phase.FAILED, str(error), failure=error.failure)
        events, self.events = tuple(self.events), []
        return self._last._replace(events=events)

    def _decide(self) -> Decision:
        """It rests during a fault, unless it only waits."""
        context, fault = self.context, self.context.fault
        if overdue := self._overdue():
            return self._steps.throw(overdue)
        if fault and fault.cause is Cause.BASE_REVERSED:
            raise Unreachable(str(fault), Failure.UNKNOWN)
        if fault and not (self._last.waits or fault.cause is Cause.ARM_OUT):
            return self._last._replace(phase=Phase.STOPPED, text=str(fault), velocity=STOP)
        decision = next(self._steps)
        if (reason := fault or context.on_probation) and self.follower:
            return decision._replace(phase=Phase.STOPPED, text=str(reason))
        return decision

    def _overdue(self) -> Unreachable | None:
        context, progress = self.context, self.progress
        progress.count_stuck(context.seconds)
        if self.elapsed > self.allowance:
            return Unreachable(f"its {self.allowance:g} s are over: {self._last.text}", Failure.TIMEOUT)
        if progress.stuck_for > context.parameters.blocked.give_up_after:
            return Unreachable(f"no progress for {progress.stuck_for:.0f} s: {self._last.text}", Failure.NO_PROGRESS)
        if progress.take(Recovery.ALERT, context.parameters.blocked):
            what = f"No progress towards {self.goal} for {progress.stuck_for:.0f} s"
            self.events.append(alert(what, self._last.text, context.pose, context.floor))
        return None
