"""What the navigator and the door coordinator say to each other."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.safety.velocity import STOP, Velocity


class DoorRequest(NamedTuple):
    """Repeated for as long as the navigator wants the door opened. `hold` means that it has stopped the base.

    Each attempt has a `ticket` of its own. Those that the navigator makes unasked share the first one's `passage`.
    """

    ticket: str
    door: str
    towards: tuple[float, float] = (0.0, 0.0)  # on the map
    hold: bool = False
    look_only: bool = False  # whether it is open by now
    passage: str = ""
    command: tuple[float, float] = (0.0, 0.0)  # the speed and the rate of turn that the base was last given


class Outcome(str, Enum):
    WORKING = "working"
    OPEN = "open"  # wide enough as it is, so the navigator drives through
    PASSED = "passed"
    REFUSED = "refused"  # this door cannot be opened from here: it is locked, or opens towards the robot
    FAILED = "failed"  # this attempt went wrong
    STOPPED = "stopped"  # by an emergency stop, after which only a person may ask again

    @property
    def is_failure(self) -> bool:
        return self in (Outcome.REFUSED, Outcome.FAILED, Outcome.STOPPED)


class Sector(NamedTuple):
    """On the map, counter-clockwise from the yaw `start`."""

    x: float = 0.0
    y: float = 0.0
    radius: float = 0.0
    start: float = 0.0
    span: float = 0.0

    def contains(self, points: Floats) -> Array:
        x, y = (points - (self.x, self.y)).T
        return (np.hypot(x, y) < self.radius) & ((np.arctan2(y, x) - self.start) % math.tau < self.span)


class DoorReport(NamedTuple):
    """The navigator passes `velocity` on to the base, so the base only ever hears one node.

    The leaf has passed over `swept`, so what the navigator remembers there was the leaf.
    """

    ticket: str = ""
    outcome: Outcome = Outcome.WORKING
    text: str = "idle"
    stowed: bool = True
    velocity: Velocity = STOP
    swept: Sector = Sector()
