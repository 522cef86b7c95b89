"""The navigator's side of getting through a door: hand over, try again, go round, or ask for help."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from functools import partial

from estimator_nodes.navigation.behavior import Behavior, Steps
from estimator_nodes.navigation.context import ClearCostmap, Decision, Phase
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome
from estimator_nodes.navigation.planners.route import Leg, Route
from estimator_nodes.safety.velocity import STOP

_LOOK_AGAIN = 10.0  # s between looks at a door that someone was asked to open
_ATTEMPTS, _DOOR_SECONDS, _ANSWER_SECONDS = 3, 600.0, 5.0


def pass_door(task: Behavior, door: Leg, detour: Callable[[Leg], Route | None]) -> Steps[Route | None]:
    """Returns None once the robot is through or the door is open, or a route to take instead."""
    failures, asked, passage = 0, False, uuid.uuid4().hex[:8]
    while True:
        report = yield from _hand_over(task, door, passage, look_only=asked and not task.is_confirmed)
        if report.outcome in (Outcome.OPEN, Outcome.PASSED):
            task.progress.made_progress()
            return None
        if report.outcome is Outcome.STOPPED:
            raise Unreachable(f"at door {door.door}, {report.text}")
        failures += 1
        if report.outcome is Outcome.REFUSED or failures >= _ATTEMPTS:
            if not asked and task.context.door.stowed and (other := detour(door)):
                return other
            if not asked or task.is_confirmed:
                task.request(f"Please open door {door.door}: {report.text}")
                why = f"for someone to open door {door.door}: {report.text}"
            asked = True
        else:
            task.request("Excuse me, please.")
            why = f"to try door {door.door} again: {report.text}"
        yield from task.wait(why, partial(_is_confirmed_or_past, task, task.context.now + _LOOK_AGAIN))


def _hand_over(task: Behavior, door: Leg, passage: str, look_only: bool) -> Steps[DoorReport]:
    request = DoorRequest(uuid.uuid4().hex[:8], door.door, door.end, look_only=look_only, passage=passage)
    began = task.context.now
    while True:
        context, report = task.context, task.context.door
        decision = Decision(Phase.DOOR, f"{door.door}: {report.text}")
        if (ours := report.ticket == request.ticket) and report.outcome is not Outcome.WORKING:
            break
        silent_for = context.now - (context.door_heard_at if ours else began)
        if silent_for > _ANSWER_SECONDS or context.now - began > _DOOR_SECONDS:
            return DoorReport(request.ticket, Outcome.FAILED, "door_coordinator does not answer. Check that it runs.")
        answers = ours and not context.door_is_overdue
        yield decision._replace(velocity=report.velocity if answers else STOP, door_request=request, halt=not answers)
    if not look_only and report.outcome is not Outcome.OPEN:
        task.events.append(ClearCostmap(context.odom_from_base))  # of the arm, and the leaf where it no longer is
        yield decision
    return report


def _is_confirmed_or_past(task: Behavior, time: float) -> bool:
    return task.is_confirmed or task.context.now > time
