"""Driving to goals, floor by floor and door by door."""

from __future__ import annotations

import math
from collections.abc import Sequence

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import UNNAMED_DOOR
from estimator_nodes.navigation.behavior import Steps
from estimator_nodes.navigation.context import ClearCostmap, Context, Decision, Phase, SwitchFloor, alert
from estimator_nodes.navigation.controller.route_follower import RouteFollower
from estimator_nodes.navigation.door_passage import pass_door
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal, rides
from estimator_nodes.navigation.planners.queries import plan_route
from estimator_nodes.navigation.planners.route import OFF_GRAPH, Leg, Route
from estimator_nodes.navigation.recoveries.progress_checker import Recovery, is_moving
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.navigation.tasks.undock import leave_dock

_PROGRESS, _PASSED = 0.1, 0.7  # m, and m before a pose on the way at which it counts as passed
_MAX_MISSED, _MAX_OFF_PATH = 1000, 1.0  # waypoints that are remembered, and m
_SETTLED = 1.0  # s since the last fault, before the pose is trusted for an arrival
_SLACK_SECONDS, _SLACK_FACTOR = 60.0, 6.0  # a drive may move for this long, plus this many times what it should take


class Navigate(Task):
    """To the goal, and on the way past each of `via` without stopping."""

    def __init__(self, goal: Goal, via: Sequence[Goal] = (), allowance: float = math.inf) -> None:
        super().__init__(goal, allowance)
        self.via, self._is_passing = list(via), False

    def check(self, context: Context) -> None:
        """While the robot's own place is in doubt, only the goals are checked."""
        start = None if context.fault else context.pose[:2]
        for goal in (*self.via, self.goal):
            first = rides(context.floors, context.floor, goal.floor)[:1]
            end = (context.planner.graph.elevators[first[0][0]][0] if first else goal.pose)[:2]
            plan_route(context.planner, start, end)
            start = end

    def run(self) -> Steps[None]:
        yield from leave_dock(self)
        self._is_passing = True
        while self.via:
            yield from self._go(self.via[0].pose)
            self.via.pop(0)
        self._is_passing = False
        yield from self.travel(self.goal)

    def travel(self, goal: Goal) -> Steps[None]:
        for elevator, floor in rides(self.context.floors, self.context.floor, goal.floor):
            yield from self._ride(elevator, floor)
        yield from self._go(goal.pose)
        if (error := self.context.pose_error.largest) > (most := self.context.parameters.max_arrival_error):
            raise Unreachable(
                f"the pose is at {self.goal}, but may be {error:.2f} m off, and max_arrival_error is {most:g} m. "
                "Choose a goal nearer to something that the map shows, or allow more.",
                Failure.UNKNOWN,
            )

    def _make_sure_of_the_floor(self) -> Steps[None]:
        if elevator := self.context.doubted_elevator:
            request = f"I stood in elevator {elevator}. Please take me to floor {self.context.floor}, and confirm."
            self.request(request)
            yield from self.wait(request, lambda: not self.context.doubted_elevator)

    def _ride(self, elevator: str, floor: str) -> Steps[None]:
        hall, cabin = self.context.planner.graph.elevators[elevator]
        if math.dist(self.context.pose[:2], cabin[:2]) > 0.3:
            yield from self._go(hall)
            self.request(request := f"Please call elevator {elevator}, hold its door, and confirm.")
            yield from self.wait(request, lambda: self.is_confirmed)
            self.progress.made_progress()
            yield from self._go(cabin @ Pose(yaw=math.pi))
        # With the cabin shut the localizer may lose itself, so from here on only odometry counts.
        other_cabin = self.context.floors[floor].elevators[elevator][1]
        there_from_odom = other_cabin @ cabin.inverse() @ self.context.map_from_odom
        self.request(request := f"Please take me to floor {floor}, hold the door there, and confirm.")
        yield from self.wait(request, lambda: self.is_confirmed, then_check=False)
        there = there_from_odom @ self.context.odom_from_base
        self.events += [SwitchFloor(floor, there), ClearCostmap(self.context.odom_from_base)]
        self.progress.made_progress()
        yield from self.wait(
            f"switching to floor {floor}",
            lambda: not self.context.is_switching_floor and there.step_to(self.context.pose).distance < 0.5,
        )

    def _go(self, goal: Pose) -> Steps[None]:
        """Stretch by stretch, each up to the next door or the goal."""
        self._target, self._closed, opened = goal, list[int](), set[str]()
        route = self._plan()
        while True:
            legs, report = route.legs, self.context.door
            first = next((k for k, leg in enumerate(legs) if self._needs_arm(leg) and leg.door not in opened), None)
            if first is None:
                if (other := (yield from self._drive(route, goal.yaw, []))) is None:
                    return
            else:
                door = legs[first]
                to_door = Route(legs[:first] or [door._replace(end=door.start, edge=OFF_GRAPH)])
                holds_it = bool(report.ticket) and not report.stowed and to_door.length < 0.3
                other = None if holds_it else (yield from self._drive(to_door, door.heading, legs[first:]))
                if other is None and (other := (yield from pass_door(self, door, self._detour))) is None:
                    opened.add(door.door)
                    other = self._plan()
            route = other

    def _needs_arm(self, leg: Leg) -> bool:
        return self.context.parameters.use_door_coordinator and leg.door not in ("", UNNAMED_DOOR)

    def _plan(self) -> Route:
        planner = self.context.planner
        return planner.route(planner.policy(self._target[:2], self._closed), self.context.pose[:2])

    def _detour(self, leg: Leg) -> Route | None:
        """A route without this leg's edge, and if it can be without those that were in the way before."""
        context, planner = self.context, self.context.planner
        if not context.parameters.blocked.reroute or leg.edge == OFF_GRAPH:
            return None
        for closed in ([*self._closed, leg.edge], [leg.edge]):
            try:
                policy = planner.policy(self._target[:2], closed)
                route = planner.route(policy, context.pose[:2], (leg.edge, planner.end_of(leg)))
            except Unreachable:
                continue
            self._closed, self.recoveries = closed, self.recoveries + 1
            self.progress.took_another_route()
            return route
        return None

    def _drive(self, route: Route, final_yaw: float, later: list[Leg]) -> Steps[Route | None]:
        """Returns None on arrival, or a route to take instead."""
        self.follower, self.later_legs = RouteFollower(route, final_yaw, self.context), later
        try:
            other = yield from self._follow(self.follower)
        finally:
            self.follower = None
        if other and self.context.doubted_elevator:
            yield from self._make_sure_of_the_floor()
            return self._plan()
        return other

    def _follow(self, follower: RouteFollower) -> Steps[Route | None]:
        planner, base, furthest = self.context.planner, self.context.base, 0.0
        seconds = sum(leg.length / min(leg.speed, base.max_speed) for leg in follower.route.legs)
        allowed = _SLACK_SECONDS + _SLACK_FACTOR * seconds
        while not (follower.arrived and self.context.sound_for > _SETTLED):
            context = self.context
            if self._is_passing and not self.later_legs and follower.route.length - follower.progress < _PASSED:
                break
            if context.planner is not planner:  # the map or the keep-out zones have changed
                self._closed = []
                return self._plan()
            if context.base.deceleration != base.deceleration or context.doubted_elevator:
                return self._plan()
            decision = Decision(Phase.DRIVING, f"to {self.goal}", follower.step(context))
            if follower.is_astray:
                yield decision
                return self._plan()
            if follower.no_room:
                yield decision._replace(phase=Phase.STOPPED, text=follower.no_room)
                continue
            self.progress.count_blocked(context.seconds, is_moving(context.command) or follower.gives_way)
            if follower.progress > furthest + _PROGRESS:
                furthest = follower.progress
                self.progress.made_progress()
            if (allowed := allowed - context.seconds * is_moving(context.command)) < 0:
                raise Unreachable(
                    "the drive took far too long. Check that the base follows its commands.", Failure.NO_PROGRESS
                )
            if self.progress.is_blocked(limits := context.parameters.blocked):
                ahead = follower.route.edge_near(follower.trouble_at)
                if self.progress.take(Recovery.ASK, limits):
                    self.request("Please open the door." if ahead.door else "Excuse me, please.")
                if self.progress.take(Recovery.REROUTE, limits) and (other := self._detour(ahead)):
                    return other
                why = "the door is shut" if ahead.door else str(context.restraint or "something is in the way")
                why = "there is no room to turn at the goal" if follower.cannot_turn else why
                decision = decision._replace(phase=Phase.BLOCKED, text=why)
            yield decision
        self.progress.took_another_route()
        return None


