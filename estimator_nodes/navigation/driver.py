"""Following one route to its end."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.avoidance import HORIZON, TURNS, Surroundings
from estimator_nodes.navigation.glance import Glance
from estimator_nodes.navigation.leeway import PoseError, lack_of_room
from estimator_nodes.navigation.motion import STOP, Velocity, safe_speed, turn_rate
from estimator_nodes.navigation.obstacles import Obstacles
from estimator_nodes.navigation.route import Route
from estimator_nodes.navigation.settings import BaseParameters

_LEAST_CORRIDOR = 0.06  # m on each side of the line
_LOOKAHEAD = 0.75  # m
_NO_WAY = 0.25  # m; a way that ends this soon is not worth driving
_STAND_OFF = 0.12  # m further from what lies straight ahead: a body overhangs the legs that a laser sees
_CREEP, _APPROACHING = 0.22, 0.15  # m/s past anything however near, and m that a person may come closer meanwhile
_SUDDEN, _SECOND_THOUGHTS = 0.8, 1.0  # rad and s
_BEHIND = 0.8  # rad; it does not turn round for an end that is near enough
_ARRIVED, _NEAR_ENOUGH, _ALIGNED = 0.02, 0.06, math.radians(1)
_RING = np.array([Pose(yaw=turn).apply(np.array([r, 0])) for r in (0.7, 0.82) for turn in np.linspace(-0.95, 0.95, 17)])
_SIDEWAYS = (math.radians(30), math.radians(55))  # from its heading that a base may move: differential, omnidirectional


class Driver:
    """Even an omnidirectional base faces where it goes, since that is where its sensors look."""

    def __init__(self, route: Route, final_yaw: float | None, base: BaseParameters) -> None:
        self.route, self._final_yaw, self._base = route, final_yaw, base
        self.progress = self.off_route = 0.0
        self.arrived = self._in_place = False
        self.no_room = ""  # why the pose is too uncertain to drive on, while it is
        self._stopping = base.max_speed * (base.reaction_time + base.max_speed / base.deceleration) + base.robot_radius
        self._desired: float | None = None
        self._doubted, self._glance = 0.0, Glance()
        self.open_paths: tuple[Floats, Floats] = (np.empty(0), np.empty(0))  # bearings on the map, and lengths

    def step(
        self,
        map_from_odom: Pose,
        odom_from_base: Pose,
        error: PoseError,
        obstacles: Obstacles,
        moving: Velocity,
        seconds: float,
    ) -> Velocity:
        """`moving` is the command of `seconds` ago."""
        pose = map_from_odom @ odom_from_base
        here, end, base = (pose.x, pose.y), self.route.legs[-1].end, self._base
        self.progress, self.off_route = self.route.project(here, self.progress, 1.0)
        ahead = min(self.progress + HORIZON, self.route.length)
        if (between := math.dist(here, self.route.at(ahead))) < 2 * base.robot_radius:  # the route leads back here
            self.progress = max(self.progress, ahead - between)
        to_end, closing = math.dist(here, end), self.route.length - self.progress < _LOOKAHEAD
        behind = abs(wrap(math.atan2(end[1] - pose.y, end[0] - pose.x) - pose.yaw)) > _BEHIND
        self._in_place = closing and to_end < (_NEAR_ENOUGH if self._in_place or behind else _ARRIVED)
        if self._in_place:
            self.no_room = ""
            return self._turn_on_the_spot(pose, moving)
        self.no_room = lack_of_room(self.route, self.progress, self._stopping, base.robot_radius, error)
        if self.no_room:
            return STOP
        x, y = self.route.at(ahead)
        way = math.atan2(y - pose.y, x - pose.x) - pose.yaw
        if (aside := self._glance.turn(odom_from_base, way, obstacles, moving, seconds)) is not None:
            return Velocity(turn=turn_rate(aside, base))

        around = Surroundings(
            map_from_odom.apply(obstacles.points()) - here,
            self._corridors(pose, error),
            base.robot_radius + base.clearance,
        )
        x, y = end[0] - pose.x, end[1] - pose.y
        direct = closing and around.open_lengths(np.array([math.atan2(y, x)])).min() >= to_end - _ARRIVED
        if not direct:
            x, y = self.route.at(ahead)
            x, y = around.way_round(here, (x - pose.x, y - pose.y), _LOOKAHEAD)
            if math.hypot(x, y) < _NO_WAY and not (closing and math.dist((x + pose.x, y + pose.y), end) < 0.1):
                return STOP
        desired = math.atan2(y, x)
        if self._is_dithering(desired, seconds):
            return STOP
        if (blind_side := self._blind_side(desired, pose, map_from_odom, obstacles, around, to_end)) is not None:
            return Velocity(turn=turn_rate(blind_side, base))
        bearing, lengths = around.best_direction(desired, math.hypot(x, y), _STAND_OFF)
        self.open_paths = (desired + TURNS, lengths)
        return self._towards(desired if direct else bearing, pose, around, moving, to_end if direct else math.inf)

    def _is_dithering(self, desired: float, seconds: float) -> bool:
        """Among people the best way flips from side to side. A sudden new one must last before it counts."""
        sudden = self._desired is not None and abs(wrap(desired - self._desired)) > _SUDDEN
        self._doubted = self._doubted + seconds if sudden else 0.0
        if sudden and self._doubted < _SECOND_THOUGHTS:
            return True
        self._desired = desired
        return False

    def _blind_side(
        self, desired: float, pose: Pose, map_from_odom: Pose, obstacles: Obstacles, around: Surroundings, to_end: float
    ) -> float | None:
        """How far to turn to see a part of the corridor that the camera has missed, before it is too near to see."""
        ring = Pose(yaw=desired).apply(_RING)
        ring = ring[obstacles.has_missed(map_from_odom.inverse().apply(ring + pose[:2]))]
        lines, radii = around.corridors[:, :4], around.corridors[:, 4] + self._base.robot_radius
        if to_end < _NO_WAY or not len(ring):
            return None
        ring = ring[np.any(distance_to_segments(ring[:, None], lines) < radii, axis=1)]
        turns = wrap(np.arctan2(ring[:, 1], ring[:, 0]) - pose.yaw)
        return float(turns[np.argmin(np.abs(turns))]) if len(turns) else None

    def _towards(self, bearing: float, pose: Pose, around: Surroundings, moving: Velocity, to_end: float) -> Velocity:
        base, off = self._base, wrap(bearing - pose.yaw)
        travel = bearing if base.omnidirectional else pose.yaw
        drift = pose.yaw + math.atan2(moving.y, moving.x) if moving.speed > _CREEP else travel
        obstacle, side = around.open_lengths(np.array([travel, drift])).min(axis=0).tolist()
        room = min(obstacle - _STAND_OFF * (obstacle < to_end), side + _ARRIVED, to_end)
        speed = min(safe_speed(room, base), 1.2 * to_end + 0.01, self._speed_limit())
        speed = min(speed, max(_CREEP, safe_speed(around.gap_ahead(travel) - _APPROACHING, base)))
        speed *= max(0.0, 1 - (off / _SIDEWAYS[base.omnidirectional]) ** 2)
        slip = travel - pose.yaw
        return Velocity(speed * math.cos(slip), speed * math.sin(slip), turn_rate(0.8 * off, base))

    def _turn_on_the_spot(self, pose: Pose, moving: Velocity) -> Velocity:
        off = 0.0 if self._final_yaw is None else wrap(self._final_yaw - pose.yaw)
        if abs(off) > _ALIGNED:
            return Velocity(turn=turn_rate(0.8 * off, self._base))
        self.arrived = moving == STOP
        return STOP

    def _speed_limit(self) -> float:
        """An edge's limit holds from when the robot's front reaches it until its back has left."""
        base, radius = self._base, self._base.robot_radius
        limit = min(base.max_speed, safe_speed(self.route.length - self.progress + self.off_route, base))
        for start, leg in self.route.between(self.progress - radius, self.progress + self._stopping):
            if leg.speed < limit:
                limit = min(limit, safe_speed(start - self.progress - radius, base, leg.speed))
        return limit

    def _corridors(self, pose: Pose, error: PoseError) -> Floats:
        rows = [
            (*leg.start, *leg.end, max(leg.width / 2 - (self._base.robot_radius + error.margin(leg)), _LEAST_CORRIDOR))
            for _, leg in self.route.between(self.progress - 1.0, self.progress + HORIZON)
        ]
        return np.array(rows) - (pose.x, pose.y, pose.x, pose.y, 0)
