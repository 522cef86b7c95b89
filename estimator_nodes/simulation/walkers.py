"""People who notice the robot."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from estimator_nodes.simulation.world import TORSO, Cylinder, Person

_NEAR, _POLITENESS = 1.5, 15.0  # m, and s after which a walker that near squeezes past to the far end of its way
_SHYNESS = 0.3  # m from the robot at which a walker stops
_PATIENCE, _RETREAT, _REST = 2.0, 2.0, 10.0  # s


@dataclass
class Walker:
    """Walks as its person would. Before the robot it stops, waits a little, turns back, and rests a while."""

    person: Person
    clock: float = 0.0
    _direction: float = field(default=1.0, init=False)
    _waited: float = field(default=0.0, init=False)
    _since_turning: float = field(default=math.inf, init=False)
    _near_for: float = field(default=0.0, init=False)

    def body(self, time: float) -> list[Cylinder]:
        return self.person.body(self.clock)

    def advance(self, seconds: float, robot: tuple[float, float], radius: float) -> None:
        self._since_turning += seconds
        self._near_for = (self._near_for + seconds) * (math.dist(self.person.place(self.clock), robot) < _NEAR)
        if self._near_for > _POLITENESS:
            leg = math.dist(self.person.start, self.person.end) / self.person.speed
            self.clock = max((0.0, leg), key=lambda clock: math.dist(self.person.place(clock), robot))
        if _RETREAT < self._since_turning < _RETREAT + _REST:
            return
        later = self.clock + self._direction * seconds
        before, after = (math.dist(self.person.place(clock), robot) for clock in (self.clock, later))
        if after >= before or after > radius + TORSO + _SHYNESS:
            self.clock, self._waited = later, 0.0
            return
        self._waited += seconds
        if self._waited > _PATIENCE:
            self._direction, self._waited, self._since_turning = -self._direction, 0.0, 0.0
