"""An open car park whose cars come and go over the day. Little else is in a laser's reach."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation.drive import record
from estimator_nodes.simulation.places.mapping import survey_map
from estimator_nodes.simulation.places.traffic import glide
from estimator_nodes.simulation.sensors import Laser, Wheels
from estimator_nodes.simulation.world import Box, World

HOURS = 8
_BAYS, _BAY, _ROWS = 14, 2.6, (-5.5, 5.5, 10.5, 21.5)  # in a row; m; where the cars' middles are
_ROUTE = np.array([(2.0, 0), (41, 0), (41, 16), (-4, 16), (-4, 0), (2, 0)])
_LASER, _SPEED, _PERIOD = Laser(reach=15.0), 1.2, 0.4  # m/s, s


class CarPark:
    """It was mapped once, when half full. Only a hut and a few lamp posts stay."""

    def __init__(self, seed: int) -> None:
        self._seed, rng = seed, np.random.default_rng(seed)
        posts = np.column_stack([rng.uniform(0, _BAYS * _BAY, 4), rng.choice([-8.5, 8.0, 24.5], 4)])
        self._fixed = [Box(-11, -7, -7, -3), *(Box(x, y, x + 0.25, y + 0.25) for x, y in posts)]
        self._liking = rng.uniform(0.5, 1.5, (len(_ROWS), _BAYS))
        self.grid = survey_map(self._walls(0.5, rng), _ROUTE, rng)

    def drive(self, day: int, hour: int) -> list[tuple[Pose, Placed]]:
        """Once round. It is fullest at midday, and every car has parked anew."""
        rng = np.random.default_rng([self._seed, day + 1, hour])
        world = World(VectorMap(self._walls(0.2 + 0.6 * math.sin(math.pi * (hour + 0.5) / HOURS), rng)))
        path = glide(_ROUTE, math.inf, _SPEED, _PERIOD, rng)
        return record(path, world, [_LASER], Wheels(1.02, 0.98, 0.003, 0.02, 0.008), int(rng.integers(2**32)), _PERIOD)

    def _walls(self, fullness: float, rng: np.random.Generator) -> Floats:
        walls = [np.array(box.outline()) for box in self._fixed]
        for row, bay in np.argwhere(rng.random(self._liking.shape) < fullness * self._liking):
            parked = Pose((bay + 0.5) * _BAY, _ROWS[row], 0.0) @ Pose(*rng.normal(0, (0.15, 0.25, 0.03)))
            across, along = rng.uniform((0.85, 1.9), (0.95, 2.3))
            walls.append(
                parked.apply(np.reshape(Box(-across, -along, across, along).outline(), (-1, 2))).reshape(-1, 4)
            )
        return np.vstack(walls)
