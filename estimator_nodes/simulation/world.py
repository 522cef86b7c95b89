"""A world with heights: walls, furniture and people."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.maps.vector_map import VectorMap


class Cylinder(NamedTuple):
    x: float
    y: float
    radius: float
    bottom: float
    top: float


class Box(NamedTuple):
    x0: float
    y0: float
    x1: float
    y1: float
    bottom: float = 0.0
    top: float = 1.0

    def outline(self) -> list[tuple[float, float, float, float]]:
        corners = [(self.x0, self.y0), (self.x1, self.y0), (self.x1, self.y1), (self.x0, self.y1)]
        return [(*a, *b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]


@dataclass(frozen=True)
class Table:
    x0: float
    y0: float
    x1: float
    y1: float

    def top(self) -> Box:
        return Box(self.x0, self.y0, self.x1, self.y1, 0.70, 0.74)

    def legs(self) -> list[Cylinder]:
        return [
            Cylinder(x, y, 0.015, 0.0, 0.7)
            for x in (self.x0 + 0.05, self.x1 - 0.05)
            for y in (self.y0 + 0.05, self.y1 - 0.05)
        ]


@dataclass(frozen=True)
class Person:
    """Walks to and fro between two points."""

    start: tuple[float, float]
    end: tuple[float, float]
    speed: float = 0.8

    def body(self, time: float) -> list[Cylinder]:
        way = np.subtract(self.end, self.start)
        length = max(float(np.hypot(*way)), 1e-9)
        x, y = self.start + way * (1 - abs(self.speed * time / length % 2 - 1))
        side_x, side_y = (-0.1 * way[1] / length, 0.1 * way[0] / length) if length > 1e-6 else (0.1, 0.0)
        legs = [Cylinder(x + sign * side_x, y + sign * side_y, 0.075, 0.0, 0.85) for sign in (-1, 1)]
        return [*legs, Cylinder(x, y, 0.19, 0.85, 1.5), Cylinder(x, y, 0.1, 1.5, 1.75)]


@dataclass
class World:
    """Only the walls are on the robot's map."""

    walls: VectorMap
    boxes: list[Box] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    people: list[Person] = field(default_factory=list)
    ceiling: float = 2.6

    def all_boxes(self) -> list[Box]:
        return self.boxes + [table.top() for table in self.tables]

    def cylinders(self, time: float) -> list[Cylinder]:
        legs = [leg for table in self.tables for leg in table.legs()]
        return legs + [part for person in self.people for part in person.body(time)]

    def ranges(self, x: float, y: float, z: float, bearings: Floats, reach: float, time: float) -> Floats:
        """Exact ranges of level rays, or infinity beyond the reach."""
        ranges = self.walls.cast_rays(x, y, bearings, reach)
        directions = np.stack([np.cos(bearings), np.sin(bearings)], axis=1)
        with np.errstate(all="ignore"):
            for box in self.all_boxes():
                if box.bottom <= z <= box.top:
                    low, high = (box.x0 - x, box.y0 - y) / directions, (box.x1 - x, box.y1 - y) / directions
                    enter, leave = np.minimum(low, high).max(axis=1), np.maximum(low, high).min(axis=1)
                    ranges = np.where((enter > 0) & (enter <= leave), np.minimum(ranges, enter), ranges)
            cut = np.array([c[:3] for c in self.cylinders(time) if c.bottom <= z <= c.top]).reshape(-1, 3) - (x, y, 0)
            along = directions @ cut[:, :2].T
            enter = along - np.sqrt(cut[:, 2] ** 2 - cut[:, 0] ** 2 - cut[:, 1] ** 2 + along**2)
            ranges = np.minimum(ranges, np.where(enter > 0, enter, np.inf).min(axis=1, initial=np.inf))
        return np.where(ranges <= reach, ranges, np.inf)
