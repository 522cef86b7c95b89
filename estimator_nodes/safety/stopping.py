"""Whether the robot could stop from a velocity: the path that it would take, and all that must not lie on it.

Towards hidden people it is passive motion safety (Bouraine, Fraichard and Salhi 2012), with `creep_speed` for rest:
a robot that had to stand before anyone could reach it would never get through a doorway.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.safety.base_monitor import Rolling
from estimator_nodes.safety.free_space import CELL, FreeSpace
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.settings import BaseParameters, GateParameters
from estimator_nodes.safety.velocity import Velocity

DOCKING_SPEED = 0.12  # m/s
_DOCK_SLACK, _DOCK_DEPTH, _WAY_OUT = 0.02, 0.4, 2.0  # m
_MARGIN = 0.03  # m from an obstacle, or half the clearance. Controllers keep more, so that the gate seldom speaks
_STEP = 0.03  # m that the outline moves between two poses of a path
_FORESIGHT = 4.0  # s for which someone who walks is taken to keep their course
_ABREAST = 0.25  # m ahead of the robot's front, for each metre to its side
_STRAIGHT = 0.98  # cosine
_FLANK = 1.5 * CELL  # m of each side that may pass through occupied cells, which are too coarse for a narrow gap


class Docking(NamedTuple):
    """The two things that only a robot at its dock may do, and only at `DOCKING_SPEED`.

    It may touch the dock: what lies in a box before its front when it is docked. And it may back out over floor that
    it last saw when it drove in. `pose` is the docked one, in the odometry's frame.
    """

    pose: Pose
    front: float  # m from the base's origin
    half_width: float

    def is_dock(self, points: Floats) -> Array:
        x, y = np.moveaxis(self.pose.inverse().apply(points), -1, 0)
        return (x > self.front - _DOCK_SLACK) & (x < self.front + _DOCK_DEPTH) & (np.abs(y) < self.half_width + CELL)

    def is_way_out(self, points: Floats) -> Array:
        x, y = np.moveaxis(self.pose.inverse().apply(points), -1, 0)
        return (x > -_WAY_OUT) & (x < self.front + _DOCK_DEPTH) & (np.abs(y) < self.half_width + 2 * CELL)


class Surroundings(NamedTuple):
    """In the odometry's frame: rows (x, y) of all that stands, and (x, y, vx, vy, radius) of all who walk."""

    obstacles: Floats = np.empty((0, 2))
    people: Floats = np.empty((0, 5))
    docking: Docking | None = None


def stopping_path(velocity: Velocity, base: BaseParameters, rolling: Rolling) -> Floats:
    """Rows (x, y, yaw, seconds) in the base frame: on for the reaction time, and then braking on the same arc."""
    speed, reaction = max(velocity.speed, rolling.afterwards) * bool(velocity.speed), base.reaction_time
    meanwhile = max(speed, rolling.meanwhile) * bool(velocity.speed)
    braking = max(speed / base.deceleration, abs(velocity.turn) / base.turn_acceleration)
    count = 1 + math.ceil((reaction + braking) * (meanwhile + abs(velocity.turn) * base.shape.radius) / _STEP)
    seconds = np.arange(1, count + 1) * ((reaction + braking) / count)
    before, after = np.minimum(seconds, reaction), np.maximum(seconds - reaction, 0)
    after -= after**2 / (2 * braking or 1.0)  # as if at full speed
    yaw, heading = velocity.turn * (before + after), complex(velocity.x, velocity.y) / (velocity.speed or 1.0)
    places = heading * (meanwhile * before + speed * after) * np.exp(0.5j * yaw) * np.sinc(yaw / math.tau)
    return np.stack([places.real, places.imag, yaw, seconds], axis=1)


def stopping_reach(parameters: GateParameters, base: BaseParameters) -> float:
    """From the base's origin, beyond which nothing matters to a stop from full speed."""
    seconds = base.reaction_time + base.max_speed / base.deceleration
    driven = base.max_speed * (base.reaction_time + seconds) / 2
    return base.shape.radius + driven + max(parameters.hidden_person_speed * seconds, 0.5)


