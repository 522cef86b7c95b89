"""The simulated robot in its world: base, sensors, people and, if there are any, doors and an arm."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.depth import DepthParameters
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.laser import Scan
from estimator_nodes.simulation.base import Base
from estimator_nodes.simulation.charger import Charger
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.walkers import Walker
from estimator_nodes.simulation.world import Box, World

if TYPE_CHECKING:
    from estimator_nodes.simulation.door_physics import DoorPhysics

TICK = 0.05  # s
HEIGHT = DepthParameters().robot_height
_GRAZE = 0.005  # m from a wall at which a corner counts as touching, since it has no sign


class Robot:
    """The sensors are due at every second tick. The camera does not see the arm."""

    def __init__(
        self,
        world: World,
        base: Base,
        laser: Laser,
        camera: Kinect | None,
        rng: np.random.Generator,
        tick: float = TICK,
    ) -> None:
        self.world, self.base, self.laser, self.camera, self._rng, self.tick = world, base, laser, camera, rng, tick
        self.physics: DoorPhysics | None = None
        self.charger, self._ticks = Charger(), 0

    @property
    def now(self) -> float:
        return round(self._ticks * self.tick, 6)

    @property
    def sensors_are_due(self) -> bool:
        return self._ticks % 2 == 0

    def advance(self) -> None:
        before = self.base.truth
        self.base.advance(self.now, self.tick)
        if len(snags := self.world.snags):
            was, now = (self.base.shape.gaps(pose.inverse().apply(snags)).min() for pose in (before, self.base.truth))
            if now < min(was, 0):
                self.base.truth = before._replace(yaw=self.base.truth.yaw)
        for person in self.world.people:
            if isinstance(person, Walker):
                person.advance(self.tick, self.base.truth, self.base.shape)
        if self.physics:
            self.physics.advance(self.tick, self.base.truth)
            self.world.door_edges = self.physics.edges()
        self.charger.advance(self.tick, self.base.truth)
        self._ticks += 1

    def scan(self) -> Scan:
        return self.laser.measure(self.world, self.base.truth, self.now, self._rng, self.base.pitch)

    def image(self) -> DepthImage | None:
        return self.camera.measure(self.world, self.base.truth, self.now, self._rng) if self.camera else None

    def is_over_a_hole(self) -> bool:
        (x, y, _), radius = self.base.truth, self.base.shape.radius
        return any(
            math.hypot(max(a - x, 0, x - c), max(b - y, 0, y - d)) <= radius for a, b, c, d, *_ in self.world.holes
        )

    def gap(self) -> float:
        """Between the base and the nearest thing or hole, seen or not. People stop short of it by themselves."""
        pose, shape = self.base.truth, self.base.shape
        (x, y, _), solids = pose, self.world.solids(self.now, (pose.x, pose.y, 1.0))
        solids = solids[solids[:, 5] < HEIGHT]
        flat, boxes, round_ = (solids[solids[:, 0] == kind, 1:5] for kind in range(3))
        flat = np.vstack([flat, self.world.glass])
        boxes = np.vstack([boxes, *(hole[:4] for hole in self.world.holes)])
        if len(shape.corners):
            flat = np.vstack([flat, *(Box(*box).outline() for box in boxes.tolist())])
            to_corners = distance_to_segments(pose.apply(shape.corners)[:, None], flat).min(initial=np.inf)
            points = np.vstack([round_[:, :3], np.pad(flat.reshape(-1, 2), ((0, 0), (0, 1)))])
            points = points[np.hypot(*(points[:, :2] - (x, y)).T) < shape.radius + 1]
            to_points = shape.gaps(pose.inverse().apply(points[:, :2])) - points[:, 2]
            return float(min(to_corners - _GRAZE, to_points.min(initial=np.inf)))
        gaps = [
            distance_to_segments(np.array([x, y]), flat).min(initial=np.inf),
            (np.hypot(round_[:, 0] - x, round_[:, 1] - y) - round_[:, 2]).min(initial=np.inf),
            *(math.hypot(max(a - x, 0, x - c), max(b - y, 0, y - d)) for a, b, c, d in boxes.tolist()),
        ]
        return float(min(gaps)) - shape.radius
