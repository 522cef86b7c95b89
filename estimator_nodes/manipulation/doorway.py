"""Where base and finger must be to get through one door.

Everything is in the frame of the door's model: x along the closed leaf, and y towards the side that it opens to.
"""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.arm import Aim
from estimator_nodes.maps.doors import Door, edges
from estimator_nodes.maps.vector_map import distance_to_segments

AJAR = 0.12  # rad
_WIDEST = 1.62  # rad
_ABOVE_HANDLE = 0.12  # m; the finger pushes at this height, where it passes over the handle
_FROM_THE_TIP = 0.1  # m
_PART_OF_IT = 0.12  # m within which a point belongs to the leaf, its handle or the frame


class Doorway:
    """The base drives along x = `lane`, from a stand before the door to y = `exit`, where the leaf cannot reach it."""

    def __init__(self, door: Door, robot_radius: float) -> None:
        self.door, self._radius, model = door, robot_radius, door.model
        self.width, self._face = float(model.leaf[:, 0].max()), float(model.leaf[:, 1].min())
        self.lane = (self.width - self._face) / 2
        self.widest = min(_WIDEST, model.angle_range[1] - 0.05)
        self.exit = math.sqrt((self.width + robot_radius + 0.1) ** 2 - self.lane**2)
        self.handle_along, _, self.handle_height = model.handle
        self.push_height = self.handle_height + _ABOVE_HANDLE
        self._frame = np.vstack([edges(polygon) for polygon in model.fixed])

    def own(self, map_from_base: Pose) -> Pose:
        """For a mirrored door this mirrors the robot too, so left and right swap."""
        x, y, yaw = self.door.hinge.inverse() @ map_from_base
        return Pose(x, -y, -yaw) if self.door.mirrored else Pose(x, y, yaw)

    def own_points(self, on_map: Floats) -> Floats:
        return self.door.hinge.inverse().apply(on_map) * self.door.flip

    def aim(self, base: Pose, angle: float, along: float, off_face: float, height: float) -> Aim:
        """At a place on the leaf's face, pointing squarely at it. `base` is from `own`; the aim is not mirrored."""
        x, y, yaw = base.inverse() @ Pose(yaw=angle) @ Pose(along, self._face - off_face, math.pi / 2)
        side = self.door.flip[1]
        return Aim(np.array([x, side * y, height]), np.array([math.cos(yaw), side * math.sin(yaw), 0.0]))

    def angle_for(self, y: float, stand: float) -> float:
        """How far the leaf should be open when the base has come this far."""
        return float(np.interp(y, *self._schedule(stand)))

    def furthest_for(self, angle: float, stand: float) -> float:
        """The reverse."""
        return float(np.interp(angle, *self._schedule(stand)[::-1]))

    def push_along(self, y: float) -> float:
        """The middle of the leaf, until the base has passed that. Then towards the tip, which stays within reach."""
        return min(max(self.width / 2, y - 0.1), self.width - _FROM_THE_TIP)

    def gap(self, base: Pose, angle: float) -> float:
        """Between the base and the frame or the leaf."""
        return float(distance_to_segments(np.array(base[:2]), self._edges(angle)).min()) - self._radius

    def is_open(self, angle: float, gap: float) -> bool:
        """Whether the whole lane is clear by this gap."""
        leaf = self._edges(angle)[len(self._frame) :]
        lane = np.stack([np.full(40, self.lane), np.linspace(-self.width, self.width, 40)], axis=1)
        return float(distance_to_segments(lane[:, None], leaf).min()) >= self._radius + gap

    def strangers(self, points: Floats, base: Pose, angles: tuple[float, float]) -> int:
        """How many points lie in the way of base, arm or leaf, and are no part of a door between these angles."""
        x, y = points.T
        before = (
            (np.abs(x - self.lane) < self.width / 2) & (y > base.y) & (y < min(base.y + 1.2, self.exit + self._radius))
        )
        near = points[before | ((np.hypot(x - base.x, y - base.y) < self._radius + 0.1) & (y > base.y))]
        door = np.vstack([self._edges(angle) for angle in np.linspace(*angles, 3)])
        return int(np.count_nonzero(distance_to_segments(near[:, None], door).min(axis=1) > _PART_OF_IT))

    def _schedule(self, stand: float) -> tuple[list[float], list[float]]:
        return [stand, stand / 2, -0.05, 0.1], [AJAR, 0.75, min(1.4, self.widest - 0.1), self.widest]

    def _edges(self, angle: float) -> Floats:
        leaf = self.door.model.hinge_from_leaf(angle).apply(self.door.model.leaf)
        return np.vstack([self._frame, edges(leaf)])
