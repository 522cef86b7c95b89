"""Things too low for any sensor, such as a chair's foot, which show only by the wheels that spin against them."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.safety.velocity import Velocity

_SAME_PLACE, _SPACING = 0.3, 0.05  # m
_LASTS = 90.0  # s


class SnagLayer:
    """Wheels may slip once anywhere. If they do again at the same place, the floor ahead counts as an obstacle.

    `places` are on the map, since the odometry runs away while the wheels spin.
    """

    def __init__(self) -> None:
        self._rows: Floats = np.empty((0, 3))  # x, y and until when
        self._last, self._is_slipping, self._forwards = Pose(math.inf), False, False

    @property
    def places(self) -> Floats:
        return self._rows[:, :2]

    def update(self, time: float, pose: Pose, command: Velocity, slips: bool, base: BaseParameters) -> None:
        """`command` is the last that was sent."""
        self._rows = self._rows[self._rows[:, 2] > time]
        self._forwards = command.x > 0 if command.x else self._forwards
        if slips and not self._is_slipping:
            if self._forwards and math.dist(pose[:2], self._last[:2]) < _SAME_PLACE:
                across = np.arange(-base.shape.half_width, base.shape.half_width + _SPACING / 2, _SPACING)
                ahead = base.shape.outline(_SPACING)[:, 0].max() + base.clearance
                places = pose.apply(np.column_stack([np.full(len(across), ahead), across]))
                self._rows = np.vstack([self._rows, np.column_stack([places, np.full(len(places), time + _LASTS)])])
            self._last = pose
        self._is_slipping = slips
