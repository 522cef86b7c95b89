"""The simple motions of base and arm at a door. Each is a generator of base velocities, which also moves `joints`."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.manipulation import reach
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.collisions import Collisions
from estimator_nodes.manipulation.doorway import LEAST_GAP, Doorway
from estimator_nodes.manipulation.script import ANGLE, FINGER_SPEED, HANDLE, HEIGHT, YAW, steps_of
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.manipulation.touch import Touch
from estimator_nodes.navigation.handover import Outcome
from estimator_nodes.navigation.motion import safe_speed, turn_rate
from estimator_nodes.safety.velocity import STOP, Velocity

T = TypeVar("T")
Steps = Generator[Velocity, None, T]
KNOWN_ANGLE = 0.1  # rad of sigma, beyond which the laser does not see the leaf
ARM_DELAY, SETTLING = 0.12, 0.3  # s by which the arm trails its command: as a rule, and at most
_BACK = 0.15  # m by which the tool draws back from a door
_SWING_SPEED, _SWING_RATE = 0.5, 1.2  # m/s of the fingertip and rad/s of a joint, while the arm folds or unfolds


class Abort(Exception):
    def __init__(self, text: str, outcome: Outcome = Outcome.FAILED) -> None:
        self.text, self.outcome = text, outcome


class Hold(Abort):
    """The arm must not move, not even to retract."""


@dataclass
class Senses:
    """The newest of all that the coordinator hears. `points` are the lasers', on the map."""

    pose: Pose = Pose()
    sigma: float = math.inf
    doors: dict[str, tuple[float, float]] = field(default_factory=dict)  # angle and sigma
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    joints: Floats | None = None
    efforts: Floats | None = None
    others: dict[str, float] = field(default_factory=dict)  # the joints that are not the arm's


class Models(NamedTuple):
    arm: Arm
    collisions: Collisions
    reach: reach.Reach

    @staticmethod
    def of(arm: Arm) -> Models:
        collisions = Collisions(arm)
        return Models(arm, collisions, reach.Reach(arm, collisions))


