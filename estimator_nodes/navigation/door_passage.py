"""The navigator's side of getting through a door: hand over, try again, go round, or ask for help."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from functools import partial

from estimator_nodes.navigation.cockpit import Cockpit, Phase, Steps
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome
from estimator_nodes.navigation.route import Leg, Route
from estimator_nodes.safety.velocity import STOP

_LOOK_AGAIN = 10.0  # s between looks at a door that someone was asked to open
_ATTEMPTS, _DOOR_SECONDS, _ANSWER_SECONDS = 3, 240.0, 5.0


def pass_door(cockpit: Cockpit, door: Leg, detour: Callable[[Leg], Route | None]) -> Steps[Route | None]:
    """Returns None once the robot is through or the door is open, or a route to take instead."""
    failures, asked = 0, False
    while True:
        report = yield from _hand_over(cockpit, door, look_only=asked and not cockpit.confirmed)
        if report.outcome in (Outcome.OPEN, Outcome.PASSED):
            cockpit.made_progress()
            return None
        failures += 1
        if report.outcome is Outcome.REFUSED or failures >= _ATTEMPTS:
            if not asked and cockpit.door.stowed and (other := detour(door)):
                return other
            if not asked or cockpit.confirmed:
                cockpit.request(f"Please open door {door.door}: {report.text}")
                why = f"for someone to open door {door.door}: {report.text}"
            asked = True
        else:
            cockpit.request("Excuse me, please.")
            why = f"to try door {door.door} again: {report.text}"
        yield from cockpit.wait(why, partial(_is_confirmed_or_past, cockpit, cockpit.now + _LOOK_AGAIN))


def _hand_over(cockpit: Cockpit, door: Leg, look_only: bool) -> Steps[DoorReport]:
    ticket, began, watchdog = uuid.uuid4().hex[:8], cockpit.now, cockpit.door_watchdog
    cockpit.door_request, cockpit.driver = DoorRequest(ticket, door.door, door.end, look_only=look_only), None
    while not (ours := cockpit.door.ticket == ticket) or cockpit.door.outcome is Outcome.WORKING:
        answers = ours and not watchdog.is_overdue(cockpit.now, cockpit.parameters.stale_after)
        if cockpit.now - (watchdog.last if ours else began) > _ANSWER_SECONDS or cockpit.now - began > _DOOR_SECONDS:
            cockpit.door_request = None
            return DoorReport(ticket, Outcome.FAILED, "door_coordinator does not answer. Check that it runs.")
        cockpit.say(Phase.DOOR, f"{door.door}: {cockpit.door.text}")
        if not answers:
            cockpit.gate.halt()
        yield cockpit.door.velocity if answers else STOP
    cockpit.door_request = None
    if not look_only and cockpit.door.outcome is not Outcome.OPEN:
        cockpit.obstacles.forget(cockpit.odom_from_base)  # the arm, and the leaf where it no longer is
        cockpit.trail.forget()
    return cockpit.door


def _is_confirmed_or_past(cockpit: Cockpit, time: float) -> bool:
    return cockpit.confirmed or cockpit.now > time
