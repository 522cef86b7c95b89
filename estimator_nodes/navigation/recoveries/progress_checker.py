"""How long the robot has made no progress, and what is due for it."""

from __future__ import annotations

from enum import Enum, auto

from estimator_nodes.navigation.settings import BlockedParameters
from estimator_nodes.safety.velocity import Velocity

_ASK_AGAIN, _REROUTE_AGAIN = 30.0, 5.0  # s, and at least so many
_TRYING = 0.25  # share of the time that counts as blocked while the robot still moves, or gives way


class Recovery(Enum):
    ASK = auto()
    REROUTE = auto()
    ALERT = auto()


def is_moving(command: Velocity) -> bool:
    return command.speed > 0.05 or abs(command.turn) > 0.3


class ProgressChecker:
    """`stuck_for` is the time since the last progress, whatever held the robot up. `blocked_for` counts only while it
    tries to drive, and begins again on another route."""

    def __init__(self) -> None:
        self.made_progress()

    def made_progress(self) -> None:
        self.stuck_for, self._alerted = 0.0, False
        self.took_another_route()

    def took_another_route(self) -> None:
        self.blocked_for, self._asked, self._rerouted = 0.0, 0, 0

    def count_stuck(self, seconds: float) -> None:
        self.stuck_for += seconds

    def count_blocked(self, seconds: float, is_trying: bool) -> None:
        self.blocked_for += seconds * (_TRYING if is_trying else 1.0)

    def is_blocked(self, limits: BlockedParameters) -> bool:
        return self.blocked_for > min(limits.excuse_after, limits.reroute_after)

    def take(self, recovery: Recovery, limits: BlockedParameters) -> bool:
        """Whether it is due. It then counts as done."""
        if recovery is Recovery.ASK:
            due = self.blocked_for > limits.excuse_after + _ASK_AGAIN * self._asked
            self._asked += due
        elif recovery is Recovery.REROUTE:
            due = self.blocked_for > limits.reroute_after + max(limits.reroute_after, _REROUTE_AGAIN) * self._rerouted
            self._rerouted += due
        else:
            due = self.stuck_for > limits.alert_after and not self._alerted
            self._alerted |= due
        return due
