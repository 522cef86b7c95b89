"""The way to one goal, floor by floor and door by door. A mission yields a velocity at each step."""

from __future__ import annotations

import math
from functools import partial

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import UNNAMED_DOOR
from estimator_nodes.navigation.cockpit import Cockpit, Phase, Steps
from estimator_nodes.navigation.door_passage import pass_door
from estimator_nodes.navigation.driver import Driver, Moment
from estimator_nodes.navigation.floors import Goal, rides
from estimator_nodes.navigation.planner import Unreachable
from estimator_nodes.navigation.route import OFF_GRAPH, Leg, Route

_PROGRESS = 0.1  # m
_SETTLED = 1.0  # s since the last fault, before the pose is trusted for an arrival
_SLACK_SECONDS, _SLACK_FACTOR = 60.0, 6.0  # a drive may move for this long, plus this many times what it should take


class Mission:
    def __init__(self, cockpit: Cockpit) -> None:
        self._cockpit = cockpit
        self._waited = 0.0  # s without progress, which a new plan does not undo
        self._excuse_at, self._reroute_at = (
            cockpit.parameters.blocked.excuse_after,
            cockpit.parameters.blocked.reroute_after,
        )

    def travel(self, goal: Goal) -> Steps[None]:
        cockpit = self._cockpit
        for elevator, floor in rides(cockpit.floors, cockpit.floor, goal.floor):
            yield from self._ride(elevator, floor)
        yield from self._go(goal.pose)
        if (error := cockpit.pose_error.largest) > (most := cockpit.parameters.most_arrival_error):
            raise Unreachable(
                f"the pose is at {goal}, but may be {error:.2f} m off, and most_arrival_error is {most:g} m. "
                "Choose a goal nearer to something that the map shows, or allow more."
            )

    def _make_sure_of_the_floor(self) -> Steps[None]:
        cockpit = self._cockpit
        if elevator := cockpit.floor_watch.doubted:
            request = f"I stood in elevator {elevator}. Please take me to floor {cockpit.floor}, and confirm."
            cockpit.request(request)
            yield from cockpit.wait(request, lambda: not cockpit.floor_watch.doubted)

    def _ride(self, elevator: str, floor: str) -> Steps[None]:
        cockpit = self._cockpit
        hall, cabin = cockpit.planner.graph.elevators[elevator]
        if math.dist(cockpit.pose[:2], cabin[:2]) > 0.3:
            yield from self._go(hall)
            cockpit.request(request := f"Please call elevator {elevator}, hold its door, and confirm.")
            yield from cockpit.wait(request, lambda: cockpit.confirmed)
            cockpit.made_progress()
            yield from self._go(cabin @ Pose(yaw=math.pi))
        # With the cabin shut the localizer may lose itself, so from here on only odometry counts.
        there_from_odom = cockpit.floors[floor].elevators[elevator][1] @ cabin.inverse() @ cockpit.map_from_odom
        cockpit.request(request := f"Please take me to floor {floor}, hold the door there, and confirm.")
        yield from cockpit.wait(request, lambda: cockpit.confirmed, then_check=False)
        cockpit.wanted_floor = (floor, there := there_from_odom @ cockpit.odom_from_base)
        cockpit.obstacles.forget(cockpit.odom_from_base)
        cockpit.trail.forget()
        cockpit.made_progress()
        yield from cockpit.wait(f"switching to floor {floor}", partial(self._has_switched, there))

    def _has_switched(self, there: Pose) -> bool:
        return self._cockpit.wanted_floor is None and there.step_to(self._cockpit.pose).distance < 0.5

    def _go(self, goal: Pose) -> Steps[None]:
        """Stretch by stretch, each up to the next door or the goal."""
        cockpit, opened = self._cockpit, set[str]()
        self._target, self._closed = goal, list[int]()
        route = self._plan()
        while True:
            legs = route.legs
            first = next((k for k, leg in enumerate(legs) if self._needs_arm(leg) and leg.door not in opened), None)
            if first is None:
                if (other := (yield from self._drive(route, goal.yaw, []))) is None:
                    return
            else:
                door = legs[first]
                to_door = Route(legs[:first] or [door._replace(end=door.start, edge=OFF_GRAPH)])
                holds_it = bool(cockpit.door.ticket) and not cockpit.door.stowed and to_door.length < 0.3
                other = None if holds_it else (yield from self._drive(to_door, door.heading, legs[first:]))
                if other is None and (other := (yield from pass_door(cockpit, door, self._detour))) is None:
                    opened.add(door.door)
                    other = self._plan()
            route = other

    def _needs_arm(self, leg: Leg) -> bool:
        return self._cockpit.parameters.use_door_coordinator and leg.door not in ("", UNNAMED_DOOR)

    def _plan(self) -> Route:
        planner = self._cockpit.planner
        return planner.route(planner.policy(self._target[:2], self._closed), self._cockpit.pose[:2])

    def _detour(self, leg: Leg) -> Route | None:
        """A route without this leg's edge, and if it can be without those that were in the way before."""
        cockpit, planner = self._cockpit, self._cockpit.planner
        if not cockpit.parameters.blocked.reroute or leg.edge == OFF_GRAPH:
            return None
        for closed in ([*self._closed, leg.edge], [leg.edge]):
            try:
                policy = planner.policy(self._target[:2], closed)
                route = planner.route(policy, cockpit.pose[:2], (leg.edge, planner.end_of(leg)))
            except Unreachable:
                continue
            self._closed = closed
            cockpit.recoveries += 1
            return route
        return None

    def _drive(self, route: Route, final_yaw: float, later: list[Leg]) -> Steps[Route | None]:
        """Returns None on arrival, or a route to take instead."""
        cockpit, planner = self._cockpit, self._cockpit.planner
        base, limits = cockpit.gate.base, cockpit.parameters.blocked
        cockpit.driver = driver = Driver(route, final_yaw, base, cockpit.obstacles, cockpit.trail)
        cockpit.later_legs = later
        allowed = _SLACK_SECONDS + _SLACK_FACTOR * sum(
            leg.length / min(leg.speed, base.max_speed) for leg in route.legs
        )
        furthest = 0.0
        while not (driver.arrived and cockpit.gate.evidence.sound_for > _SETTLED):
            if cockpit.planner is not planner:  # the map or the keep-out zones have changed
                self._closed = []
                return self._plan()
            if cockpit.gate.base.deceleration != base.deceleration or cockpit.floor_watch.doubted:
                yield from self._make_sure_of_the_floor()
                return self._plan()
            velocity = cockpit.dead_band.compensate(driver.step(self._moment()))
            if driver.is_astray:
                yield velocity
                return self._plan()
            if driver.no_room:
                cockpit.say(Phase.STOPPED, driver.no_room)
                yield velocity
                continue
            moves = cockpit.command.speed > 0.05 or abs(cockpit.command.turn) > 0.3
            self._waited += cockpit.seconds * (0.25 if moves else 1.0)
            allowed -= cockpit.seconds * moves
            if driver.progress > furthest + _PROGRESS:
                furthest, self._waited = driver.progress, 0.0
                self._excuse_at, self._reroute_at = limits.excuse_after, limits.reroute_after
                cockpit.made_progress()
            if allowed < 0:
                raise Unreachable("the drive took far too long. Check that the base follows its commands.")
            cockpit.say(Phase.DRIVING, f"to {cockpit.goal}")
            if self._waited > min(limits.excuse_after, self._reroute_at) and (other := self._when_blocked(driver)):
                return other
            yield velocity
        self._waited = 0.0
        return None

    def _when_blocked(self, driver: Driver) -> Route | None:
        """Says so, asks for room now and then, and in the end returns another route, if there is one."""
        cockpit, limits = self._cockpit, self._cockpit.parameters.blocked
        ahead = driver.route.edge_near(driver.trouble_at)
        why = "the door is shut" if ahead.door else str(cockpit.gate.restraint or "something is in the way")
        cockpit.say(Phase.BLOCKED, "there is no room to turn at the goal" if driver.cannot_turn else why)
        if self._waited > self._excuse_at:
            self._excuse_at += 30
            cockpit.request("Please open the door." if ahead.door else "Excuse me, please.")
        if self._waited > self._reroute_at:
            self._reroute_at += max(limits.reroute_after, 5.0)
            if other := self._detour(ahead):
                self._waited, self._excuse_at, self._reroute_at = 0.0, limits.excuse_after, limits.reroute_after
                return other
        return None

    def _moment(self) -> Moment:
        cockpit, gate = self._cockpit, self._cockpit.gate
        return Moment(
            now=cockpit.now,
            seconds=cockpit.seconds,
            map_from_odom=cockpit.map_from_odom,
            odom_from_base=cockpit.odom_from_base,
            error=cockpit.pose_error,
            moving=cockpit.command,
            top_speed=gate.top_speed,
            at_rest=gate.evidence.monitor.at_rest,
            dead_band=cockpit.dead_band.least,
        )
