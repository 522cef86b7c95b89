"""Why a task was refused, or has failed. Code reads the `Failure`. The message is for people."""

from __future__ import annotations

from enum import Enum, auto

from estimator_nodes.errors import EstimatorError


class Failure(Enum):
    UNKNOWN = auto()
    INVALID = auto()
    TRANSFORM = auto()
    START_OFF_MAP = auto()
    GOAL_OFF_MAP = auto()
    START_OCCUPIED = auto()
    GOAL_OCCUPIED = auto()
    NO_ROUTE = auto()
    NO_PROGRESS = auto()
    TIMEOUT = auto()
    COLLISION_AHEAD = auto()
    UNKNOWN_DOCK = auto()
    DOCK_NOT_REACHED = auto()
    DOCK_NOT_SEEN = auto()
    NOT_CHARGING = auto()


class Unreachable(EstimatorError):
    def __init__(self, message: str, failure: Failure = Failure.NO_ROUTE) -> None:
        super().__init__(message)
        self.failure = failure
