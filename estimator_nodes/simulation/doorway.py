"""Drives past a door of the office, with the leaf where the caller puts it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.sensors import Laser, Wheels
from estimator_nodes.simulation.world import Person, World

_GRID_OFFSET = Pose(0.02, -0.015, 0.0)


def coarse_grid(doors: Sequence[Door]) -> OccupancyGrid:
    """A 10 cm grid, mapped with the doors shut, which lies a little off the doors as any SLAM map does."""
    segments = np.vstack([office.walls().segments, *(door.segments(0.0) for door in doors)])
    return VectorMap(_GRID_OFFSET.apply(segments.reshape(-1, 2))).rasterize(0.1)


def approach(door: Door, then: Sequence[tuple[float, float]] = (), speed: float = 0.6) -> list[Pose]:
    """Along the corridor and up to the door, then on to further points, given in its model's frame."""
    start, *points = door.hinge.apply(np.array([(-3.6, -1.4), (0.45, -1.4), (0.45, -0.9), *then]) * door.flip).tolist()
    return list(follow(Pose(start[0], start[1], door.hinge.yaw), points, speed))


def record_at_door(
    door: Door, angle_at: Callable[[float], float], path: Iterable[Pose], people: Sequence[Person] = (), seed: int = 0
) -> list[tuple[Pose, Placed]]:
    rng, laser, walls = np.random.default_rng(seed), Laser(), office.walls()
    steps = []
    for stamp, truth, odometry in with_odometry(path, Wheels(), rng):
        world = World(walls, people=list(people), door_edges=door.segments(angle_at(stamp)))
        steps.append((truth, Placed(laser.measure(world, truth, stamp, rng), odometry, laser.mount)))
    return steps
