"""The navigator: takes the robot to a goal, past people, doors and elevators, or stops and says why."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Generator
from enum import Enum
from functools import partial
from typing import NamedTuple, TypeVar

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import UNNAMED_DOOR, Graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.driver import Driver
from estimator_nodes.navigation.floors import Goal, rides
from estimator_nodes.navigation.handover import DoorReport, DoorRequest, Outcome
from estimator_nodes.navigation.leeway import PoseError
from estimator_nodes.navigation.motion import STOP, Velocity, limited
from estimator_nodes.navigation.obstacles import Obstacles
from estimator_nodes.navigation.planner import Planner, Unreachable
from estimator_nodes.navigation.route import OFF_GRAPH, Leg, Point, Route
from estimator_nodes.navigation.safety import Pulse, Safety
from estimator_nodes.navigation.settings import NavigatorParameters

T = TypeVar("T")
Steps = Generator[Velocity, None, T]
_PROGRESS = 0.1  # m
_SLACK_SECONDS, _SLACK_FACTOR = 60.0, 6.0  # a drive may move for this long, plus this many times what it should take
_ASTRAY = 0.5  # m outside the corridor, from which the route is planned anew
_LOOK_AGAIN = 10.0  # s between looks at a door that someone was asked to open
_DOOR_ATTEMPTS, _DOOR_SECONDS, _ANSWER_SECONDS = 3, 240.0, 5.0
_LONGEST_STEP = 0.2  # s


class Phase(str, Enum):
    IDLE = "idle"
    DRIVING = "driving"
    STOPPED = "stopped"
    BLOCKED = "blocked"
    DOOR = "door"
    WAITING = "waiting"
    ARRIVED = "arrived"
    FAILED = "failed"


class Notice(NamedTuple):
    """Something for people: a `request` to bystanders, or an `alert` to the robot's keepers."""

    kind: str
    text: str


