"""What each reading did, if the robot is where we think."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.localization.models import _sight_kernel
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.points import Points

# A reading ends on a wall, short of all walls in free space, or in unmapped space. Or it passes through a wall, which
# may be the one stretch that could be an open door, and then may end on another wall.
ON_WALL, SHORT, THROUGH, UNMAPPED, THROUGH_TO_WALL, OPENING, OPENING_TO_WALL = range(7)
_DOOR_WIDTH = 1.1  # m
_SURE_SHARE, _SURELY_SEEN = 0.6, 5.0  # of its reach, and m at most, within which a laser sees any wall
_LEAST_VIEW = np.linspace(-0.8, 0.8, 9)  # bearings


def label_readings(
    surfaces: Surfaces, pose: Pose, points: Points, tolerance: tuple[float, float], only_short: bool = False
) -> Array:
    """`tolerance` is how far from a wall a reading may end: a distance, and more for each metre of its range."""
    count = len(points.rows)
    labels, crossings = np.empty(count, np.uint8), np.empty((count, 2))
    tables = (surfaces.grid.cells, surfaces.centimetres, surfaces.nearest, surfaces.pieces, surfaces.frame)
    _sight_kernel.label(pose, points.rows, points.origin, tolerance, only_short, *tables, labels, crossings)
    if not only_short:
        _sight_kernel.excuse_opening(labels, crossings, _DOOR_WIDTH)
    return labels


def faces_a_wall(surfaces: Surfaces, pose: Pose, nothing: Points) -> bool:
    """Whether a laser that had no return should have had one."""
    rows, bearings = np.zeros((len(_LEAST_VIEW), 4)), nothing.facing + _LEAST_VIEW
    sure = min(_SURE_SHARE * nothing.reach, _SURELY_SEEN)
    rows[:, :2] = nothing.origin + sure * np.column_stack([np.cos(bearings), np.sin(bearings)])
    labels = label_readings(surfaces, pose, nothing.with_rows(rows), (0.1, 0.0))
    return bool(np.any((labels != SHORT) & (labels != UNMAPPED)))


def meets_a_door(swings: Floats, pose: Pose, points: Points) -> Array:
    """The readings that end in or pass through one of these circles, in which a door swings."""
    rays = np.hstack([np.tile(pose.apply(np.array(points.origin)), (len(points), 1)), pose.apply(points.xy)])
    return np.any(distance_to_segments(swings[:, None, :2], rays) < swings[:, 2:], axis=0)


class Clutter:
    """Remembers each sensor's last readings that ended short of the map, and drops new readings near them.

    A robust likelihood alone is not enough: a person who walks past a door frame fits it for a moment, and would
    pull the pose along.
    """

    _CLEARANCE = 0.2  # m from every wall; up to twice that while the pose is uncertain
    _HEADING_DOUBT = 0.03  # rad at most
    _RADIUS = 0.25  # m
    _MOST_SENSORS = 8

    def __init__(self, surfaces: Surfaces) -> None:
        self._surfaces = surfaces
        self.forget()

    def forget(self) -> None:
        self._by_sensor: dict[int, Floats] = {}

    def remember(self, estimate: Estimate, points: Points) -> None:
        if estimate.share < 0.5:  # no one pose to judge by
            self.forget()
            return
        (xx, _, _), (_, yy, _), (_, _, yaw) = estimate.covariance.tolist()
        doubt = min(self._CLEARANCE, 2 * math.sqrt(xx + yy))
        tolerance, sensor = (self._CLEARANCE + doubt, min(self._HEADING_DOUBT, math.sqrt(yaw))), points.sensor
        labels = label_readings(self._surfaces, estimate.pose, points, tolerance, only_short=True)
        self._by_sensor.pop(sensor, None)
        if len(short := points.rows.compress(labels == SHORT, 0)):
            if len(self._by_sensor) == self._MOST_SENSORS:
                del self._by_sensor[next(iter(self._by_sensor))]
            self._by_sensor[sensor] = short

    def without(self, step: Pose, points: Points) -> Points:
        """The points, seen a step later, that are not clutter."""
        for short in self._by_sensor.values():
            _sight_kernel.move(short, step)
            rows = np.empty(points.rows.shape)
            points = points.with_rows(rows[: _sight_kernel.drop_near(points.rows, short, self._RADIUS, rows)])
        return points