class Motions:
    """`row` is the tool's command, as in script.py, while it is at the door."""

    def __init__(self, way: Doorway, models: Models, senses: Senses, parameters: CoordinatorParameters) -> None:
        self.way, self.senses, self.parameters = way, senses, parameters
        self.arm, self.collisions, self.reach = models
        self.state, self.seconds, self.touch = "looking at the door", 0.0, Touch(self.arm)
        self.joints: Floats = self.arm.stow
        self.row: Floats | None = None
        self.is_looking = self.is_approaching = False

    @property
    def base(self) -> Pose:
        return self.way.own(self.senses.pose)

    @property
    def seen_angle(self) -> float | None:
        angle, sigma = self.senses.doors.get(self.way.door.name, (0.0, math.inf))
        return angle if sigma < KNOWN_ANGLE else None

    @property
    def angle(self) -> float:
        """As the laser sees it, or else where the tool holds it."""
        if self.seen_angle is None and self.row is not None:
            return float(self.row[ANGLE])
        return self.senses.doors.get(self.way.door.name, (0.0, math.inf))[0]

    def until(
        self, state: str, deadline: float, done: Callable[[], bool], why: str = "", kind: type[Abort] = Abort
    ) -> Generator[float, None, None]:
        """Yields the time in the state until it is done."""
        self.state, elapsed = state, 0.0
        while not done():
            if elapsed > deadline:
                raise kind(why or f"{state} took more than {deadline:.0f} s.")
            yield elapsed
            elapsed += self.seconds

    def think(self, state: str, work: Generator[None, None, T]) -> Steps[T]:
        """All stands still meanwhile."""
        self.state = state
        while True:
            try:
                next(work)
            except StopIteration as end:
                return end.value
            yield STOP

    def drive_to(self, goal: Pose) -> Steps[None]:
        """Turn, drive straight, and turn."""
        limits = self.parameters.base

        def to_go() -> Pose:
            return self.base.step_to(goal)

        def is_there() -> bool:
            return to_go().distance < 0.05 and to_go().x < 0.01

        self.is_approaching = True
        for _ in self.until("driving up to the door", 40, is_there):
            x, y, _ = to_go()
            off = math.atan2(y, max(x, 0.15)) if math.hypot(x, y) < 0.15 and x > abs(y) else math.atan2(y, x)
            speed = min(self.parameters.speed, safe_speed(0.6 * x, limits)) * max(0.0, 1 - (off / 0.25) ** 2)
            yield self.guarded(speed, turn_rate(0.6 * off, limits))
        for _ in self.until("driving up to the door", 15, lambda: abs(to_go().yaw) < 0.03):
            yield self.guarded(0.0, turn_rate(0.6 * wrap(to_go().yaw), limits))
        self.is_approaching = False

    def guarded(self, speed: float, turn: float) -> Velocity:
        """From the model's frame to the robot's. The base does not close in on what is already near."""
        if speed:
            places = self.base.apply(np.array([[0.0, 0.0], [math.copysign(0.08, speed), 0.0]]))
            now, then = self.way.gaps(places, self.angle, self.angle)
            speed *= not then < min(LEAST_GAP / 2, now)
        return Velocity(x=float(speed), turn=float(self.way.side * turn))

    def aim(self, row: Floats, base: Pose, liked: Floats | None = None) -> float:
        """One step of the arm towards the row, from where the base really is. Returns by how much it falls short."""
        self.row = row.copy()
        self.row[: YAW + 1] = base
        return self._follow(steps_of(self.row[None], self.way), liked)

    def glide(
        self,
        state: str,
        changes: dict[int, float],
        speed: float = FINGER_SPEED,
        stop: Callable[[], bool] = lambda: False,
    ) -> Steps[bool]:
        """In a straight line on the leaf, while the base stands. Returns whether `stop` ended it."""
        assert self.row is not None
        start, end, base = self.row, self.row.copy(), Pose(*self.row[: YAW + 1].tolist())
        end[list(changes)] = list(changes.values())
        seconds, now = float(np.linalg.norm((end - start)[ANGLE : HEIGHT + 1])) / speed + 1e-6, 0.0
        for now in self.until(state, seconds + 2, lambda: now >= seconds + SETTLING):  # noqa: B020, B023
            if stop():  # the command runs ahead of the arm, which would press on
                self.aim(start + np.clip((now - ARM_DELAY) / seconds, 0, 1) * (end - start), base)
                return True
            self.aim(start + min(now / seconds, 1.0) * (end - start), base)
            yield STOP
        return False

    def swing_to(self, state: str, target: Floats, angles: tuple[float, float]) -> Steps[None]:
        """Round all that is in the way, with the leaf anywhere between two angles."""
        arm, way, step = self.arm, self.way, np.zeros(reach.COLUMNS)
        step[reach.BASE], step[reach.LEAF] = way.mirror(self.base), np.multiply(way.side, angles)
        target = self.joints + arm.way(self.joints, target)
        route = yield from self.think(state, self.reach.route(way.scene, step, self.joints, target))
        if route is None:
            raise Abort(f"the arm has no room while {state}.")
        for corner in route[1:]:
            for _ in self.until(state, 30, lambda: np.abs(self.joints - corner).max() < 1e-6):  # noqa: B023
                move = arm.step(self.joints, corner, self.seconds) - self.joints
                tip = np.linalg.norm(arm.jacobian(self.joints)[:3] @ move)
                needed = max(tip / _SWING_SPEED, np.abs(move).max() / _SWING_RATE)
                self.joints = self.joints + move / max(1.0, needed / (self.seconds + 1e-9))
                yield STOP

        def there() -> bool:
            return self.senses.joints is not None and np.abs(arm.way(self.senses.joints, target)).max() < 0.03

        for _ in self.until(state, 3, there, f"the arm has stalled while {state}.", Hold):
            yield STOP

    def withdraw(self) -> Steps[None]:
        """Up off the handle, back from the leaf, and fold."""
        if self.row is not None:
            step, angle = steps_of(self.row[None], self.way), self.angle
            point, direction = self.arm.tool(self.joints)
            base = self.way.mirror(self.base)
            step[0, reach.BASE], step[0, reach.LEAF], step[0, reach.GOAL_WEIGHT] = base, self.way.side * angle, 1.0
            clear = self.way.handle_height + 0.15
            up = np.array([*base.apply(point[:2]), max(point[2], clear) if self.row[HANDLE] else point[2]])
            back = up - (*Pose(yaw=base.yaw).apply(_BACK * direction[:2]), 0)
            times = np.cumsum([0, up[2] - point[2] + 0.01, _BACK]) / FINGER_SPEED
            corners, now = np.array([[*up[:2], point[2]], up, back]), 0.0
            for now in self.until("retracting the arm", 10, lambda: now > times[-1]):  # noqa: B020, B023
                step[0, reach.GOAL] = [np.interp(now, times, column) for column in corners.T]
                self._follow(step)
                yield STOP
            self.row = None
        yield from self.swing_to("stowing the arm", self.arm.stow, (self.angle, self.angle))

    def _follow(self, step: Floats, liked: Floats | None = None) -> float:
        near = (self.joints if liked is None else liked)[None].copy()
        wanted, faults = self.reach.follow(self.way.scene, step, self.joints, 4, near)
        self.joints = self.arm.step(self.joints, wanted[0], self.seconds)
        return float(faults[0, reach.MISS] + 0.3 * np.abs(wanted[0] - self.joints).max())
