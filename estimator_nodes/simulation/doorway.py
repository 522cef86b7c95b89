"""Drives past a door of the office, with the leaf where the caller puts it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors import Door, DoorModel
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.sensors import Laser, Wheels
from estimator_nodes.simulation.world import Person, World

_GRID_OFFSET = Pose(0.02, -0.015, 0.0)


def coarse_grid(doors: Sequence[Door], door_gap: float = 1.0) -> OccupancyGrid:
    """A 10 cm grid, mapped with the doors shut, which lies a little off the doors as any SLAM map does."""
    segments = np.vstack([office.walls(door_gap).segments, *(door.segments(0.0) for door in doors)])
    return VectorMap(_GRID_OFFSET.apply(segments.reshape(-1, 2))).rasterize(0.1)


def built(door: Door, width: float, handle: tuple[float, float, float], thickness: float = 0.04) -> Door:
    """Another door in the same opening. `handle` is its distance from the edge and the face, and its height."""

    def box(x0: float, y0: float, x1: float, y1: float) -> Floats:
        return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]])

    jambs = (box(-0.05, -0.17, -0.003, 0.02), box(width + 0.003, -0.17, width + 0.05, 0.02))
    walls = (box(-0.45, -0.15, -0.05, 0.0), box(width + 0.05, -0.15, width + 0.45, 0.0))
    region, point = (-0.45, -0.4, width + 0.45, width + 0.1), (width - handle[0], -thickness - handle[1], handle[2])
    model = DoorModel(box(0, -thickness, width, 0), jambs + walls, region, door.model.angle_range, point)
    return replace(door, model=model, hinge=door.hinge @ Pose((door.model.leaf[:, 0].max() - width) / 2))


def random_build(door: Door, min_width: float, rng: np.random.Generator) -> tuple[Door, Door]:
    """A door, and what the robot's file says of it, which is as wrong as a learned file may be.

    The hinge is up to 3 cm and 0.5° off, the leaf's length 1.5 cm, its thickness 5 mm, and the handle 4 cm.
    """
    width, thickness = rng.uniform(max(min_width, 0.81), 1.0), rng.uniform(0.036, 0.046)
    handle = rng.uniform((0.115, 0.048, 0.92), (0.135, 0.058, 1.08))
    (x, y), (along, up) = (most * math.sqrt(rng.random()) * _unit(rng.uniform(0, math.tau)) for most in (0.03, 0.04))
    longer = rng.uniform(-0.015, 0.015)
    said = handle + np.array([along + longer, rng.uniform(-0.005, 0.005), up])
    true = built(door, width, tuple(handle.tolist()), thickness)
    learned = built(door, width + longer, tuple(said.tolist()), thickness + rng.uniform(-0.005, 0.005))
    return true, replace(learned, hinge=true.hinge @ Pose(x, y, math.radians(rng.uniform(-0.5, 0.5))))


def _unit(angle: float) -> Floats:
    return np.array([math.cos(angle), math.sin(angle)])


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
