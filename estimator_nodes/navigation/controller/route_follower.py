"""Following one route to its end."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.context import Context
from estimator_nodes.navigation.controller.controller import Steering
from estimator_nodes.navigation.costmap import obstacle_layer, voxel_layer
from estimator_nodes.navigation.costmap.corridor_layer import ASIDE, CorridorLayer
from estimator_nodes.navigation.motion import CREEP, safe_speed
from estimator_nodes.navigation.planners.local_planner import SPACING, Way, find_way
from estimator_nodes.navigation.planners.route import Point, Route
from estimator_nodes.navigation.recoveries.back_up import reversible_places
from estimator_nodes.navigation.recoveries.look_around import LookAround
from estimator_nodes.navigation.uncertainty import PoseError, lack_of_room
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.tracking.tracker import BODY

_AHEAD, _SEARCH_PERIOD = 8.0, 0.3  # m of the route that are searched, and s between searches
_NOISE, _OVERHANG = 0.015, 0.07  # m that a laser's noise takes from the clearance, and that a body adds to a leg
_BESIDE = 0.15  # m of slack within which a point shares in the relief that the nearest gets
_SNAGGED, _SNAG_LASTS = 1.5, 30.0  # s
_WARY = 2.5  # s of its speed that the robot keeps from someone who stands
_CLOSING, _BEHIND = 0.75, 0.8  # m, and rad: it does not turn round for an end that is near enough
_ARRIVED, _NEAR_ENOUGH, _ALIGNED = 0.02, 0.06, math.radians(1.5)
_OVERSHOOT = (0.3, 0.15)  # s of the base's slowest speed and turn, by which it may miss the goal besides


class RouteFollower:
    """Even an omnidirectional base faces where it goes, since that is where its sensors look."""

    def __init__(self, route: Route, final_yaw: float | None, context: Context) -> None:
        base = context.base
        self.route, self._final_yaw, self._base = route, final_yaw, base
        self.progress = self.off_route = 0.0
        self.arrived = self._in_place = self.cannot_turn = False
        self.no_room = ""  # why the pose is too uncertain to drive on, while it is
        self.way: Way | None = None
        self._stopping = base.max_speed * (base.reaction_time + base.max_speed / base.deceleration) + base.shape.radius
        self._ahead = max(_AHEAD, self._stopping)
        self._fence, self._steering = CorridorLayer(route, context.costmap.static, base, self._ahead), Steering(base)
        self._look_around, self._searched_at, self._stalled_for = LookAround(), -math.inf, 0.0
        self._snags: list[tuple[float, float, float]] = []

    @property
    def is_astray(self) -> bool:
        """So far from the route that it is better planned anew."""
        legs = self.route.between(self.progress - 1, self.progress + 1)
        return self.off_route > (ASIDE if self.route.is_open else max(leg.width for _, leg in legs) / 2)

    @property
    def trouble_at(self) -> Point:
        """Where the route is barred, if it is."""
        barred = self.way.barred_at if self.way else None
        return barred or self.route.at(self.progress + self._base.shape.radius + 0.5)

    def step(self, context: Context) -> Velocity:
        pose = context.map_from_odom @ context.odom_from_base
        here, end, steering = (pose.x, pose.y), self.route.legs[-1].end, self._steering
        self.progress, self.off_route = self.route.project(here, self.progress, 1.0 + self.off_route)
        to_end = math.dist(here, end)
        if self.route.length - self.progress < 3 and to_end < _CLOSING / 2:  # the route leads back here
            self.progress = max(self.progress, self.route.length - to_end)
        behind = abs(wrap(math.atan2(end[1] - pose.y, end[0] - pose.x) - pose.yaw)) > _BEHIND
        near = _NEAR_ENOUGH if self._in_place or behind or steering.stalled else _ARRIVED
        near += _OVERSHOOT[0] * context.dead_band.x
        self._in_place = self.route.length - self.progress < _CLOSING and to_end < near
        if due := abs(context.now - self._searched_at) > _SEARCH_PERIOD - 0.01:
            self._searched_at, self._limits = context.now, self._fence.points(self.progress, context.pose_error)
        else:
            self._fence.prepare(self.progress)
        points = self._surroundings(context, pose)
        if self._in_place:
            self.no_room, self.way = "", None
            return self._face_the_goal(pose, context)
        self.no_room = lack_of_room(
            self.route, self.progress, self._stopping, self._base.shape.half_width, context.pose_error
        )
        if self.no_room:
            return steering.admissible(STOP)
        if due or self.way is None:
            self.way = self._search(context.now, points)
        if self.way.barred_at and self._fence.takes_room and not context.command.speed:
            self.no_room = self._doubt(self.way.barred_at, context.pose_error)
        if (turning := self._look(context, pose, self.way, to_end)) is not None:
            return turning
        trail = reversible_places(
            context.costmap, context.map_from_odom, context.odom_from_base, self._base.shape.radius
        )
        velocity = steering.follow(self.way, self._speed_limit(context), trail, due)
        self._note_snag(context, self.way)
        return velocity

    def _surroundings(self, context: Context, pose: Pose) -> Floats:
        """Gives the steering all that the robot must keep off, and returns that."""
        seen, movers = context.costmap.obstacles.copy(), context.costmap.people.copy()
        legs, clearance = seen[:, 2] > 0, self._base.clearance
        seen[:, :2] = context.map_from_odom.apply(seen[:, :2])
        seen[:, 2] = clearance - min(_NOISE, clearance / 4) + _OVERHANG * seen[:, 2]
        movers[:, :2] = context.map_from_odom.apply(movers[:, :2])
        movers[:, 2:4] = Pose(yaw=context.map_from_odom.yaw).apply(movers[:, 2:4])
        points, steering = np.concatenate([seen, self._limits]), self._steering
        steering.begin(pose, context.command, context.seconds, movers)
        if steering.avoid(points) < 0:  # a robot that is too near something may move, as long as it gets no nearer
            kinds = np.concatenate([legs, np.full(len(self._limits), 2)])
            local = steering.pose.inverse().apply(points[:, :2])
            near = np.flatnonzero(np.hypot(*local.T) < self._base.shape.radius + points[:, 2] + _BESIDE)
            slacks = self._base.shape.gaps(local[near]) - points[near, 2]
            for kind in range(3):
                chosen = (kinds[near] == kind) & (slacks < _BESIDE)
                points[near[chosen], 2] += slacks[chosen].min(initial=0.0)
            steering.avoid(points)
        return points

    def _search(self, now: float, points: Floats) -> Way:
        route, last = self.route, min(self.progress + self._ahead, self.route.length)
        stretch = route.points(np.linspace(self.progress, last, 2 + int((last - self.progress) / SPACING)))
        aside = min(ASIDE, max(leg.width / 2 for _, leg in route.between(self.progress, last)))
        self._snags = [snag for snag in self._snags if abs(now - snag[2]) < _SNAG_LASTS]
        snags = np.array(self._snags).reshape(-1, 3)[:, :2]
        start = self._steering.anchor(self.way) if self.way else self._steering.pose[:2]
        way = find_way(start, stretch, last == route.length, points, aside, self._base, self.way, snags)
        if way.gave_up:  # noise opens and closes a gap that only just fits, and the robot would turn to and fro
            self._snags.append((*way.gave_up, now))
        return way

    def _note_snag(self, context: Context, way: Way) -> None:
        """The search knows the shape only by its width. Where the whole shape gets stuck, it tries another way."""
        stalled = self._steering.stalled and not self._steering.gives_way and context.command.speed < 0.03
        self._stalled_for = (self._stalled_for + context.seconds) * stalled
        if self._stalled_for > _SNAGGED:
            x, y = way.rows[min(4, len(way.rows) - 1), :2].tolist()
            self._stalled_for = 0.0
            self._snags.append((x, y, context.now))

    def _doubt(self, barred: Point, error: PoseError) -> str:
        limits = self._limits
        near = np.hypot(*(limits[:, :2] - barred).T) < limits[:, 2] + self._base.shape.radius
        if not self.route.is_open or limits[near, 2].max(initial=0.0) <= max(self._base.clearance, 0.1):
            return ""
        return (
            f"the pose may be {error.largest:.2f} m off, and the way leads closer than that to a keep-out zone or the "
            "map's edge. Drive by hand to a distinctive place, or give the localizer a pose."
        )

    def _look(self, context: Context, pose: Pose, way: Way, to_end: float) -> Velocity | None:
        """Turning on the spot, to see what may still be beside the robot or what the camera has missed."""
        x, y = way.barred_at or way.rows[min(10, len(way.rows) - 1), :2].tolist()
        aside = self._look_around.turn(context, way.rows[:, :2], (x, y), to_end <= self._base.shape.radius)
        turning = None if aside is None else self._steering.turn(aside)
        if turning is None:
            self._look_around.give_up()
        return turning

    def _face_the_goal(self, pose: Pose, context: Context) -> Velocity:
        off = 0.0 if self._final_yaw is None else wrap(self._final_yaw - pose.yaw)
        coming = wrap(self._steering.pose.yaw - pose.yaw)  # of the commands that the wheels have yet to obey
        is_aligned = abs(off) <= _ALIGNED + _OVERSHOOT[1] * context.dead_band.turn
        turning = STOP if is_aligned else self._steering.turn(off - coming)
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
