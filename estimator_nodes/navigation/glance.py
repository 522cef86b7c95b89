"""A second look at what has left the laser's view.

Someone who walks out of the view, beside the robot, stays in its memory as if they stood there. Passers-by can renew
that for ever.
"""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.motion import Velocity
from estimator_nodes.navigation.obstacles import Obstacles

_PATIENCE, _BACK_OFF = 1.0, 1.5  # s of standing before a glance, and its growth with each that does not help
_IN_VIEW = 0.6  # rad from the heading


class Glance:
    def __init__(self) -> None:
        self._stood, self._patience = 0.0, _PATIENCE
        self._at: Floats | None = None  # in the odometry's frame

    def turn(
        self, odom_from_base: Pose, way: float, obstacles: Obstacles, moving: Velocity, seconds: float
    ) -> float | None:
        """How far to turn, if at all. `way` is the route's bearing from the robot's heading."""
        self._stood = self._stood + seconds if moving.speed < 0.02 and abs(moving.turn) < 0.1 else 0.0
        if moving.speed > 0.1:
            self._patience = _PATIENCE
        base_from_odom = odom_from_base.inverse()
        if self._at is None and self._stood > self._patience:
            points = obstacles.out_of_view()
            points = points[base_from_odom.apply(points) @ (math.cos(way), math.sin(way)) > 0]
            if len(points):
                self._at, self._stood, self._patience = points[0], 0.0, self._patience * _BACK_OFF
        if self._at is None:
            return None
        bearing = float(np.arctan2(*base_from_odom.apply(self._at)[::-1]))
        if abs(bearing) < _IN_VIEW:
            self._at = None
        return bearing
