"""People who notice the robot, and people who do not stop for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.simulation.world import TORSO, Cylinder, Person

_NEAR, _POLITENESS = 1.5, 15.0  # m, and s after which a walker that near squeezes past to the far end of its way
_SHYNESS = 0.3  # m from the robot at which a walker stops
_PATIENCE, _RETREAT, _REST, _TURNING = 2.0, 2.0, 10.0, 3.0  # s
_SETTING_OFF, _NOTICED = 1.0, 1.0  # s from rest to full speed, and ahead of the robot until it has seen them coming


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

    def advance(self, seconds: float, robot: Pose, radius: float) -> None:
        self._since_turning += seconds
        self._squeeze_past(seconds, robot)
        if _RETREAT < self._since_turning < _RETREAT + _REST:
            return
        later = self.clock + self._direction * seconds
        before, after = (math.dist(self.person.place(clock), robot[:2]) for clock in (self.clock, later))
        if after >= before or after > radius + TORSO + _SHYNESS:
            self.clock, self._waited = later, 0.0
            return
        self._waited += seconds
        if self._waited > _PATIENCE:
            self._direction, self._waited, self._since_turning = -self._direction, 0.0, 0.0

    @property
    def _one_way(self) -> float:
        """Seconds from end to end."""
        return math.dist(self.person.start, self.person.end) / self.person.speed

    def _squeeze_past(self, seconds: float, robot: Pose) -> None:
        self._near_for = (self._near_for + seconds) * (math.dist(self.person.place(self.clock), robot[:2]) < _NEAR)
        if self._near_for > _POLITENESS:
            self.clock = max((0.0, self._one_way), key=lambda clock: math.dist(self.person.place(clock), robot[:2]))


@dataclass
class Strider(Walker):
    """Does not stop for a robot that can see them coming, and rests at each end of their way.

    They do not walk into the robot's back, nor set off while it drives past them. After a touch they turn back.
    """

    touches: int = field(default=0, init=False)
    _pace: float = field(default=1.0, init=False)  # share of their speed
    _seen_for: float = field(default=0.0, init=False)
    _resting: float = field(default=0.0, init=False)
    _robot_was: tuple[float, float] = field(default=(0.0, 0.0), init=False)

    def advance(self, seconds: float, robot: Pose, radius: float) -> None:
        self._squeeze_past(seconds, robot)
        passing = self._near_for and robot[:2] != self._robot_was
        self._robot_was, self._resting = robot[:2], self._resting - seconds
        self._seen_for = (self._seen_for + seconds) * (robot.step_to(Pose(*self.person.place(self.clock))).x > 0)
        if self._resting > 0 or (passing and not self._pace):
            return
        self._pace = min(self._pace + seconds / _SETTING_OFF, 1.0)
        later = self.clock + self._direction * self._pace * seconds
        before, after = (robot.step_to(Pose(*self.person.place(clock))) for clock in (self.clock, later))
        if after.distance < before.distance:
            if after.distance < radius + TORSO:
                self.touches, self._direction = self.touches + 1, -self._direction
                return
            if self._seen_for < _NOTICED and after.distance < radius + TORSO + _SHYNESS:
                self._waited += seconds
                self._direction *= -1 if self._waited > _PATIENCE else 1
                return
        if later // self._one_way != self.clock // self._one_way:
            self._resting, self._pace = _TURNING, 0.0
        self.clock, self._waited = later, 0.0
