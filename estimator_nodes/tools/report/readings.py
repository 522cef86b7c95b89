"""How the map and its doors explain each reading."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.maps._raycast_kernel import Ending, RayCaster
from estimator_nodes.maps.doors import Door, edges
from estimator_nodes.maps.grid import FREE, OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.points import Points

WALL, NEW, THROUGH, UNMAPPED = range(4)
NEAR_WALL = 0.15  # m
_LABELS = np.full(len(Ending), THROUGH, np.uint8)
_LABELS[[Ending.ON_WALL, Ending.SHORT, Ending.UNMAPPED]] = WALL, NEW, UNMAPPED


class ReadingLabels:
    def __init__(self, surfaces: Surfaces) -> None:
        self._grid, self._rays = surfaces.grid, RayCaster(surfaces)
        self._through_doors: RayCaster | None = None

    def of(self, pose: Pose, points: Points, doors: Sequence[DoorEstimate]) -> Array:
        """A door counts as wall where it is measured to be, and nowhere else that the map may show it."""
        tolerance = (max(NEAR_WALL, 2 * self._grid.resolution), 0.005 + points.cone / 4)
        labels = _LABELS[self._rays.endings(pose, points, tolerance)]
        if doors and len(points):
            if self._through_doors is None:
                self._through_doors = RayCaster(Surfaces(_without_leaves(self._grid, [door for door, *_ in doors])))
            labels = np.where(labels == THROUGH, _LABELS[self._through_doors.endings(pose, points, tolerance)], labels)
            if sides := [one.door.segments(one.angle) for one in doors if one.near and one.is_measured]:
                labels[
                    distance_to_segments(pose.apply(points.xy)[:, None], np.vstack(sides)).min(axis=1) < NEAR_WALL
                ] = WALL
        return labels


def _without_leaves(grid: OccupancyGrid, doors: list[Door]) -> OccupancyGrid:
    cells, (rows, columns) = grid.cells.copy(), np.nonzero(grid.occupied)
    places = grid.to_map(columns, rows)
    for door in doors:
        x, y, radius = door.swing()
        near = np.flatnonzero(np.hypot(*(places - (x, y)).T) < radius + NEAR_WALL)
        swept = np.vstack([edges(door.leaf(angle)) for angle in np.linspace(*door.model.angle_range, 20)])
        near = near[distance_to_segments(places[near, None], swept).min(axis=1) < NEAR_WALL]
        cells[rows[near], columns[near]] = FREE
    return OccupancyGrid(cells, grid.resolution, grid.origin)
