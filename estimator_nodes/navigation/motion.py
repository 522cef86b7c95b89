"""Velocity commands, and the limits on them."""

from __future__ import annotations

import math
from typing import NamedTuple

from estimator_nodes.navigation.settings import BaseParameters

PLANNED_BRAKING = 0.7  # share of the deceleration that speeds are planned with
CREEP = 0.22  # m/s past anything, however near


class Velocity(NamedTuple):
    """In the base frame: m/s and rad/s."""

    x: float = 0.0
    y: float = 0.0
    turn: float = 0.0

    @property
    def speed(self) -> float:
        return math.hypot(self.x, self.y)


STOP = Velocity()


def safe_speed(distance: float, base: BaseParameters, final: float = 0.0) -> float:
    """The speed from which the robot, after its reaction time, is down to `final` within the distance."""
    braking = PLANNED_BRAKING * base.deceleration
    lost = braking * base.reaction_time
    return max(final, math.sqrt(lost**2 + final**2 + 2 * braking * max(distance, 0.0)) - lost)


def seconds_off(base: BaseParameters) -> float:
    """Beyond creeping, the robot keeps this many seconds of its speed as slack."""
    return max(0.6 * base.reaction_time, 0.2)


def turn_rate(angle: float, base: BaseParameters, foreseen: float = 0.0) -> float:
    """To turn by the angle without overshooting. The angle allows for `foreseen` seconds of the reaction time."""
    braking = PLANNED_BRAKING * base.turn_acceleration
    lost = braking * (max(base.reaction_time, 0.3) - foreseen)
    return math.copysign(min(base.max_turn_rate, math.sqrt(lost**2 + 2 * braking * abs(angle)) - lost), angle)


def limited(last: Velocity, wanted: Velocity, seconds: float, base: BaseParameters) -> Velocity:
    """As near to what is wanted as the acceleration limits allow."""
    dx, dy, turn = (new - old for new, old in zip(wanted, last, strict=True))
    braking = dx * last.x + dy * last.y < 0
    share = min(1.0, (base.deceleration if braking else base.acceleration) * seconds / (math.hypot(dx, dy) or 1.0))
    most = base.turn_acceleration * seconds
    return Velocity(last.x + share * dx, last.y + share * dy, last.turn + min(max(turn, -most), most))
