"""One passage through a door, state by state. The coordinator steps it, and guards it."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.manipulation.arm import Aim, Arm
from estimator_nodes.manipulation.doorway import AJAR, Doorway
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.navigation.handover import Outcome
from estimator_nodes.navigation.motion import STOP, Velocity, safe_speed, turn_rate

Steps = Generator[Velocity, None, None]
KNOWN_ANGLE = 0.1  # rad of sigma, beyond which the laser does not see the leaf
_STANDS = (0.37, 0.3, 0.45, 0.55)  # m between the base and the closed leaf, in the order of preference
_LATCHED, _UNLATCHING, _MOVED = 0.06, 0.08, 0.035  # rad: may be latched; pushed for; shows that it gave way
_HOVER, _OVER_HANDLE, _ON_HANDLE, _SHORT_OF_FACE = 0.18, 0.05, 0.02, 0.012  # m
_FINGER_SPEED, _LEAF_RATE = 0.15, 0.6  # m/s and rad/s
_MOST_LEAD = 0.2  # rad by which the finger may be sent beyond the leaf, which bounds its force
_LEAST_GAP = 0.05  # m between the base and the door
_LOOKAHEAD = 0.3  # m


class Abort(Exception):
    def __init__(self, text: str, outcome: Outcome = Outcome.FAILED) -> None:
        self.text, self.outcome = text, outcome


@dataclass
class Senses:
    """The newest of all that the coordinator hears. `points` are the lasers', on the map."""

    pose: Pose = Pose()
    sigma: float = math.inf
    doors: dict[str, tuple[float, float]] = field(default_factory=dict)  # angle and sigma
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    joints: Floats | None = None


