"""Following one route to its end."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.context import Context
from estimator_nodes.navigation.controller.controller import Controller
from estimator_nodes.navigation.costmap import obstacle_layer, voxel_layer
from estimator_nodes.navigation.costmap.blind_corners import BlindCorners
from estimator_nodes.navigation.costmap.corridor_layer import ASIDE, CorridorLayer
from estimator_nodes.navigation.costmap.cost_field import cost_field
from estimator_nodes.navigation.motion import CREEP, safe_speed
from estimator_nodes.navigation.planners.local_planner import LocalPath
from estimator_nodes.navigation.planners.replanner import Replanner
from estimator_nodes.navigation.planners.route import Point, Route
from estimator_nodes.navigation.recoveries.back_up import reversible_places
from estimator_nodes.navigation.recoveries.look_around import LookAround
from estimator_nodes.navigation.recoveries.make_room import MakeRoom
from estimator_nodes.navigation.uncertainty import PoseError, lack_of_room
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.tracking.prediction import BODY

_AHEAD = 8.0  # m of the route that are searched
_WARY = 3.0  # s of its speed that the robot keeps from someone who stands
_CLOSING, _BEHIND = 0.75, 0.8  # m, and rad: it does not turn round for an end that is near enough
_ARRIVED, _NEAR_ENOUGH, _ALIGNED = 0.02, 0.06, math.radians(1.5)
_OVERSHOOT = (0.3, 0.15)  # s of the base's slowest speed and turn, by which it may miss the goal besides


class RouteFollower:
    """Even an omnidirectional base faces where it goes, since that is where its sensors look."""

    def __init__(self, route: Route, final_yaw: float | None, context: Context) -> None:
        base = context.base
        self.route, self._final_yaw, self._base = route, final_yaw, base
        self.progress = self.off_route = 0.0
        self._waited = 0.0  # s lost to giving way, less those driven since
        self.arrived = self._in_place = self.cannot_turn = False
        self.no_room = ""  # why the pose is too uncertain to drive on, while it is
        self._stopping = base.max_speed * (base.reaction_time + base.max_speed / base.deceleration) + base.shape.radius
        self._ahead = max(_AHEAD, self._stopping)
        parameters = dataclasses.replace(context.parameters, base=base)
        self._corridor = CorridorLayer(route, context.costmap.static, base, self._ahead)
        self._replanner, self._controller = Replanner(route, self._ahead, parameters), Controller(parameters)
        self._blind_corners, self._look_around, self._make_room = BlindCorners(), LookAround(), MakeRoom()

    @property
    def path(self) -> LocalPath | None:
        return self._replanner.path

    @property
    def is_astray(self) -> bool:
        """So far from the route that it is better planned anew."""
        legs = self.route.between(self.progress - 1, self.progress + 1)
        return self.off_route > (ASIDE if self.route.is_open else max(leg.width for _, leg in legs) / 2)

    @property
    def gives_way(self) -> bool:
        """To someone who walks, or may set off, on a path that is open; or it makes room."""
        is_open = self.path is not None and self.path.barred_at is None
        return (self._controller.gives_way and is_open) or self._make_room.place is not None

    @property
    def trouble_at(self) -> Point:
        """Where the route is barred, if it is."""
        barred = self.path.barred_at if self.path else None
        return barred or self.route.at(self.progress + self._base.shape.radius + 0.5)

    def step(self, context: Context) -> Velocity:
        pose, controller, replanner = context.pose, self._controller, self._replanner
        to_end = self._note_progress(context)
        searches = replanner.is_due(context.now)
        self._update_field(context, searches)
        if self._in_place:
            self.no_room = ""
            replanner.forget()
            return self._face_the_goal(pose, context)
        half_width = self._base.shape.half_width
        self.no_room = lack_of_room(self.route, self.progress, self._stopping, half_width, context.pose_error)
        if self.no_room:
            return controller.admissible(STOP)

        self._make_room.update(context, self.route, self.progress, controller.field)
        if searches:
            replanner.begin(context.now, controller.pose[:2], self.progress, controller.field, self._make_room.place)
        path = replanner.advance(context.now)
        if path.barred_at and self._corridor.takes_room and not context.command.speed:
            self.no_room = self._doubt(path.barred_at, context.pose_error)
        if (turning := self._look(context, pose, path, to_end)) is not None:
            return turning

        radius = self._base.shape.radius
        trail = reversible_places(context.costmap, context.map_from_odom, context.odom_from_base, radius)
        velocity = controller.follow(path, self._speed_limit(context), trail, self._waited, searches)
        is_stuck = controller.stalled and not controller.gives_way and context.command.speed < 0.03
        replanner.note_stall(context.now, context.seconds, is_stuck)
        return velocity

    def _note_progress(self, context: Context) -> float:
        """Returns the distance to the route's end."""
        (x, y, yaw), end, before = context.pose, self.route.legs[-1].end, self.progress
        self.progress, self.off_route = self.route.project((x, y), self.progress, 1.0 + self.off_route)
        lost = context.seconds * self._controller.gives_way - abs(self.progress - before) / self._base.max_speed
        self._waited, to_end = max(self._waited + lost, 0.0), math.dist((x, y), end)
        if self.route.length - self.progress < 3 and to_end < _CLOSING / 2:  # the route leads back here
            self.progress = max(self.progress, self.route.length - to_end)
        behind = abs(wrap(math.atan2(end[1] - y, end[0] - x) - yaw)) > _BEHIND
        near = _NEAR_ENOUGH if self._in_place or behind or self._controller.stalled else _ARRIVED
        near += _OVERSHOOT[0] * context.dead_band.x
        self._in_place = self.route.length - self.progress < _CLOSING and to_end < near
        return to_end

    def _update_field(self, context: Context, searches: bool) -> None:
        if searches:
            self._limits = self._corridor.points(self.progress, context.pose_error)
        elif not self._replanner.is_searching:
            self._corridor.prepare(self.progress)
        predicted = self._controller.predict(context.pose, context.command, context.seconds)
        heading = self.route.legs[self.route.index_at(self.progress + 1)].heading
        corners = self._blind_corners.update(context.now, context.blind_corners)
        layers = (context.costmap, self._limits, corners, context.map_from_odom)
        field = cost_field(*layers, predicted, heading, self._base, self._ahead + ASIDE * searches)
        self._controller.begin(field, context.costmap.people.transformed(context.map_from_odom))

    def _doubt(self, barred: Point, error: PoseError) -> str:
        limits = self._limits
        near = np.hypot(*(limits[:, :2] - barred).T) < limits[:, 2] + self._base.shape.radius
        if not self.route.is_open or limits[near, 2].max(initial=0.0) <= max(self._base.clearance, 0.1):
            return ""
        return (
            f"the pose may be {error.largest:.2f} m off, and the way leads closer than that to a keep-out zone or the "
            "map's edge. Drive by hand to a distinctive place, or give the localizer a pose."
        )

    def _look(self, context: Context, pose: Pose, path: LocalPath, to_end: float) -> Velocity | None:
        """Turning on the spot, to see what may still be beside the robot or what the camera has missed."""
        x, y = path.barred_at or path.rows[min(10, len(path.rows) - 1), :2].tolist()
        if self.gives_way:
            self._look_around.give_up()
        aside = self._look_around.turn(context, path.rows[:, :2], (x, y), to_end <= self._base.shape.radius)
        turning = None if aside is None else self._controller.turn(aside)
        if aside is not None and turning is None:
            self._look_around.give_up()
        return turning

    def _face_the_goal(self, pose: Pose, context: Context) -> Velocity:
        off = 0.0 if self._final_yaw is None else wrap(self._final_yaw - pose.yaw)
        coming = wrap(self._controller.pose.yaw - pose.yaw)  # of the commands that the wheels have yet to obey
        is_aligned = abs(off) <= _ALIGNED + _OVERSHOOT[1] * context.dead_band.turn
        turning = STOP if is_aligned else self._controller.turn(off - coming)
        self.arrived, self.cannot_turn = is_aligned and context.at_rest, turning is None
        return turning or STOP

    def _speed_limit(self, context: Context) -> float:
        """An edge's limit holds from when the robot's front reaches it until its back has left.

        It can stop within the range in which obstacles are kept. Someone who stands may set off, and is passed slowly.
        """
        base, radius = self._base, self._base.shape.radius
        reach = voxel_layer.REACH if context.costmap.coverage else obstacle_layer.REACH
        limit = min(context.top_speed, max(safe_speed(reach - radius - base.clearance, base), CREEP))
        for x, y in context.odom_from_base.inverse().apply(context.costmap.bystanders).tolist():
            if x > -radius:
                limit = min(limit, CREEP + max(math.hypot(x, y) - radius - BODY, 0.0) / _WARY)
        for start, leg in self.route.between(self.progress - radius, self.progress + self._stopping):
            if leg.speed < limit:
                limit = min(limit, safe_speed(start - self.progress - radius, base, leg.speed))
        return limit
