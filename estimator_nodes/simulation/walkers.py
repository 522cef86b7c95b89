"""People who notice the robot, and people who do not stop for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.safety.footprint import Footprint
from estimator_nodes.simulation.world import TORSO, Cylinder, Person

_SHYNESS = 0.3  # m from the robot at which a walker stops
_PATIENCE, _RETREAT, _REST, _TURNING = 2.0, 2.0, 10.0, 3.0  # s
_SETTING_OFF = 1.0  # s from rest to full speed


@dataclass
class Walker:
    """Walks as its person would. Before the robot it stops, waits a little, turns back, and rests a while."""

    person: Person
    clock: float = 0.0
    _direction: float = field(default=1.0, init=False)
    _waited: float = field(default=0.0, init=False)
    _since_turning: float = field(default=math.inf, init=False)

    def body(self, time: float) -> list[Cylinder]:
        return self.person.body(self.clock)

    def advance(self, seconds: float, robot: Pose, shape: Footprint) -> None:
        self._since_turning += seconds
        if _RETREAT < self._since_turning < _RETREAT + _REST:
            return
        later = self.clock + self._direction * seconds
        before, after = self._gaps(later, robot, shape)
        if after >= before or after > TORSO + _SHYNESS:
            self.clock, self._waited = later, 0.0
            return
        self._waited += seconds
        if self._waited > _PATIENCE:
            self._direction, self._waited, self._since_turning = -self._direction, 0.0, 0.0

    def _gaps(self, later: float, robot: Pose, shape: Footprint) -> list[float]:
        """From their middle to the robot's outline, now and at a later time of their clock."""
        places = np.array([self.person.place(self.clock), self.person.place(later)])
        return shape.gaps(robot.inverse().apply(places)).tolist()


@dataclass
class Strider(Walker):
    """Never stops for the robot, and rests at each end of their way. After a touch they turn back."""

    touches: int = field(default=0, init=False)
    _pace: float = field(default=1.0, init=False)  # share of their speed
    _resting: float = field(default=0.0, init=False)

    def advance(self, seconds: float, robot: Pose, shape: Footprint) -> None:
        self._resting -= seconds
        if self._resting > 0:
            return
        self._pace = min(self._pace + seconds / _SETTING_OFF, 1.0)
        later = self.clock + self._direction * self._pace * seconds
        before, after = self._gaps(later, robot, shape)
        if after < min(before, TORSO):
            self.touches, self._direction = self.touches + 1, -self._direction
            return
        one_way = math.dist(self.person.start, self.person.end) / self.person.speed
        if later // one_way != self.clock // one_way:
            self._resting, self._pace = _TURNING, 0.0
        self.clock = later
