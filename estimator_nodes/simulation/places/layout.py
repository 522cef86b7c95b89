"""A building's plan, and the shapes that it is drawn with. Things are segments: rows (x1, y1, x2, y2)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.vector_map import distance_to_segments

_ELBOW_ROOM = 0.6  # m between a way and the furniture beside it


@dataclass(frozen=True)
class Layout:
    """`route` is today's drive and `survey` the mapping drive, both as waypoints.

    `fixed` has always been there, `gone` was there only at mapping, and `new` is there only today. `panes` were
    opaque at mapping, and today the laser mostly sees through them.
    """

    description: str
    route: Floats
    survey: Floats
    fixed: Floats
    gone: Floats = field(default_factory=lambda: together([]))
    new: Floats = field(default_factory=lambda: together([]))
    panes: Floats = field(default_factory=lambda: together([]))

    def placed(self, map_from_building: Pose) -> Layout:
        parts = (self.route, self.survey, self.fixed, self.gone, self.new, self.panes)
        return Layout(self.description, *(moved(part, map_from_building) for part in parts))


def moved(shape: Floats, pose: Pose) -> Floats:
    """Points or segments."""
    return pose.apply(shape.reshape(-1, 2)).reshape(shape.shape)


def together(shapes: Sequence[ArrayLike]) -> Floats:
    return np.concatenate([np.empty((0, 4)), *(np.reshape(shape, (-1, 4)) for shape in shapes)])


def chain(points: ArrayLike, closed: bool = False) -> Floats:
    """The segments from each point to the next."""
    corners = np.asarray(points, dtype=float)
    segments = np.hstack([corners, np.roll(corners, -1, axis=0)])
    return segments if closed else segments[:-1]


def corners_of(x0: float, y0: float, x1: float, y1: float) -> Floats:
    return np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)])


def block(x: float, y: float, length: float, width: float, yaw: float = 0.0) -> Floats:
    """A rectangle about its centre."""
    return moved(chain(corners_of(-length / 2, -width / 2, length / 2, width / 2), closed=True), Pose(x, y, yaw))


def wall_with_gaps(x0: float, x1: float, y: float, centres: Sequence[float], gap: float) -> Floats:
    """A wall along x. The centres rise."""
    ends = [x0, *(centre + side * gap / 2 for centre in centres for side in (-1, 1)), x1]
    return np.array([(start, y, end, y) for start, end in zip(ends[::2], ends[1::2], strict=True)])


def passage(middle: Floats, width: float, closed: bool = False) -> Floats:
    """The walls of a corridor about its middle line. Unless it is a ring, a wall shuts each end."""
    legs = chain(middle, closed)
    along = legs[:, 2:] - legs[:, :2]
    normals = along[:, ::-1] * (-1, 1) / np.linalg.norm(along, axis=1, keepdims=True)
    before = np.roll(normals, 1, axis=0) if closed else np.vstack([normals[:1], normals])
    after = normals if closed else np.vstack([normals, normals[-1:]])
    mitres = width / 2 * (before + after) / (1 + (before * after).sum(axis=1, keepdims=True))
    if closed:
        return together([chain(middle + mitres, closed), chain(middle - mitres, closed)])
    return chain(np.vstack([middle + mitres, (middle - mitres)[::-1]]), closed=True)


def furniture(rng: np.random.Generator, area: Sequence[float], count: int, ways: Floats) -> Floats:
    """Up to `count` boxes, turned anyhow, inside the area (x0, y0, x1, y1) and clear of the segments `ways`."""
    boxes: list[Floats] = []
    for _ in range(10 * count):
        length, width = rng.uniform(0.3, 1.2), rng.uniform(0.3, 0.7)
        radius = math.hypot(length, width) / 2
        x, y = rng.uniform(np.add(area[:2], radius), np.subtract(area[2:], radius))
        if len(boxes) < count and distance_to_segments(np.array([x, y]), ways).min() > radius + _ELBOW_ROOM:
            boxes.append(block(x, y, length, width, rng.uniform(0, math.pi)))
    return together(boxes)


def distances_along(points: Floats) -> Floats:
    return np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]


def resampled(points: Floats, spacing: float) -> Floats:
    """Points at even distances along a line."""
    along = distances_along(points)
    wanted = np.arange(0, along[-1], spacing)
    return np.column_stack([np.interp(wanted, along, values) for values in points.T])


def laps(lead: ArrayLike, loop: ArrayLike, length: float) -> Floats:
    """The waypoints of the lead, then those of the loop until the route is well over this long."""
    lap = np.asarray(loop, dtype=float)
    return np.vstack([np.reshape(lead, (-1, 2)), *[lap] * (2 + int(1.2 * length / distances_along(lap)[-1]))])
