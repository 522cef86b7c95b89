"""The floor over which the robot may reverse: what it has just driven, and what a laser sees behind it."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.obstacles import Obstacles
from estimator_nodes.safety.free_space import MEMORY

_SPACING, _LENGTH, _NEAR = 0.05, 20.0, 2.5  # m
_BEHIND = np.arange(-0.05, -0.65, -0.05)  # m


class Trail:
    """Places of the base's origin on the map, since the odometry drifts by more than a narrow aisle allows."""

    def __init__(self) -> None:
        self._places: deque[tuple[float, float, float]] = deque(maxlen=round(_LENGTH / _SPACING))

    def forget(self) -> None:
        self._places.clear()

    def add(self, now: float, here: Pose) -> None:
        if not self._places or math.dist(self._places[-1][:2], here[:2]) > _SPACING:
            self._places.append((here.x, here.y, now))
        while self._places and not 0 <= now - self._places[0][2] < MEMORY:
            self._places.popleft()

    def places(self, map_from_odom: Pose, odom_from_base: Pose, obstacles: Obstacles, radius: float) -> Floats:
        """With one place only, the robot has not driven lately. With a camera, a laser's word is not enough."""
        here = map_from_odom @ odom_from_base
        driven = np.array(self._places)[:, :2] if len(self._places) > 1 else np.empty((0, 2))
        driven = driven[np.hypot(*(driven - here[:2]).T) < _NEAR]
        tail = odom_from_base.apply(np.array([(_BEHIND[-1] - radius, side * radius) for side in (-1, 0, 1)]))
        if obstacles.camera.looks_ahead or not obstacles.is_seen_free(tail).all():
            return driven
        return np.concatenate([driven, here.apply(np.stack([_BEHIND, 0 * _BEHIND], axis=1))])
