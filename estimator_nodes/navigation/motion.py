"""The speeds that controllers plan with."""

from __future__ import annotations

import math

from estimator_nodes.safety.settings import BaseParameters

PLANNED_BRAKING = 0.7  # share of the deceleration that speeds are planned with
CREEP = 0.22  # m/s past anything, however near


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
