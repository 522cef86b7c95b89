"""Admittance control with a dead band: the tool keeps to its path up to a set force, and gives way to more."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats

_RETURN_SECONDS = 0.5


class Admittance:
    """`relief` is the force that giving way has taken off the tool. The arm's compliance turns it into a motion.

    So the damping is proportional to the stiffness, and the loop has one time constant in all postures and directions.
    """

    def __init__(self, max_force: float) -> None:
        self.max_force, self.relief = max_force, np.zeros(3)

    def update(self, force: Floats, seconds: float, time_constant: float) -> None:
        """The tool returns to its path no faster than the force has room to grow."""
        size, gain = math.hypot(*force), min(seconds / time_constant, 1.0)
        if size > self.max_force:
            self.relief = self.relief + gain * (1 - self.max_force / size) * force
        elif held := math.hypot(*self.relief):
            back = min(gain / 2 * (self.max_force - size), (held + 1.0) * seconds / _RETURN_SECONDS)
            self.relief = self.relief * max(0.0, 1 - back / held)
