"""The way to one goal, floor by floor and door by door."""

from __future__ import annotations

import math

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import UNNAMED_DOOR
from estimator_nodes.navigation.behavior import Behavior, Steps
from estimator_nodes.navigation.context import ClearCostmap, Context, Decision, Phase, SwitchFloor, alert
from estimator_nodes.navigation.controller.route_follower import RouteFollower
from estimator_nodes.navigation.door_passage import pass_door
from estimator_nodes.navigation.floors import Goal, rides
from estimator_nodes.navigation.planners.graph_planner import Unreachable
from estimator_nodes.navigation.planners.route import OFF_GRAPH, Leg, Route
from estimator_nodes.navigation.recoveries.progress_checker import Recovery, is_moving
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.velocity import STOP

_PROGRESS = 0.1  # m
_SETTLED = 1.0  # s since the last fault, before the pose is trusted for an arrival
_SLACK_SECONDS, _SLACK_FACTOR = 60.0, 6.0  # a drive may move for this long, plus this many times what it should take


class Mission(Behavior):
    """While it drives, `follower` has the route up to the next door, and `later_legs` the rest on this floor."""

    def __init__(self, goal: Goal) -> None:
        super().__init__()
        self.goal, self.recoveries = goal, 0
        self.follower: RouteFollower | None = None
        self.later_legs: list[Leg] = []
        self._steps, self._last = self._travel(), Decision(Phase.DRIVING, f"to {goal}")

    def step(self, context: Context) -> Decision:
        """The last decision is `ARRIVED` or `FAILED`."""
        self.context = context
        try:
            self._last = self._decide()
        except StopIteration:
            self._last = Decision(Phase.ARRIVED, f"at {self.goal}")
        except Unreachable as error:
            self._last = Decision(Phase.FAILED, str(error))
        events, self.events = tuple(self.events), []
        return self._last._replace(events=events)

    def _decide(self) -> Decision:
        """It rests during a fault, unless it only waits."""
        context, fault = self.context, self.context.fault
        self._check_deadline()
        if fault and fault.cause is Cause.BASE_REVERSED:
            raise Unreachable(str(fault))
        if fault and not (self._last.waits or fault.cause is Cause.ARM_OUT):
            return self._last._replace(phase=Phase.STOPPED, text=str(fault), velocity=STOP)
        decision = next(self._steps)
        if (reason := fault or context.on_probation) and self.follower:
            return decision._replace(phase=Phase.STOPPED, text=str(reason))
        return decision

    def _check_deadline(self) -> None:
        context, progress = self.context, self.progress
        progress.count_stuck(context.seconds)
        if progress.stuck_for > context.parameters.blocked.give_up_after:
            raise Unreachable(f"no progress for {progress.stuck_for:.0f} s: {self._last.text}")
        if progress.take(Recovery.ALERT, context.parameters.blocked):
            what = f"No progress towards {self.goal} for {progress.stuck_for:.0f} s"
            self.events.append(alert(what, self._last.text, context.pose, context.floor))

    def _travel(self) -> Steps[None]:
        for elevator, floor in rides(self.context.floors, self.context.floor, self.goal.floor):
            yield from self._ride(elevator, floor)
        yield from self._go(self.goal.pose)
        if (error := self.context.pose_error.largest) > (most := self.context.parameters.max_arrival_error):
            raise Unreachable(
                f"the pose is at {self.goal}, but may be {error:.2f} m off, and max_arrival_error is {most:g} m. "
                "Choose a goal nearer to something that the map shows, or allow more."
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
        other = yield from self._follow(self.follower)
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
                raise Unreachable("the drive took far too long. Check that the base follows its commands.")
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