class Navigator:
    """The caller keeps `safety`, `obstacles`, the pose and its `covariance` current, and calls `step`.

    It empties `notices`. While `wanted_floor` is set, it must switch the localizer to that floor and pose, call
    `set_floor`, and clear it.
    """

    def __init__(self, floors: dict[str, Graph], parameters: NavigatorParameters) -> None:
        self.safety, self.obstacles = Safety(parameters.use_camera, parameters.stale_after), Obstacles()
        self.map_from_odom = self.odom_from_base = Pose()
        self.covariance: Floats | None = None  # of the pose, if the localizer gives one
        self.phase, self.text, self.command = Phase.IDLE, "no goal", STOP
        self.notices: list[Notice] = []
        self.goal: Goal | None = None
        self.driver: Driver | None = None
        self.door_request: DoorRequest | None = None
        self.recoveries = 0
        self._door, self._door_pulse = (
            DoorReport(text="door_coordinator has not been heard yet.", stowed=False),
            Pulse(),
        )
        self._mission: Steps[None] | None = None
        self._now = self._seconds = self._progress_at = 0.0
        self._confirmed = self._alerted = self._waiting = False
        self.later_legs: list[Leg] = []  # beyond the driver's route
        self.wanted_floor: tuple[str, Pose] | None = None
        self.floor = ""
        self.configure(floors, parameters)

    def configure(
        self, floors: dict[str, Graph], parameters: NavigatorParameters, grid: OccupancyGrid | None = None
    ) -> None:
        """While there is no goal. With no floors, every goal is refused."""
        self.floors, self.parameters = floors, parameters
        self.safety.use_camera, self.safety.stale_after = parameters.use_camera, parameters.stale_after
        if floors:
            self.set_floor(self.floor if self.floor in floors else next(iter(floors)), grid)

    @property
    def pose(self) -> Pose:
        return self.map_from_odom @ self.odom_from_base

    @property
    def pose_error(self) -> PoseError:
        return PoseError.of(self.covariance, self.parameters.pose_sigmas)

    @property
    def remaining(self) -> float:
        """Metres on this floor."""
        return (
            sum(leg.length for leg in self.later_legs) + self.driver.route.length - self.driver.progress
            if self.driver
            else 0.0
        )

    def set_floor(self, floor: str, grid: OccupancyGrid | None = None) -> None:
        """With a grid, goals in or behind walls are refused."""
        self.floor = floor
        self.planner = Planner(self.floors[floor], self.parameters.base, self.parameters.most_off_graph, grid)

    def check(self, goal: Goal) -> None:
        """Raises Unreachable. While the robot's own place is in doubt, only the goal is checked."""
        if not self.floors:
            raise Unreachable("there is no graph yet. Wait for the map, or set graph_file.")
        first = rides(self.floors, self.floor, goal.floor)[:1]
        policy = self.planner.policy((self.planner.graph.elevators[first[0][0]][0] if first else goal.pose)[:2])
        if not self.safety.reason_to_stop(self._now):
            self.planner.route(policy, self.pose[:2])

    def start(self, goal: Goal) -> None:
        """Replaces the current goal. An unreachable one raises, and leaves the current one be."""
        self.check(goal)
        self.end(Phase.DRIVING, f"to {goal}")
        self.goal, self._mission, self.recoveries = goal, self._travel(goal), 0
        self._made_progress()

    def end(self, phase: Phase, text: str) -> None:
        self.phase, self.text = phase, text
        self.goal = self._mission = self.driver = self.door_request = self.wanted_floor = None
        self._waiting = False

    def confirm(self) -> None:
        self._confirmed = True

    def hear_door(self, report: DoorReport, now: float) -> None:
        self._door = report
        self._door_pulse.beat(now, now)

    def step(self, now: float) -> Velocity:
        if not 0 <= now - self._now < 60:  # the clock has jumped
            self._progress_at = now
        self._seconds, self._now = min(max(now - self._now, 0.0), _LONGEST_STEP), now
        self.obstacles.follow(self.map_from_odom, self.odom_from_base)
        reason, wanted = self.reason_to_stop(now), STOP
        if self.door_request:
            self.door_request = self.door_request._replace(hold=bool(reason))
        if self._mission is not None:
            try:
                self._watch_progress()
                if reason and not self._waiting:
                    self.phase, self.text = Phase.STOPPED, reason
                else:
                    wanted = next(self._mission)
                    if self.driver and self.parameters.use_door_coordinator and not self._door.stowed:
                        wanted, self.phase, self.text = STOP, Phase.STOPPED, f"the arm is not stowed: {self._door.text}"
            except StopIteration:
                self.end(Phase.ARRIVED, f"at {self.goal}")
            except Unreachable as error:
                self.end(Phase.FAILED, str(error))
        command = limited(self.command, wanted, self._seconds, self.parameters.base)
        self.command = command if not reason and math.isfinite(sum(command)) else STOP
        return self.command

    def reason_to_stop(self, now: float) -> str:
        if reason := self.safety.reason_to_stop(now):
            return reason
        if self.door_request:  # the door itself blinds the camera, and the arm is meant to be out
            return ""
        if self.parameters.use_camera and self.obstacles.camera_blinded:
            return "the camera is blinded. Check for sunlight, or a cover."
        return ""

    @property
    def _stuck_for(self) -> float:
        return self._now - self._progress_at

    def _made_progress(self) -> None:
        self._progress_at, self._alerted = self._now, False

    def _watch_progress(self) -> None:
        limits, pose = self.parameters.blocked, self.pose
        if self._stuck_for > min(limits.alert_after, limits.give_up_after) and not self._alerted:
            self._alerted = True
            where = f"({pose.x:.1f}, {pose.y:.1f})" + (f" on floor {self.floor}" if self.floor else "")
            text = f"No progress towards {self.goal} for {self._stuck_for:.0f} s, at {where}: {self.text}"
            self.notices.append(Notice("alert", text))
        if self._stuck_for > limits.give_up_after:
            raise Unreachable(f"no progress for {self._stuck_for:.0f} s: {self.text}")

    def _travel(self, goal: Goal) -> Steps[None]:
        for elevator, floor in rides(self.floors, self.floor, goal.floor):
            hall, cabin = self.planner.graph.elevators[elevator]
            if math.dist(self.pose[:2], cabin[:2]) > 0.3:
                yield from self._go(hall)
                yield from self._ask(f"Please call elevator {elevator}, hold its door, and confirm.")
                yield from self._go(cabin @ Pose(yaw=math.pi))
            # With the cabin shut the localizer may lose itself, so from here on only odometry counts.
            there_from_odom = self.floors[floor].elevators[elevator][1] @ cabin.inverse() @ self.map_from_odom
            request = f"Please take me to floor {floor}, hold the door there, and confirm."
            self.notices.append(Notice("request", request))
            yield from self._wait(request, lambda: self._confirmed, then_check=False)
            self.wanted_floor = (floor, there := there_from_odom @ self.odom_from_base)
            self.obstacles.forget()
            self._made_progress()
            yield from self._wait(f"switching to floor {floor}", partial(self._has_switched, there))
        yield from self._go(goal.pose)
        if (error := self.pose_error.largest) > (most := self.parameters.most_arrival_error):
            raise Unreachable(
                f"the pose is at {goal}, but may be {error:.2f} m off, and most_arrival_error is {most:g} m. "
                "Choose a goal nearer to something that the map shows, or allow more."
            )

    def _go(self, goal: Pose) -> Steps[None]:
        """Stretch by stretch, each up to the next door or the goal."""
        self._target, self._closed, opened = goal, list[int](), set[str]()
        legs = self._plan().legs
        while True:
            first = next((k for k, leg in enumerate(legs) if self._needs_arm(leg) and leg.door not in opened), None)
            if first is None:
                if (other := (yield from self._drive(legs, goal.yaw, []))) is None:
                    return
            else:
                door = legs[first]
                to_door = legs[:first] or [door._replace(end=door.start, edge=OFF_GRAPH)]
                holds_it = (
                    bool(self._door.ticket) and not self._door.stowed and sum(leg.length for leg in to_door) < 0.3
                )
                other = None if holds_it else (yield from self._drive(to_door, door.heading, legs[first:]))
                if other is None and (other := (yield from self._pass(door))) is None:
                    opened.add(door.door)
                    other = self._plan()
            legs = other.legs

    def _needs_arm(self, leg: Leg) -> bool:
        return self.parameters.use_door_coordinator and leg.door not in ("", UNNAMED_DOOR)

    def _plan(self) -> Route:
        return self.planner.route(self.planner.policy(self._target[:2], self._closed), self.pose[:2])

    def _detour(self, edge: int, towards: Point) -> Route | None:
        """A route without this edge, and if it can be without those that were in the way before."""
        for closed in ([*self._closed, edge], [edge]) if self.parameters.blocked.reroute and edge != OFF_GRAPH else ():
            try:
                route = self.planner.route(
                    self.planner.policy(self._target[:2], closed), self.pose[:2], (edge, towards)
                )
            except Unreachable:
                continue
            self._closed = closed
            self.recoveries += 1
            return route
        return None

    def _drive(self, legs: list[Leg], final_yaw: float, later: list[Leg]) -> Steps[Route | None]:
        """Returns None on arrival, or a route to take instead."""
        base, limits = self.parameters.base, self.parameters.blocked
        self.driver = driver = Driver(Route(legs), final_yaw, base)
        self.later_legs = later
        allowed = _SLACK_SECONDS + _SLACK_FACTOR * sum(leg.length / min(leg.speed, base.max_speed) for leg in legs)
        furthest = waited = 0.0
        excuse_at, reroute_at = limits.excuse_after, limits.reroute_after
        while not driver.arrived:
            velocity = driver.step(
                self.map_from_odom, self.odom_from_base, self.pose_error, self.obstacles, self.command, self._seconds
            )
            ahead = driver.route.legs[driver.route.index_at(driver.progress + base.robot_radius + 0.5)]
            if driver.off_route > max(leg.width for leg in legs) / 2 + _ASTRAY:
                return self._plan()
            if driver.no_room:
                self.phase, self.text = Phase.STOPPED, driver.no_room
                yield velocity
                continue
            waited += self._seconds * (1.0 if abs(velocity.turn) < 0.3 else 0.25)
            allowed -= self._seconds * (self.command.speed > 0.05 or abs(self.command.turn) > 0.1)
            if driver.progress > furthest + _PROGRESS:
                furthest, waited = driver.progress, 0.0
                excuse_at, reroute_at = limits.excuse_after, limits.reroute_after
                self._made_progress()
            if allowed < 0:
                raise Unreachable("the drive took far too long. Check that the base follows its commands.")
            self.phase, self.text = Phase.DRIVING, f"to {self.goal}"
            if waited > limits.excuse_after:
                self.phase, self.text = Phase.BLOCKED, "the door is shut" if ahead.door else "something is in the way"
            if waited > excuse_at:
                excuse_at += 30
                self.notices.append(Notice("request", "Please open the door." if ahead.door else "Excuse me, please."))
            if waited > reroute_at:
                reroute_at += max(limits.reroute_after, 5.0)
                if other := self._detour(ahead.edge, self.planner.end_of(ahead)):
                    return other
            yield velocity
        return None

    def _pass(self, door: Leg) -> Steps[Route | None]:
        """Returns None once the robot is through or the door is open, or a route to take instead."""
        failures, asked = 0, False
        while True:
            report = yield from self._hand_over(door, look_only=asked and not self._confirmed)
            if report.outcome in (Outcome.OPEN, Outcome.PASSED):
                self._made_progress()
                return None
            failures += 1
            if report.outcome is Outcome.REFUSED or failures >= _DOOR_ATTEMPTS:
                if not asked and self._door.stowed and (other := self._detour(door.edge, self.planner.end_of(door))):
                    return other
                if not asked or self._confirmed:
                    self.notices.append(Notice("request", f"Please open door {door.door}: {report.text}"))
                    why = f"for someone to open door {door.door}: {report.text}"
                asked = True
            else:
                self.notices.append(Notice("request", "Excuse me, please."))
                why = f"to try door {door.door} again: {report.text}"
            yield from self._wait(why, partial(self._is_confirmed_or_past, self._now + _LOOK_AGAIN))

    def _hand_over(self, door: Leg, look_only: bool) -> Steps[DoorReport]:
        ticket, began = uuid.uuid4().hex[:8], self._now
        self.door_request, self.driver = DoorRequest(ticket, door.door, door.end, look_only=look_only), None
        while self._door.ticket != ticket or self._door.outcome is Outcome.WORKING:
            answers = self._door.ticket == ticket and not self._door_pulse.is_overdue(
                self._now, self.safety.stale_after
            )
            silent = self._now - (self._door_pulse.last if self._door.ticket == ticket else began) > _ANSWER_SECONDS
            if silent or self._now - began > _DOOR_SECONDS:
                self.door_request = None
                return DoorReport(ticket, Outcome.FAILED, "door_coordinator does not answer. Check that it runs.")
            self.phase, self.text = Phase.DOOR, f"{door.door}: {self._door.text}"
            if not answers:
                self.command = STOP
            yield self._door.velocity if answers else STOP
        self.door_request = None
        if not look_only and self._door.outcome is not Outcome.OPEN:
            self.obstacles.forget()  # the camera saw the arm, and the leaf where it no longer is
        return self._door

    def _is_confirmed_or_past(self, time: float) -> bool:
        return self._confirmed or self._now > time

    def _has_switched(self, there: Pose) -> bool:
        return self.wanted_floor is None and (there.inverse() @ self.pose).distance < 0.5

    def _ask(self, text: str) -> Steps[None]:
        self.notices.append(Notice("request", text))
        yield from self._wait(text, lambda: self._confirmed)
        self._made_progress()

    def _wait(self, text: str, done: Callable[[], bool], then_check: bool = True) -> Steps[None]:
        """Waiting goes on during a safety stop. With `then_check`, what follows it does not."""
        self._confirmed, self._waiting, self.driver = False, True, None
        while not done():
            self.phase, self.text = Phase.WAITING, text
            yield STOP
        if then_check:
            self._waiting = False
            yield STOP
