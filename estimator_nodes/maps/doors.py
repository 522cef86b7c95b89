"""Doors: precise polygon models, pasted onto the map at each hinge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class DoorModel:
    """In the hinge frame: x runs along the closed leaf, which opens counter-clockwise.

    With a `slide` direction the leaf moves along that instead, and its "angle" is in metres.
    """

    leaf: Floats
    fixed: tuple[Floats, ...]
    region: tuple[float, float, float, float]
    angle_range: tuple[float, float]
    handle: tuple[float, float, float]
    slide: tuple[float, float] | None = None

    def hinge_from_leaf(self, angle: float) -> Pose:
        return Pose(self.slide[0] * angle, self.slide[1] * angle, 0.0) if self.slide else Pose(0.0, 0.0, angle)


@dataclass(frozen=True, eq=False)
class Door:
    """A mirrored door is its model with y flipped. Its frames stay right-handed, so its leaf turns clockwise."""

    name: str
    model: DoorModel
    hinge: Pose
    mirrored: bool = False

    @property
    def flip(self) -> Floats:
        return np.array([1.0, -1.0 if self.mirrored else 1.0])

    @property
    def region(self) -> tuple[float, float, float, float]:
        """(x0, y0, x1, y1) in the hinge frame, after mirroring."""
        x0, y0, x1, y1 = self.model.region
        return (x0, -y1, x1, -y0) if self.mirrored else (x0, y0, x1, y1)

    def region_holds(self, points: Floats) -> Array:
        local = self.hinge.inverse().apply(points)
        return np.all((local > self.region[:2]) & (local < self.region[2:]), axis=1)

    def map_from_leaf(self, angle: float) -> Pose:
        x, y, yaw = self.model.hinge_from_leaf(angle)
        return self.hinge @ (Pose(x, -y, -yaw) if self.mirrored else Pose(x, y, yaw))

    def leaf_from_handle(self) -> tuple[float, float, float]:
        x, y, z = self.model.handle
        return x, -y if self.mirrored else y, z

    def leaf(self, angle: float) -> Floats:
        """The leaf's corners in the map."""
        return self.map_from_leaf(angle).apply(self.model.leaf * self.flip)

    def fixed(self) -> list[Floats]:
        return [self.hinge.apply(polygon * self.flip) for polygon in self.model.fixed]

    def segments(self, angle: float) -> Floats:
        return np.vstack([edges(polygon) for polygon in (self.leaf(angle), *self.fixed())])

    def swing(self) -> tuple[float, float, float]:
        """A circle (x, y, radius) that holds the leaf at every angle."""
        corners = np.vstack([self.leaf(angle) for angle in np.linspace(*self.model.angle_range, 20)])
        local = self.hinge.inverse().apply(corners)
        centre = self.hinge.apply((local.min(axis=0) + local.max(axis=0)) / 2)
        return float(centre[0]), float(centre[1]), float(np.linalg.norm(corners - centre, axis=1).max())


def swings_of(doors: list[Door]) -> Floats:
    return np.reshape([door.swing() for door in doors], (-1, 3))


def signed_area(polygon: Floats) -> float:
    x, y = polygon.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def edges(polygon: Floats) -> Floats:
    """Rows of (x1, y1, x2, y2), counter-clockwise, so that the outside is on the right of each."""
    corners = polygon if signed_area(polygon) > 0 else polygon[::-1]
    return np.hstack([corners, np.roll(corners, -1, axis=0)])
