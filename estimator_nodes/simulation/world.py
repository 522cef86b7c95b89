"""A world with heights: walls, furniture and people."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.simulation import _rays_kernel

TORSO = 0.19  # m, its radius
_MANY_WALLS, _TILE = 500, 2.0  # and m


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

    def place(self, time: float) -> tuple[float, float]:
        (x0, y0), (x1, y1) = self.start, self.end
        share = 1 - abs(self.speed * time / max(math.dist(self.start, self.end), 1e-9) % 2 - 1)
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)

    def body(self, time: float) -> list[Cylinder]:
        (x, y), (x0, y0), (x1, y1) = self.place(time), self.start, self.end
        length = math.dist(self.start, self.end)
        side_x, side_y = (0.1 * (y0 - y1) / length, 0.1 * (x1 - x0) / length) if length > 1e-6 else (0.1, 0.0)
        legs = [Cylinder(x + sign * side_x, y + sign * side_y, 0.075, 0.0, 0.85) for sign in (-1, 1)]
        return [*legs, Cylinder(x, y, TORSO, 0.85, 1.5), Cylinder(x, y, 0.1, 1.5, 1.75)]


class Somebody(Protocol):
    def body(self, time: float) -> list[Cylinder]: ...


@dataclass
class World:
    """Only the walls are on the robot's map. `door_edges` and `glass` are segments, and no sensor sees glass.

    `holes` are in the floor, down to their `bottom`. `snags` are points too low to be seen, which hold the base
    while its wheels spin.
    """

    walls: VectorMap
    boxes: list[Box] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    people: list[Somebody] = field(default_factory=list)
    ceiling: float = 2.6
    door_edges: Floats = field(default_factory=lambda: np.empty((0, 4)))
    glass: Floats = field(default_factory=lambda: np.empty((0, 4)))
    posts: Floats = field(default_factory=lambda: np.empty((0, 3)))  # x, y and radius
    holes: list[Box] = field(default_factory=list)
    snags: Floats = field(default_factory=lambda: np.empty((0, 2)))
    _nearby: dict[tuple[int, ...], Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def solids(self, time: float, around: tuple[float, float, float] | None = None) -> Floats:
        """All that sensors can see, as the kernel takes it. It may leave out walls beyond a circle (x, y, radius)."""
        walls = self.walls.segments
        if around and len(walls) > _MANY_WALLS:
            x, y, radius = (math.floor(value / _TILE) for value in around)
            if (key := (id(self.walls), x, y, radius)) not in self._nearby:
                if len(self._nearby) > 16:
                    self._nearby.clear()
                self._nearby[key] = walls[self.walls.near((x + 0.5) * _TILE, (y + 0.5) * _TILE, (radius + 2) * _TILE)]
            walls = self._nearby[key]
        cylinders = [leg for table in self.tables for leg in table.legs()]
        cylinders += [part for person in self.people for part in person.body(time)]
        rows = [(1, *box) for box in self.boxes + [table.top() for table in self.tables]]
        rows += [(2, x, y, radius, 0, bottom, top) for x, y, radius, bottom, top in cylinders]
        flat = len(walls) + len(self.door_edges)
        solids = np.zeros((flat + len(rows) + len(self.posts), 7))
        solids[:flat, 1:5], solids[:flat, 6] = np.concatenate([walls, self.door_edges]), self.ceiling
        solids[flat : flat + len(rows)] = np.reshape(rows, (-1, 7))
        posts = solids[flat + len(rows) :]
        posts[:, 0], posts[:, 1:4], posts[:, 6] = 2, self.posts, 1.0
        return solids

    def cast(self, eye: tuple[float, float, float], rays: Floats, reach: float, time: float) -> Floats:
        """The multiple of each ray at which it meets a solid, or infinity. Floor and ceiling are not among them."""
        solids, out = self.solids(time, (eye[0], eye[1], reach)), np.full(len(rays), np.inf)
        _rays_kernel.cast(eye, rays, solids, reach, np.empty((128, len(solids) + 1), np.intc), out)
        return out

    def to_floor(self, eye: tuple[float, float, float], rays: Floats) -> Floats:
        """The multiple of each ray at which it meets floor or ceiling, or the side or bottom of a hole."""
        out = np.where(rays[:, 2] < 0, eye[2], self.ceiling - eye[2]) / (np.abs(rays[:, 2]) + 1e-9)
        x, y = (eye[axis] + out * rays[:, axis] for axis in (0, 1))
        for x0, y0, x1, y1, bottom, _ in self.holes:
            into = (rays[:, 2] < 0) & (x > x0) & (x < x1) & (y > y0) & (y < y1)
            far_sides = np.where(rays[into] > 0, (x1, y1, 0.0), (x0, y0, bottom))
            out[into] = (np.abs(far_sides - eye) / (np.abs(rays[into]) + 1e-12)).min(axis=1)
        return out

    def ranges(self, x: float, y: float, z: float, bearings: Floats, reach: float, time: float) -> Floats:
        """Exact ranges of level rays, or infinity beyond the reach."""
        rays = np.zeros((len(bearings), 3))
        rays[:, 0], rays[:, 1] = np.cos(bearings), np.sin(bearings)
        ranges = self.cast((x, y, z), rays, reach, time)
        return np.where(ranges <= reach, ranges, np.inf)