class FollowWaypoints(Navigate):
    """It stops at each. One that fails is noted in `missed`, and passed over."""

    def __init__(self, waypoints: Sequence[Goal], first: int, loops: int) -> None:
        super().__init__(waypoints[first])
        self.waypoints, self._loops, self.index = waypoints, loops, first
        self.missed: list[tuple[int, Failure]] = []

    def check(self, context: Context) -> None:
        """A waypoint that cannot be reached is only missed."""

    def run(self) -> Steps[None]:
        yield from leave_dock(self)
        for loop in range(1 + self._loops):
            for index in range(0 if loop else self.index, len(self.waypoints)):
                self.index, self.goal = index, self.waypoints[index]
                try:
                    plan_route(self.context.planner, self.context.pose[:2], self.goal.pose[:2])
                    yield from self.travel(self.goal)
                except Unreachable as error:
                    self.missed = [*self.missed[-_MAX_MISSED:], (index, error.failure)]
                    self.events.append(
                        alert(f"Waypoint {index} was missed", str(error), self.context.pose, self.context.floor)
                    )
                    self.progress.made_progress()
                yield Decision(Phase.DRIVING, f"past waypoint {index}")


class FollowPath(Navigate):
    """Along a path of someone else's, in a narrow corridor round it. It opens no door, and takes no other route."""

    def __init__(self, route: Route, goal: Goal) -> None:
        super().__init__(goal)
        self._route, self._done = route, 0.0

    def check(self, context: Context) -> None:
        self._done, apart = min(
            (self._route.project(context.pose[:2], start, 0.0) for start in self._route.starts),
            key=lambda at: round(at[1], 1),
        )
        if apart > _MAX_OFF_PATH:
            raise Unreachable(f"the robot is {apart:.1f} m from the path. Start it nearer.", Failure.INVALID)

    def run(self) -> Steps[None]:
        yield from leave_dock(self)
        yield from self._go(self.goal.pose)

    def _plan(self) -> Route:
        """What is left of the path, and a leg that leads to it."""
        place, route = self.context.pose[:2], self._route
        if self.follower:
            self._done = max(route.length - self.follower.route.length + self.follower.progress, self._done)
        self._done = route.project(place, self._done, _MAX_OFF_PATH)[0]
        first, *rest = route.legs[route.index_at(self._done) :]
        on = route.at(self._done)
        legs = [first._replace(start=place, end=on), first._replace(start=on), *rest]
        return Route([leg for leg in legs[:-1] if leg.length > 1e-3] + legs[-1:])
