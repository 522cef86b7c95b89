"""Velocity commands, and the limits on them."""

from __future__ import annotations

import math
from typing import NamedTuple

from estimator_nodes.safety.settings import BaseParameters


class Velocity(NamedTuple):
    """In the base frame: m/s and rad/s."""

    x: float = 0.0
    y: float = 0.0
    turn: float = 0.0

    @property
    def speed(self) -> float:
        return math.hypot(self.x, self.y)

    def scaled(self, share: float) -> Velocity:
        """Slower or faster on the same arc."""
        return Velocity(share * self.x, share * self.y, share * self.turn)


STOP = Velocity()


def clamped(wanted: Velocity, base: BaseParameters, top_speed: float = math.inf) -> Velocity:
    """Slowed on its arc until it keeps the limits of speed. What the base cannot or must not do is left out."""
    x = wanted.x if base.max_reverse_speed else max(wanted.x, 0.0)
    wanted = Velocity(x, wanted.y if base.omnidirectional else 0.0, wanted.turn)
    reversing = -x / base.max_reverse_speed if x < 0 else 0.0
    excess = max(wanted.speed / min(base.max_speed, top_speed), reversing, abs(wanted.turn) / base.max_turn_rate)
    return wanted.scaled(1 / excess) if excess > 1 else wanted


def limited(last: Velocity, wanted: Velocity, seconds: float, base: BaseParameters) -> Velocity:
    """As near to what is wanted as the limits of acceleration allow."""
    dx, dy, turn = (new - old for new, old in zip(wanted, last, strict=True))
    braking = dx * last.x + dy * last.y < 0
    share = min(1.0, (base.deceleration if braking else base.acceleration) * seconds / (math.hypot(dx, dy) or 1.0))
    most = base.turn_acceleration * seconds
    return Velocity(last.x + share * dx, last.y + share * dy, last.turn + min(max(turn, -most), most))
