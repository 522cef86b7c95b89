"""A wheeled base that obeys late, and no faster than its motors allow."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.safety.footprint import footprint_of
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.simulation.sensors import Wheels

RADIUS = 0.25  # m
_TIMEOUT = 0.5  # s without a command, after which it stops by itself
_AT_REST = 1e-3  # m/s and rad/s from its command within which friction settles a base
_CASTER_TRAIL, _CASTER_BEHIND = 0.04, 0.2  # m from its swivel to its wheel, and from the base's origin
_ROCKING = 0.15  # s in which the body settles at a new pitch


class Chassis(NamedTuple):
    """How a real base departs from a kinematic one. The default does not.

    The wheels measure neither the slip nor the kick.
    """

    lag: float = 0.0  # s: the time constant of its inertia against the speed controller
    slip: float = 0.0  # share of the wheels' travel that is lost, for each m/s² of acceleration
    kick: float = 0.0  # rad by which the base is turned for each rad that its caster swivels
    pitch: float = 0.0  # rad that the nose dips, for each m/s² of braking

    @staticmethod
    def drawn(rng: np.random.Generator) -> Chassis:
        return Chassis(*rng.uniform(0, (0.08, 0.05, 0.015, 0.03)).tolist())


class Base:
    acceleration, turn_acceleration = 1.5, 4.0
    shape, chassis = footprint_of("", RADIUS), Chassis()

    def __init__(
        self, start: Pose, omnidirectional: bool, delay: float, wheels: Wheels, rng: np.random.Generator
    ) -> None:
        self.truth, self.odom_from_base, self.velocity = start, Pose(), STOP
        self._omnidirectional, self.delay, self._wheels, self._rng = omnidirectional, delay, wheels, rng
        self._queue: deque[tuple[float, Velocity]] = deque()
        self._obeying = (-math.inf, STOP)
        self.pitch = self._caster = 0.0  # rad

    def command(self, now: float, velocity: Velocity) -> None:
        self._queue.append((now + self.delay, velocity if self._omnidirectional else velocity._replace(y=0.0)))

    def advance(self, now: float, seconds: float) -> None:
        """From `now` on."""
        while self._queue and self._queue[0][0] <= now + 1e-9:
            self._obeying = self._queue.popleft()
        wanted, last = self._obeying[1] if now - self._obeying[0] < _TIMEOUT else STOP, self.velocity
        errors = [new - old for new, old in zip(wanted, last, strict=True)]
        lags = self.chassis.lag and max(map(abs, errors)) > _AT_REST
        dx, dy, turn = (error * (-math.expm1(-seconds / self.chassis.lag) if lags else 1.0) for error in errors)
        share, most = (
            min(1.0, self.acceleration * seconds / (math.hypot(dx, dy) or 1.0)),
            self.turn_acceleration * seconds,
        )
        self.velocity = Velocity(last.x + share * dx, last.y + share * dy, last.turn + min(max(turn, -most), most))
        forward = (self.velocity.x - last.x) / seconds
        self.pitch += (-self.chassis.pitch * forward - self.pitch) * -math.expm1(-seconds / _ROCKING)
        if last != STOP or self.velocity != STOP:
            x, y, yaw = (seconds * (old + new) / 2 for old, new in zip(last, self.velocity, strict=True))
            step = Pose(x - y * yaw / 2, y + x * yaw / 2, yaw)
            self.odom_from_base @= self._wheels.measure(step, self._rng)
            slipped = self.chassis.slip * forward * abs(step.x)
            self.truth @= Pose(step.x - slipped, step.y, step.yaw + self.chassis.kick * self._swivel(step))

    def _swivel(self, step: Pose) -> float:
        """The angle by which the caster turns, to trail behind its own motion."""
        x, y = step.x, step.y - _CASTER_BEHIND * step.yaw
        turned = wrap(math.atan2(y, x) - self._caster) * -math.expm1(-math.hypot(x, y) / _CASTER_TRAIL)
        self._caster += turned
        return float(turned)
