"""The simple motions of base and arm at a door. Each is a generator of base velocities, which also moves `joints`."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.manipulation import reach
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.base_motion import BaseMotion
from estimator_nodes.manipulation.collisions import Collisions
from estimator_nodes.manipulation.doorway import MIN_GAP, Doorway
from estimator_nodes.manipulation.force_control import TARGET_SECONDS, ForceController
from estimator_nodes.manipulation.script import ANGLE, FINGER_SPEED, HANDLE, HEIGHT, YAW, fingertips, steps_of
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.navigation.controller.go_to_pose import approach, rotate
from estimator_nodes.navigation.handover import Outcome
from estimator_nodes.safety.velocity import STOP, Velocity

T = TypeVar("T")
Steps = Generator[Velocity, None, T]
KNOWN_ANGLE = 0.1  # rad of sigma, beyond which the laser does not see the leaf
_SETTLING = 2.5  # delays after which the arm is where it was sent
_SEEKING = 0.7  # share of the approach speed, in a motion that is meant to end in a contact
_LONGEST_GLIDE = 30.0  # s
_BACK = 0.15  # m by which the tool draws back from a door
_SWING_SPEED, _SWING_RATE = 0.5, 1.2  # m/s of the fingertip and rad/s of a joint, while the arm folds or unfolds
_SWING_ACCELERATION = 4.0  # rad/s²
_TURNING = 0.6  # share of the angle that is left, which each command to turn reckons with


class Abort(Exception):
    def __init__(self, text: str, outcome: Outcome = Outcome.FAILED) -> None:
        self.text, self.outcome = text, outcome


class Hold(Abort):
    """The arm must not move, not even to retract."""


@dataclass
class Senses:
    """The newest of all that the coordinator hears. `points` are the lasers', on the map."""

    motion: BaseMotion
    pose: Pose = Pose()
    sigma: float = math.inf
    doors: dict[str, tuple[float, float]] = field(default_factory=dict)  # angle and sigma
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    joints: Floats | None = None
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

    def __init__(
        self, way: Doorway, models: Models, control: ForceController, senses: Senses, parameters: CoordinatorParameters
    ) -> None:
        self.way, self.control, self.senses, self.parameters = way, control, senses, parameters
        self.arm, self.collisions, self.reach = models
        self.state, self.seconds = "looking at the door", 0.0
        self.pace = 0.0  # the share of its speed at which a plan is followed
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

    @property
    def arm_delay(self) -> float:
        """By which the arm trails `joints`."""
        return self.control.servos.delay + TARGET_SECONDS - self.seconds / 2

    def in_base_frame(self, vector: Floats) -> Floats:
        """From the frame of the door's model."""
        x, y = Pose(yaw=-self.base.yaw).apply(vector[:2])
        return np.array([x, self.way.side * y, vector[2]])

    def approach_speed(self, motion: Floats) -> float:
        """For a motion of the tool in the frame of the door's model."""
        length = float(np.linalg.norm(motion))
        return self.control.approach_speed(self.in_base_frame(motion / length)) if length > 1e-9 else math.inf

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
            yield self.guarded(approach(to_go(), limits, self.parameters.speed))
        for _ in self.until("driving up to the door", 15, lambda: abs(to_go().yaw) < 0.03):
            yield self.guarded(rotate(_TURNING * wrap(to_go().yaw), limits))
        self.is_approaching = False

    def guarded(self, velocity: Velocity) -> Velocity:
        """From the model's frame to the robot's. The base does not close in on what is already near."""
        speed, _, turn = velocity
        if speed:
            places = self.base.apply(np.array([[0.0, 0.0], [math.copysign(0.08, speed), 0.0]]))
            now, then = self.way.gaps(places, self.angle, self.angle)
            speed *= not then < min(MIN_GAP / 2, now)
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
        stop: Callable[[], bool] | None = None,
    ) -> Steps[bool]:
        """In a straight line on the leaf, at no more than the approach speed, while the base stands.

        Returns whether `stop` ended it.
        """
        assert self.row is not None
        start, end, base = self.row, self.row.copy(), Pose(*self.row[: YAW + 1].tolist())
        end[list(changes)] = list(changes.values())
        motion = np.r_[np.diff(fingertips(np.array([start, end])), axis=0)[0], end[HEIGHT] - start[HEIGHT]]
        length, share, settled = float(np.linalg.norm(motion)) + 1e-9, 0.0, 0.0
        for _ in self.until(state, _LONGEST_GLIDE, lambda: settled >= _SETTLING * self.arm_delay):  # noqa: B023
            rate = min(speed, (_SEEKING if stop else 1.0) * self.approach_speed(motion)) / length
            if stop and stop():  # the command runs ahead of the arm, which would press on
                self.aim(start + np.clip(share - rate * (self.arm_delay - settled), 0, share) * (end - start), base)
                return True
            settled += self.seconds * (share == 1)
            share = min(share + rate * self.seconds, 1.0)
            self.aim(start + share * (end - start), base)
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
        for start, end in pairwise(route):
            seconds = self._swing_seconds(start, end)
            path = CubicHermiteSpline([0.0, seconds], [start, end], np.zeros((2, len(start))))
            for elapsed in self.until(state, 2 * seconds + 1, lambda: np.abs(self.joints - end).max() < 1e-9):  # noqa: B023
                self.joints = path(min(elapsed + self.seconds, seconds))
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
            for start, end in pairwise([np.array([*up[:2], point[2]]), up, back]):
                length, gone = float(np.linalg.norm(end - start)), 0.0
                for _ in self.until("retracting the arm", _LONGEST_GLIDE, lambda: gone >= length):  # noqa: B023
                    gone += self.seconds * min(FINGER_SPEED, self.approach_speed((end - start) * (1, self.way.side, 1)))
                    step[0, reach.GOAL] = start + min(gone / length, 1.0) * (end - start)
                    self._follow(step)
                    yield STOP
            self.row = None
        yield from self.swing_to("stowing the arm", self.arm.stow, (self.angle, self.angle))

    def _swing_seconds(self, start: Floats, end: Floats) -> float:
        """For a cubic from rest to rest, whose top speed is 1.5 times its mean."""
        arm, move = self.arm, end - start
        tip = max(float(np.linalg.norm(arm.jacobian(joints)[:3] @ move)) for joints in np.linspace(start, end, 5)[1:-1])
        at_top_speed = max(tip / _SWING_SPEED, float(np.max(np.abs(move) / np.minimum(arm.speeds, _SWING_RATE))))
        accelerating = math.sqrt(6 * np.abs(move).max() / _SWING_ACCELERATION)
        return max(1.5 * at_top_speed, accelerating, TARGET_SECONDS) / self.control.caution

    def _follow(self, step: Floats, liked: Floats | None = None) -> float:
        near = (self.joints if liked is None else liked)[None].copy()
        wanted, faults = self.reach.follow(self.way.scene, step, self.joints, 4, near)
        self.joints = self.arm.step(self.joints, wanted[0], self.seconds)
        return float(faults[0, reach.MISS] + 0.3 * np.abs(wanted[0] - self.joints).max())
