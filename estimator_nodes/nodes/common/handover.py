"""The handover at a door, as messages. A DiagnosticStatus carries a name, a text and named values."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticStatus

from estimator_nodes.files import finite_number
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome
from estimator_nodes.navigation.motion import Velocity
from estimator_nodes.nodes.common.messages import diagnostic

REQUEST_TOPIC, REPORT_TOPIC = "door_request", "door_status"
_OUTCOMES = {outcome.value: outcome for outcome in Outcome}


def request_message(request: DoorRequest) -> DiagnosticStatus:
    values = {"x": request.towards[0], "y": request.towards[1], "hold": request.hold, "look_only": request.look_only}
    return diagnostic(request.ticket, DiagnosticStatus.OK, request.door, values)


def request_from(message: DiagnosticStatus) -> DoorRequest:
    values = {pair.key: pair.value for pair in message.values}
    towards = (finite_number(values.get("x")) or 0.0, finite_number(values.get("y")) or 0.0)
    return DoorRequest(
        message.name, message.message, towards, values.get("hold") != "False", values.get("look_only") == "True"
    )


def report_message(report: DoorReport) -> DiagnosticStatus:
    level = DiagnosticStatus.WARN if report.outcome in (Outcome.REFUSED, Outcome.FAILED) else DiagnosticStatus.OK
    values = {"outcome": report.outcome.value, "stowed": report.stowed, **report.velocity._asdict()}
    return diagnostic(report.ticket, level, report.text, values)


def report_from(message: DiagnosticStatus) -> DoorReport:
    values = {pair.key: pair.value for pair in message.values}
    velocity = Velocity(*(finite_number(values.get(name)) or 0.0 for name in Velocity._fields))
    outcome = _OUTCOMES.get(values.get("outcome", ""), Outcome.FAILED)
    return DoorReport(message.name, outcome, message.message, values.get("stowed") == "True", velocity)
