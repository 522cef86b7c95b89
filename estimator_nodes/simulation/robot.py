"""The simulated robot in its world: base, sensors, people and, if there are any, doors and an arm."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.laser import Scan
from estimator_nodes.simulation.base import RADIUS, Base
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.walkers import Walker
from estimator_nodes.simulation.world import World

if TYPE_CHECKING:
    from estimator_nodes.simulation.door_physics import DoorPhysics

TICK = 0.05  # s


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
        self._ticks = 0

    @property
    def now(self) -> float:
        return round(self._ticks * self.tick, 6)

    @property
    def sensors_are_due(self) -> bool:
        return self._ticks % 2 == 0

    def advance(self) -> None:
        self.base.advance(self.now, self.tick)
        for person in self.world.people:
            if isinstance(person, Walker):
                person.advance(self.tick, self.base.truth[:2], RADIUS)
        if self.physics:
            self.physics.advance(self.tick, self.base.truth)
            self.world.door_edges = self.physics.edges()
        self._ticks += 1

    def scan(self) -> Scan:
        return self.laser.measure(self.world, self.base.truth, self.now, self._rng)

    def image(self) -> DepthImage | None:
        return self.camera.measure(self.world, self.base.truth, self.now, self._rng) if self.camera else None

    def gap(self) -> float:
        """Between the base and the nearest thing, seen or not. Walkers never touch it by themselves."""
        (x, y, _), solids = self.base.truth, self.world.solids(self.now)
        flat, boxes, round_ = (solids[solids[:, 0] == kind, 1:5] for kind in range(3))
        gaps = [
            distance_to_segments(np.array([x, y]), np.vstack([flat, self.world.glass])).min(),
            (np.hypot(round_[:, 0] - x, round_[:, 1] - y) - round_[:, 2]).min(initial=np.inf),
            *(math.hypot(max(a - x, 0, x - c), max(b - y, 0, y - d)) for a, b, c, d in boxes.tolist()),
        ]
        return float(min(gaps)) - RADIUS
