"""Velocities that people give. Each holds only for a moment, so that a lost connection stops the robot."""

from __future__ import annotations

import math

from estimator_nodes.safety.velocity import STOP, Velocity

NUDGE = Velocity(0.2, 0.2, 0.6)  # the most
_NUDGE_SECONDS, _TELEOP_SECONDS = 0.15, 0.5


class Manual:
    def __init__(self) -> None:
        self._nudge = self._teleop = (-math.inf, STOP)
        self._was_nudged = False

    def hear_nudge(self, now: float, velocity: Velocity) -> None:
        excess = max(1.0, velocity.speed / NUDGE.x, abs(velocity.turn) / NUDGE.turn)
        self._nudge = (now, velocity.scaled(1 / excess) if math.isfinite(sum(velocity)) else STOP)

    def hear_teleop(self, now: float, velocity: Velocity) -> None:
        self._teleop = (now, velocity)

    def nudge(self, now: float) -> Velocity | None:
        heard_at, velocity = self._nudge
        return velocity if 0 <= now - heard_at < _NUDGE_SECONDS and velocity != STOP else None

    def is_released(self, nudge: Velocity | None) -> bool:
        """Call it once for each step."""
        was_nudged, self._was_nudged = self._was_nudged, bool(nudge)
        return was_nudged and not nudge

    def teleop(self, now: float) -> Velocity:
        return self._teleop[1] if 0 <= now - self._teleop[0] < _TELEOP_SECONDS else STOP