class StopCheck(NamedTuple):
    """One moment. `returns`, `too_close` and `hiding_places` are points in the odometry's frame.

    The last scans' own returns count whatever the surroundings make of them, with less margin, since they are noisy.
    """

    parameters: GateParameters
    base: BaseParameters
    outline: Floats
    odom_from_base: Pose
    rolling: Rolling
    surroundings: Surroundings
    returns: Floats
    too_close: Floats
    hiding_places: Floats
    free_space: FreeSpace
    time: float

    def objection(self, velocity: Velocity) -> Cause | None:
        path = stopping_path(velocity, self.base, self.rolling)
        margin = min(_MARGIN, self.base.clearance / 2)
        if self._hits(self.surroundings.obstacles, path, margin) or self._hits(self.returns, path, margin / 3):
            return Cause.OBSTACLE
        if self._hits(self.too_close, path, margin):
            return Cause.TOO_CLOSE
        if not velocity.speed:
            return None
        forward = np.array(velocity[:2]) / velocity.speed
        if self._meets_someone(velocity, forward, path[-1, 3]):
            return Cause.PERSON
        front, is_flank = self._front(forward, path)
        known, occupied = self.free_space.look_up(self.time, front)
        if docking := self.surroundings.docking:
            known, occupied = known | docking.is_way_out(front), occupied & ~docking.is_way_out(front)
        if not known.all() or np.any(occupied & ~is_flank):
            return Cause.UNSEEN_SPACE
        fears = self.parameters.hidden_person_speed and velocity.speed > self.parameters.creep_speed + 1e-9
        if fears and (self._can_be_reached(forward, path) or not self.free_space.is_in_view(front[~is_flank]).any()):
            return None if self._is_in_someones_way(path) else Cause.BLIND_CORNER
        return None

    def _hits(self, points: Floats, path: Floats, margin: float) -> bool:
        """A robot that is too near something already may move, as long as it gets no nearer."""
        if docking := self.surroundings.docking:
            points = points[~docking.is_dock(points)]
        shape, local = self.base.shape, self.odom_from_base.inverse().apply(points)
        local = local[np.hypot(*local.T) < np.hypot(*path[:, :2].T).max() + shape.radius + margin]
        gaps = shape.gaps(local, path * (1, 1, 1, 0))
        return bool(np.any((gaps < margin) & (gaps < shape.gaps(local) - 1e-6)))

    def _meets_someone(self, velocity: Velocity, forward: Floats, seconds: float) -> bool:
        """Whether going on runs into someone who keeps their course. To brake before them is not always better."""
        base_from_odom = self.odom_from_base.inverse()
        times = np.linspace(0, seconds, 12)[:, None]
        for x, y, vx, vy, radius in self.surroundings.people.tolist():
            course = base_from_odom.apply((x, y) + times * (vx, vy)) - times * velocity[:2]
            if np.any((self.base.shape.gaps(course) < radius) & (course @ forward > 0)):
                return True
        return False

    def _is_in_someones_way(self, path: Floats) -> bool:
        """To slow down there for someone who may be hidden would bring a touch with someone who is not."""
        base_from_odom, times = self.odom_from_base.inverse(), np.linspace(0, _FORESIGHT, 25)[:, None]
        courses = (
            (base_from_odom.apply((x, y) + times * (vx, vy)), size) for x, y, vx, vy, size in self.surroundings.people
        )
        return any(self.base.shape.gaps(course, path * (1, 1, 1, 0)).min() < 2 * size for course, size in courses)

    def _front(self, forward: Floats, path: Floats) -> tuple[Floats, Array]:
        """Where the leading half of the outline passes, in the odometry's frame, and which of that is its flanks.

        A laser at one end cannot see the corners of the box round the robot. Driving straight takes them as free.
        """
        edge = self.outline[self.outline @ forward > 0]
        across = edge @ (-forward[1], forward[0])
        flank = (across < min(across.min() + _FLANK, -CELL)) | (across > max(across.max() - _FLANK, CELL))
        swept = (path[:, :2] @ (1, 1j))[:, None] + np.exp(1j * path[:, 2:3]) * (edge @ (1, 1j))
        points = np.stack([swept.real, swept.imag], axis=-1)
        slack = (0, CELL / 2)
        boxed = np.all((points >= self.outline.min(axis=0) - slack) & (points <= self.outline.max(axis=0) + slack), -1)
        chosen = ~(boxed & (abs(forward[0]) > _STRAIGHT))
        return self.odom_from_base.apply(points[chosen]), np.broadcast_to(flank, chosen.shape)[chosen]

    def _can_be_reached(self, forward: Floats, path: Floats) -> bool:
        """By someone who steps out ahead of the robot. One who is abreast of it can only walk into its side."""
        creeps_at = path[-1, 3] - self.parameters.creep_speed / self.base.deceleration
        path = path[: 1 + np.searchsorted(path[:, 3], creeps_at)]
        local = self.odom_from_base.inverse().apply(self.hiding_places)
        abreast = (self.outline @ forward).max() + _ABREAST * np.abs(local @ (-forward[1], forward[0]))
        local = local[local @ forward > abreast]
        return bool(np.any(self.base.shape.gaps(local, path * (1, 1, 1, self.parameters.hidden_person_speed)) < 0))
