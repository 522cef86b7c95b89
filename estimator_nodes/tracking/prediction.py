"""Where those who walk will be: straight on, with a spread that grows with the time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose

BODY = 0.25  # m, the radius of a person about the middle of their legs
_SWAY, _CHANGE_OF_COURSE = 0.06, 0.06  # m and m/s, as deviations
_ANSWER = 2.5  # s


class Prediction(NamedTuple):
    """A row for each person and a column for each time. The deviations are along and across their course."""

    places: Array
    along: Floats
    across: Floats


class People(NamedTuple):
    """Each row is a walk that someone takes, with some probability. Places and velocities are complex numbers.

    A row of `covariances` is of place, of both, and of velocity. `pace_spreads` are deviations of the speed to come.
    """

    places: Array = np.empty(0, complex)
    velocities: Array = np.empty(0, complex)
    covariances: Floats = np.empty((0, 3))
    pace_spreads: Floats = np.empty(0)
    probabilities: Floats = np.empty(0)

    def chosen(self, index: Array) -> People:
        return People(*(column[index] for column in self))

    def transformed(self, pose: Pose) -> People:
        turn = np.exp(1j * pose.yaw)
        return self._replace(places=complex(pose.x, pose.y) + turn * self.places, velocities=turn * self.velocities)

    def predict(self, seconds: Floats) -> Prediction:
        """The spread across stops growing, since the robot will see where they go in time to answer it."""
        along, across = (
            np.sqrt(_SWAY**2 + self.covariances @ np.array([np.ones_like(t), 2 * t, t**2]) + (rate * t) ** 2)
            for rate, t in ((self.pace_spreads[:, None], seconds), (_CHANGE_OF_COURSE, np.minimum(seconds, _ANSWER)))
        )
        return Prediction(self.places[:, None] + self.velocities[:, None] * seconds, along, across)