class Opening:
    """Each state is a generator of base velocities, which also moves `joints`, the arm's command.

    `finger` is the command on the leaf, while there is one: angle, distance along it, distance off its face, height.
    """

    def __init__(self, way: Doorway, arm: Arm, senses: Senses, parameters: CoordinatorParameters) -> None:
        self.way, self._arm, self._senses, self._parameters = way, arm, senses, parameters
        self.state, self.outcome, self.seconds = "looking at the door", Outcome.PASSED, 0.0
        self.joints: Floats = arm.stow
        self.finger: Floats | None = None
        self._stand = -parameters.base.robot_radius - _STANDS[0]

    @property
    def base(self) -> Pose:
        return self.way.own(self._senses.pose)

    @property
    def angle(self) -> float:
        """As the laser sees it, or else where the finger holds it."""
        angle, sigma = self._senses.doors.get(self.way.door.name, (0.0, math.inf))
        return angle if sigma < KNOWN_ANGLE or self.finger is None else float(self.finger[0])

    @property
    def holds_the_leaf(self) -> bool:
        """A closer would then swing the leaf into the base, if the arm let go."""
        return self.finger is not None and self.base.y > self._stand + 0.1 and self.base.y < self.way.exit - 0.05

    def run(self, towards: tuple[float, float], look_only: bool) -> Steps:
        way = self.way
        if not self.holds_the_leaf:
            yield from self.withdraw()
            if crosses := way.own(Pose(*towards)).y * self.base.y < 0:  # a route may use only part of a door's edge
                yield from self._look()
            if not crosses or way.is_open(self.angle, self._parameters.base.clearance + 0.02):
                self.outcome = Outcome.OPEN
                return
            self._check_door(look_only)
            self._stand = self._choose_stand()
            yield from self._drive_up()
            yield from self._wait_for_precision()
            yield from self._open_by_the_handle() if self.angle < _LATCHED else self._touch_the_leaf()
        yield from self._push_through()
        yield from self._move_finger("letting go of the leaf", along=way.width + 0.1, off_face=0.02)
        self.finger = None
        yield from self.withdraw()

    def withdraw(self) -> Steps:
        """Up off the handle, back from the leaf, and fold. It needs no estimate."""
        if self.finger is not None:
            self.finger, (point, direction) = None, self._arm.tool(self.joints)
            for step in (np.array([0, 0, self._parameters.handle_travel + 0.03]), -_HOVER * direction):
                yield from self._glide(
                    "retracting the arm", point, point + step, lambda at: Aim(at, direction), _FINGER_SPEED
                )
                point = point + step
        yield from self._swing_to("stowing the arm", self._arm.stow)

    def _for(
        self, state: str, deadline: float, done: Callable[[], bool], why: str = ""
    ) -> Generator[float, None, None]:
        """Yields the time in the state until it is done."""
        self.state, elapsed = state, 0.0
        while not done():
            if elapsed > deadline:
                raise Abort(why or f"{state} took more than {deadline:.0f} s.")
            yield elapsed
            elapsed += self.seconds

    def _look(self) -> Steps:
        """Until the leaf has been in view, and still, for a second."""
        steady, before = 0.0, math.inf
        for _ in self._for("looking at the door", 20, lambda: steady > 1, "the laser does not see the leaf at rest."):
            steady += self.seconds
            if abs(self.angle - before) > 0.02 or self._senses.doors[self.way.door.name][1] > KNOWN_ANGLE:
                steady, before = 0.0, self.angle
            yield STOP

    def _check_door(self, look_only: bool) -> None:
        way = self.way
        for problem, text in (
            (way.door.model.slide, "it slides, and the arm only pushes."),
            (self.base.y > 0, "it opens towards the robot."),
            (not way.is_open(way.widest, _LEAST_GAP), "it is too narrow, or does not open far enough."),
            (look_only, "it is still shut."),
        ):
            if problem:
                raise Abort(text, Outcome.REFUSED)

    def _choose_stand(self) -> float:
        """One from which the arm reaches the handle, and can follow the leaf all the way."""
        way = self.way
        for gap in _STANDS:
            stand = -self._parameters.base.robot_radius - gap
            base = Pose(way.lane, stand, math.pi / 2)
            if self._arm.solve(self._handle_aims(base) + self._push_aims(stand, stand), self._arm.stow) is not None:
                return stand
        raise Abort("the arm cannot reach the handle, or cannot follow the leaf.", Outcome.REFUSED)

    def _handle_aims(self, base: Pose) -> list[Aim]:
        way, pressed = self.way, _ON_HANDLE - self._parameters.handle_travel
        places = [(0, _HOVER, _OVER_HANDLE), (0, 0, _OVER_HANDLE), (0, 0, pressed), (_UNLATCHING, 0, pressed)]
        return [way.aim(base, angle, way.handle_along, off, way.handle_height + up) for angle, off, up in places]

    def _push_aims(self, first: float, stand: float) -> list[Aim]:
        way = self.way
        return [
            way.aim(Pose(way.lane, y, math.pi / 2), way.angle_for(y, stand), way.push_along(y), 0, way.push_height)
            for y in np.linspace(first, way.exit, 10).tolist()
        ]

    def _drive_up(self) -> Steps:
        """To the stand, or further if the door is open so far that the leaf would be out of reach."""

        def left() -> float:
            return self.way.furthest_for(self.angle - 0.15, self._stand) - self.base.y

        def there() -> bool:
            return left() < 0.02 and abs(wrap(self.base.yaw - math.pi / 2)) < 0.05

        for _ in self._for("driving up to the door", 40, there):
            yield self._along_lane(left()) if left() >= 0.02 else self._turn_by(wrap(math.pi / 2 - self.base.yaw))

    def _wait_for_precision(self) -> Steps:
        steady = 0.0
        why = "the pose at the door does not get precise enough. Check the door's place in the doors file."
        for _ in self._for("waiting for a precise pose", 10, lambda: steady > 0.7, why):
            steady = (steady + self.seconds) * (self._senses.sigma <= self._parameters.most_sigma)
            yield STOP

    def _open_by_the_handle(self) -> Steps:
        way, shut = self.way, self.angle
        first = (shut, way.handle_along, _HOVER, way.handle_height + _OVER_HANDLE)
        yield from self._unfold(first, self._handle_aims(self.base) + self._push_aims(self._stand, self._stand))
        yield from self._move_finger("reaching for the handle", off_face=_SHORT_OF_FACE)
        pressed = way.handle_height + _ON_HANDLE - self._parameters.handle_travel
        yield from self._move_finger("turning the handle", height=pressed)
        yield from self._move_finger("opening the door a little", angle=shut + _UNLATCHING, off_face=0.0)
        try:
            for _ in self._for("opening the door a little", 1.5, lambda: self.angle > shut + _MOVED):
                yield self._follow_finger()
        except Abort:
            raise Abort("it is locked, or the handle did not turn.", Outcome.REFUSED) from None
        # The finger stays on the leaf from here on, or a closer would shut it again.
        yield from self._move_finger("letting go of the handle", height=way.push_height)
        yield from self._move_finger("moving to the middle of the leaf", angle=shut + AJAR, along=way.width / 2)

    def _touch_the_leaf(self) -> Steps:
        first = (self.angle, self.way.width / 2, _HOVER / 2, self.way.push_height)
        yield from self._unfold(first, [self.way.aim(self.base, *first), *self._push_aims(self.base.y, self._stand)])
        yield from self._move_finger("reaching for the leaf", off_face=0.0)

    def _push_through(self) -> Steps:
        way, lagging, moved_to = self.way, 0.0, self.angle
        for _ in self._for("pushing the door and driving through", 60, lambda: self.base.y > way.exit - 0.02):
            assert self.finger is not None
            y, angle = self.base.y, self.angle
            wanted = min(way.angle_for(y + 0.1, self._stand), angle + _MOST_LEAD)
            self.finger[0] += min(max(wanted - self.finger[0], 0.0), _LEAF_RATE * self.seconds)
            self.finger[1] = way.push_along(y)
            lagging = (lagging + self.seconds) * (self.finger[0] - angle > 0.6 * _MOST_LEAD)
            if angle > moved_to + 0.03:
                lagging, moved_to = 0.0, angle
            if lagging > 1:
                raise Abort("something blocks the leaf.")
            self._follow_finger()
            is_wide = angle > way.widest - 0.1
            yield self._along_lane((way.exit if is_wide else way.furthest_for(angle + 0.2, self._stand) + 0.05) - y)

    def _along_lane(self, distance: float) -> Velocity:
        base, limits = self.base, self._parameters.base
        off = wrap(math.atan2(_LOOKAHEAD, self.way.lane - base.x) - base.yaw)
        speed = min(self._parameters.door_speed, safe_speed(distance, limits)) * max(0.0, 1 - (off / 0.5) ** 2)
        gaps = [self.way.gap(base @ Pose(ahead), self.angle) for ahead in (0.0, 0.1)]
        if gaps[1] < min(_LEAST_GAP, gaps[0]):
            speed = 0.0
        return self._turn_by(off)._replace(x=speed)

    def _turn_by(self, angle: float) -> Velocity:
        return Velocity(turn=self.way.door.flip[1].item() * turn_rate(0.6 * angle, self._parameters.base))

    def _unfold(self, finger: tuple[float, ...], aims: list[Aim]) -> Steps:
        if (joints := self._arm.solve(aims, self._arm.stow)) is None:
            raise Abort("the arm cannot reach the door from here.")
        yield from self._swing_to("unfolding the arm", joints)
        self.finger = np.array(finger)

    def _swing_to(self, state: str, target: Floats) -> Steps:
        def there() -> bool:
            return self._senses.joints is not None and np.abs(self._senses.joints - target).max() < 0.03

        seconds = float(np.max(np.abs(target - self.joints) / self._arm.speeds))
        for _ in self._for(state, 2 * seconds + 3, there, f"the arm has stalled while {state}."):
            self.joints = self._arm.step(self.joints, target, self.seconds)
            yield STOP

    def _move_finger(self, state: str, **changes: float) -> Steps:
        """In a straight line on the leaf, steered by the live pose."""
        assert self.finger is not None
        names = ("angle", "along", "off_face", "height")
        end = np.array([changes.get(name, value) for name, value in zip(names, self.finger, strict=True)])

        def aim(at: Floats) -> Aim:
            self.finger = at
            return self.way.aim(self.base, *at)

        yield from self._glide(state, self.finger, end, aim, _FINGER_SPEED)

    def _glide(self, state: str, start: Floats, end: Floats, aim: Callable[[Floats], Aim], speed: float) -> Steps:
        seconds, share = float(np.linalg.norm(end - start)) / speed + 1e-6, 0.0
        settled = 1 + 0.25 / seconds  # the arm lags behind its command
        for elapsed in self._for(state, seconds + 2, lambda: share >= settled):
            share = elapsed / seconds
            self._follow(aim(start + min(share, 1.0) * (end - start)))
            yield STOP

    def _follow_finger(self) -> Velocity:
        assert self.finger is not None
        self._follow(self.way.aim(self.base, *self.finger))
        return STOP

    def _follow(self, aim: Aim) -> None:
        self.joints = self._arm.step(self.joints, self._arm.approach(self.joints, aim, 2), self.seconds)
