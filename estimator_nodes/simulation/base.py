"""A wheeled base that obeys late, and no faster than its motors allow."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.safety.footprint import footprint_of
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.simulation.sensors import Wheels

RADIUS = 0.25  # m
_TIMEOUT = 0.5  # s without a command, after which it stops by itself


class Base:
    acceleration, turn_acceleration = 1.5, 4.0
    shape = footprint_of("", RADIUS)

    def __init__(
        self, start: Pose, omnidirectional: bool, delay: float, wheels: Wheels, rng: np.random.Generator
    ) -> None:
        self.truth, self.odom_from_base, self.velocity = start, Pose(), STOP
        self._omnidirectional, self.delay, self._wheels, self._rng = omnidirectional, delay, wheels, rng
        self._queue: deque[tuple[float, Velocity]] = deque()
        self._obeying = (-math.inf, STOP)

    def command(self, now: float, velocity: Velocity) -> None:
        self._queue.append((now + self.delay, velocity if self._omnidirectional else velocity._replace(y=0.0)))

    def advance(self, now: float, seconds: float) -> None:
        """From `now` on."""
        while self._queue and self._queue[0][0] <= now + 1e-9:
            self._obeying = self._queue.popleft()
        wanted, last = self._obeying[1] if now - self._obeying[0] < _TIMEOUT else STOP, self.velocity
        dx, dy, turn = (new - old for new, old in zip(wanted, last, strict=True))
        share, most = (
            min(1.0, self.acceleration * seconds / (math.hypot(dx, dy) or 1.0)),
            self.turn_acceleration * seconds,
        )
        self.velocity = Velocity(last.x + share * dx, last.y + share * dy, last.turn + min(max(turn, -most), most))
        if last != STOP or self.velocity != STOP:
            x, y, yaw = (seconds * (old + new) / 2 for old, new in zip(last, self.velocity, strict=True))
            step = Pose(x - y * yaw / 2, y + x * yaw / 2, yaw)
            self.truth @= step
            self.odom_from_base @= self._wheels.measure(step, self._rng)
