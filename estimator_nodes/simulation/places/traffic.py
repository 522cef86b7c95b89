"""How the robot and people move through a building."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.simulation.base import RADIUS
from estimator_nodes.simulation.places.layout import distances_along, resampled
from estimator_nodes.simulation.places.mapping import slow_noise
from estimator_nodes.simulation.world import TORSO, Person

_SPACING, _ROUNDING = 0.02, 0.25  # m between the points of a path, and over which its corners are rounded
_WEAVE, _WEAVE_SCALE = 0.03, 1.5  # m off the line, and m along it
_TURN_RATE = 1.0  # rad/s
_TRIES = 40  # for each person


def glide(waypoints: Floats, length: float, speed: float, period: float, rng: np.random.Generator) -> list[Pose]:
    """A pose for each period, over `length` metres. The robot weaves a little, and slows down to round corners."""
    line = resampled(waypoints, _SPACING)
    points = gaussian_filter1d(line, _ROUNDING / _SPACING, axis=0, mode="nearest")
    points += _WEAVE * slow_noise(rng, len(points), 2, _WEAVE_SCALE / _SPACING)
    points = points[: np.searchsorted(distances_along(points), length) + 1]
    dx, dy = np.gradient(points, axis=0).T
    yaws = np.unwrap(np.arctan2(dy, dx))
    seconds = np.maximum(np.diff(distances_along(points)) / speed, np.abs(np.diff(yaws)) / _TURN_RATE)
    times = np.r_[0.0, np.cumsum(seconds)]
    x, y, yaw = (np.interp(np.arange(0, times[-1], period), times, values) for values in (*points.T, yaws))
    return [Pose(*row) for row in np.column_stack([x, y, wrap(yaw)]).tolist()]


def passers_by(count: int, path: list[Pose], period: float, things: Floats, rng: np.random.Generator) -> list[Person]:
    """Up to `count` people, who walk to and fro beside the path and touch neither a thing nor the robot."""
    people: list[Person] = []
    every = max(round(0.1 / period), 1)
    robot, stamps = np.array(path)[::every, :2], period * np.arange(1, len(path) + 1)[::every]
    for _ in range(_TRIES * count):
        beside, aside = path[rng.integers(len(path))], rng.choice([-1, 1]) * rng.uniform(0.6, 1.5)
        start, end = (beside @ Pose(ahead, aside) for ahead in (0.0, rng.choice([-1, 1]) * rng.uniform(2, 6)))
        person = Person(start[:2], end[:2], rng.uniform(0.6, 1.4))
        way = resampled(np.array([beside[:2], start[:2], end[:2]]), 0.1)  # from the path, so never behind a wall
        near = things[distance_to_segments(way[0], things) < 8]
        if distance_to_segments(way[:, None], near).min(initial=math.inf) < TORSO + 0.1:
            continue
        if np.linalg.norm([person.place(stamp) for stamp in stamps] - robot, axis=1).min() > RADIUS + TORSO + 0.1:
            people.append(person)
        if len(people) == count:
            break
    return people
