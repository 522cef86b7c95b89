"""Keeping people out of CGR's scans."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.cgr import _clutter_kernel
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.maps._raycast_kernel import Ending, RayCaster
from estimator_nodes.perception.points import Points

_SHORT = int(Ending.SHORT)


class Clutter:
    """Remembers each sensor's last readings that ended short of the map, and drops new readings near them.

    A robust likelihood alone is not enough: a person who walks past a door frame fits it for a moment, and would
    pull the pose along.
    """

    _CLEARANCE = 0.2  # m from every wall; up to twice that while the pose is uncertain
    _HEADING_DOUBT = 0.03  # rad at most
    _RADIUS = 0.25  # m
    _MAX_SENSORS = 8

    def __init__(self, rays: RayCaster) -> None:
        self._rays = rays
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
        labels = self._rays.endings(estimate.pose, points, tolerance, only_short=True)
        self._by_sensor.pop(sensor, None)
        if len(short := points.rows.compress(labels == _SHORT, 0)):
            if len(self._by_sensor) == self._MAX_SENSORS:
                del self._by_sensor[next(iter(self._by_sensor))]
            self._by_sensor[sensor] = short

    def without(self, step: Pose, points: Points) -> Points:
        """The points, seen a step later, that are not clutter."""
        for short in self._by_sensor.values():
            _clutter_kernel.move(short, step)
            rows = np.empty(points.rows.shape)
            points = points.with_rows(rows[: _clutter_kernel.drop_near(points.rows, short, self._RADIUS, rows)])
        return points
