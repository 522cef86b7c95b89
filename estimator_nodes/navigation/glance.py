"""Turning to look: again at what has left the laser's view, and at what the camera has missed."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.obstacles import Obstacles
from estimator_nodes.navigation.way import Way
from estimator_nodes.safety.velocity import Velocity

_PATIENCE, _BACK_OFF = 1.0, 1.5  # s of standing before a glance, and its growth with each that does not help
_IN_VIEW = 0.6  # rad from the heading
_BESIDE, _BY_THE_WAY = 0.6, 0.2  # m from the outline
_RING = np.array([Pose(yaw=turn).apply(np.array([r, 0])) for r in (0.7, 0.82) for turn in np.linspace(-0.95, 0.95, 17)])


def blind_side(pose: Pose, map_from_odom: Pose, way: Way, radius: float, obstacles: Obstacles) -> float | None:
    """How far to turn to see a place by the way that the camera has missed, before it is too near to see."""
    x, y = way.rows[min(7, len(way.rows) - 1), :2].tolist()
    ring = Pose(pose.x, pose.y, math.atan2(y - pose.y, x - pose.x)).apply(_RING)
    ring = ring[obstacles.camera.has_missed(map_from_odom.inverse().apply(ring))]
    if len(ring):
        ring = ring[np.linalg.norm(ring[:, None] - way.rows[:20, :2], axis=2).min(axis=1) < radius + _BY_THE_WAY]
    turns = wrap(np.arctan2(ring[:, 1] - pose.y, ring[:, 0] - pose.x) - pose.yaw)
    return float(turns[np.argmin(np.abs(turns))]) if len(turns) else None


class Glance:
    """Someone who stood beside the robot, and left unseen, stays in its memory."""

    def __init__(self) -> None:
        self._stood, self._patience = 0.0, _PATIENCE
        self._at: Floats | None = None  # in the odometry's frame

    def give_up(self) -> None:
        self._at = None

    def turn(
        self, odom_from_base: Pose, way: float, obstacles: Obstacles, moving: Velocity, seconds: float
    ) -> float | None:
        """How far to turn, if at all. `way` is the route's bearing from the robot's heading."""
        self._stood = self._stood + seconds if moving.speed < 0.02 and abs(moving.turn) < 0.1 else 0.0
        if moving.speed > 0.1:
            self._patience = _PATIENCE
        base_from_odom = odom_from_base.inverse()
        if self._at is None and self._stood > self._patience:
            points = obstacles.out_of_view(odom_from_base, obstacles.radius + _BESIDE)
            points = points[base_from_odom.apply(points) @ (math.cos(way), math.sin(way)) > 0]
            if len(points):
                self._at, self._stood, self._patience = points[0], 0.0, self._patience * _BACK_OFF
        if self._at is None:
            return None
        bearing = float(np.arctan2(*base_from_odom.apply(self._at)[::-1]))
        if abs(bearing) < _IN_VIEW:
            self._at = None
        return bearing
