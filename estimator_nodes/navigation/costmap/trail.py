"""The floor that the robot has just driven over, and so may reverse over."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.safety.free_space import MEMORY

_SPACING, _LENGTH = 0.05, 20.0  # m


class Trail:
    """Places of the base's origin on the map, since the odometry drifts by more than a narrow aisle allows."""

    def __init__(self) -> None:
        self._rows: Floats = np.empty((0, 3))

    @property
    def places(self) -> Floats:
        """With one place only, the robot has not driven lately."""
        return self._rows[: len(self._rows) * (len(self._rows) > 1), :2]

    def add(self, time: float, here: Pose) -> None:
        rows = self._rows[np.searchsorted(self._rows[:, 2], time - MEMORY) :]
        if not len(rows) or math.dist(rows[-1, :2], here[:2]) > _SPACING:
            rows = np.vstack([rows[-round(_LENGTH / _SPACING) :], (here.x, here.y, time)])
        self._rows = rows
