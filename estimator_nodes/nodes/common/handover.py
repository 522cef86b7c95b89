"""The handover at a door, as messages. Requests and reports are JSON in a String, and the velocity is a Twist."""

from __future__ import annotations

import json
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import String

from estimator_nodes.files import finite_number
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome, Sector
from estimator_nodes.nodes.common.messages import diagnostic

REQUEST_TOPIC, REPORT_TOPIC, VELOCITY_TOPIC = "door_request", "door_report", "door_cmd_vel"
STATUS_TOPIC = "door_status"  # for people


def request_message(request: DoorRequest) -> String:
    return String(data=json.dumps(request._asdict()))


def request_from(message: String) -> DoorRequest | None:
    """None if it is malformed, so that its sender counts as silent."""
    fields = _fields(message, ticket=str, door=str, towards=list, hold=bool, look_only=bool, passage=str, command=list)
    towards, command = (_numbers(fields.pop(name, [])) for name in ("towards", "command"))
    if not len(towards) == len(command) == 2:
        return None
    return DoorRequest(towards=(towards[0], towards[1]), command=(command[0], command[1]), **fields)


def report_message(report: DoorReport) -> String:
    return String(data=json.dumps({name: value for name, value in report._asdict().items() if name != "velocity"}))


def report_from(message: String) -> DoorReport | None:
    fields = _fields(message, ticket=str, outcome=str, text=str, stowed=bool, swept=list)
    if len(swept := _numbers(fields.pop("swept", []))) != len(Sector()):
        return None
    fields["swept"] = Sector(*swept)
    said = fields.pop("outcome", None)
    return next((DoorReport(outcome=outcome, **fields) for outcome in Outcome if outcome.value == said), None)


def status_message(report: DoorReport) -> DiagnosticStatus:
    level = DiagnosticStatus.WARN if report.outcome.is_failure else DiagnosticStatus.OK
    return diagnostic(report.ticket, level, report.text, {"outcome": report.outcome.value, "stowed": report.stowed})


def _numbers(values: list[Any]) -> list[float]:
    return [number for number in map(finite_number, values) if number is not None]


def _fields(message: String, **kinds: type) -> dict[str, Any]:
    """All of them, or none."""
    try:
        content = json.loads(message.data)
    except (ValueError, RecursionError):
        return {}
    fits = isinstance(content, dict) and all(isinstance(content.get(name), kind) for name, kind in kinds.items())
    return {name: content[name] for name in kinds} if fits else {}
