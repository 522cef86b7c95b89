"""A battery, and the docks that charge it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.monitoring.battery import Battery
from estimator_nodes.safety.footprint import Footprint

_CONTACTS = (0.02, math.radians(5))  # m and rad from the docked pose within which they touch
_QUICKER = 3.0  # than it drains


def dock_segments(docks: Sequence[Pose], outline: Floats, shape: Footprint) -> Floats:
    corners = outline + (shape.outline(0.02)[:, 0].max(), 0.0)
    placed = [pose.apply(corners) for pose in docks]
    return np.concatenate([np.empty((0, 4)), *(np.hstack([one[:-1], one[1:]]) for one in placed)])


class Charger:
    def __init__(self, docks: Sequence[Pose] = (), hours: float = 8.0, charge: float = 0.9) -> None:
        self.docks, self._rate, self.battery = list(docks), 1 / (3600 * hours), Battery(charge, False)

    def advance(self, seconds: float, robot: Pose) -> None:
        steps = (dock.step_to(robot) for dock in self.docks)
        touches = any(step.distance < _CONTACTS[0] and abs(step.yaw) < _CONTACTS[1] for step in steps)
        charge = self.battery.charge + seconds * self._rate * (_QUICKER if touches else -1)
        self.battery = Battery(min(max(charge, 0.0), 1.0), touches)
