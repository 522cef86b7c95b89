"""How far the scans lie from the map at the published poses. It needs no truth, and is the same for every filter."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps._raycast_kernel import Ending, RayCaster
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.perception.points import Points

MAX_DISTANCE = 0.3  # m that a reading counts at most, so that people and furniture weigh little
_PERIOD = 0.19  # s between the scans that count
_MAX_POINTS = 240


def wall_distances(surfaces: Surfaces, places: Floats) -> Floats:
    """From places on the map to the nearest piece of surface. Infinite where there is none nearby."""
    grid = surfaces.grid
    cells = grid.origin.inverse().apply(places) / grid.resolution
    inside = np.all((cells >= 0) & (cells < (grid.width, grid.height)), axis=1)
    columns, rows = (cells * inside[:, None]).astype(int).T
    pieces = surfaces.pieces[nearest := surfaces.nearest[rows, columns]]
    (x, y), (normal_x, normal_y) = (cells - pieces[:, :2]).T, pieces[:, 2:4].T
    to_line = np.hypot(x * normal_x + y * normal_y, np.maximum(np.abs(y * normal_x - x * normal_y) - 1, 0))
    distances = np.where((normal_x != 0) | (normal_y != 0), to_line, np.hypot(x, y)) * grid.resolution
    return np.where(inside & (nearest >= 0), distances, np.inf)


class ScanError:
    """A scan's error is the mean distance of its readings from a wall. One that went through a wall counts most."""

    def __init__(self, surfaces: Surfaces) -> None:
        self._surfaces, self._rays = surfaces, RayCaster(surfaces)
        self._squares, self._count, self._last = 0.0, 0, -math.inf

    @property
    def rms(self) -> float | None:
        return math.sqrt(self._squares / self._count) if self._count else None

    def is_due(self, stamp: float) -> bool:
        return abs(stamp - self._last) >= _PERIOD

    def add(self, stamp: float, pose: Pose, points: Points) -> float | None:
        self._last, points = stamp, points.thinned(0.03, _MAX_POINTS)
        if not len(points):
            return None
        distances = np.minimum(wall_distances(self._surfaces, pose.apply(points.xy)), MAX_DISTANCE)
        distances[self._rays.endings(pose, points, (MAX_DISTANCE, points.cone / 4)) == Ending.THROUGH] = MAX_DISTANCE
        error = float(distances.mean())
        self._squares, self._count = self._squares + error**2, self._count + 1
        return error
