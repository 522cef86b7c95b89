"""Commands as ros2_control's joint_trajectory_controller needs them."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats

SECONDS = 0.1  # in which the arm is to reach each command
TIMES = np.linspace(0, SECONDS, 11)


class Trajectories:
    """Each begins at time zero where the last one is by then, and not where the arm has sagged to.

    With `interpolation_method: none` the controller stands still until a trajectory's first point is due, and from then
    on jumps to each next point. Hence the point at zero, and the many after it.
    """

    def __init__(self) -> None:
        self._began, self._start, self._end = -math.inf, np.empty(0), np.empty(0)

    def towards(self, joints: Floats, now: float) -> Floats:
        """The positions at TIMES. After a gap, commands begin anew where the arm is."""
        share = (now - self._began) / SECONDS
        start = self._start + min(share, 1.0) * (self._end - self._start) if 0 <= share < 4 else joints
        self._began, self._start, self._end = now, start, joints
        return np.linspace(start, joints, len(TIMES))
