"""A route: straight legs, each with its corridor and speed limit."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats

Point = tuple[float, float]
OFF_GRAPH = -1


class Leg(NamedTuple):
    start: Point
    end: Point
    width: float
    speed: float
    edge: int = OFF_GRAPH
    door: str = ""

    @property
    def length(self) -> float:
        return math.dist(self.start, self.end)

    @property
    def heading(self) -> float:
        return math.atan2(self.end[1] - self.start[1], self.end[0] - self.start[0])

    def at(self, along: float) -> Point:
        share = min(max(along / (self.length or 1.0), 0.0), 1.0)
        (x0, y0), (x1, y1) = self.start, self.end
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)

    def along(self, point: Point) -> float:
        """How far along it the nearest point lies."""
        (x0, y0), (x1, y1), length = self.start, self.end, self.length
        return min(max(((point[0] - x0) * (x1 - x0) + (point[1] - y0) * (y1 - y0)) / (length or 1.0), 0.0), length)


class Route:
    """Places on it are named by the distance from its start.

    An open route has no corridors but the map's free space. It is a short cut, and `via` holds the edges that it cuts.
    """

    def __init__(self, legs: Sequence[Leg], via: Sequence[Leg] = ()) -> None:
        self.legs, self.via, self.is_open = list(legs), list(via or legs), bool(via)
        self.starts = [0.0, *accumulate(leg.length for leg in legs)]
        self.length = self.starts.pop()

    def index_at(self, distance: float) -> int:
        return max(bisect_right(self.starts, distance) - 1, 0)

    def between(self, first: float, last: float) -> list[tuple[float, Leg]]:
        """The legs that overlap a stretch, with their starts."""
        return [(self.starts[k], self.legs[k]) for k in range(self.index_at(first), self.index_at(last) + 1)]

    def at(self, distance: float) -> Point:
        index = self.index_at(distance)
        return self.legs[index].at(distance - self.starts[index])

    def points(self, distances: Floats) -> Floats:
        corners = np.array([self.legs[0].start, *(leg.end for leg in self.legs)])
        return np.stack([np.interp(distances, [*self.starts, self.length], axis) for axis in corners.T], axis=1)

    def edge_near(self, point: Point) -> Leg:
        return min(self.via, key=lambda leg: math.dist(point, leg.at(leg.along(point))))

    def project(self, point: Point, near: float, reach: float) -> tuple[float, float]:
        """The nearest place within reach of a known one, and how far off the point is."""
        found = [
            (start + leg.along(point), leg.at(leg.along(point)))
            for start, leg in self.between(near - reach, near + reach)
        ]
        distance, nearest = min(found, key=lambda one: math.dist(one[1], point) - 1e-6 * one[0])
        return distance, math.dist(nearest, point)
