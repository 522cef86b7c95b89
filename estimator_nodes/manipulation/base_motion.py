"""Where the base is and will be, smoothly enough for a tool that rests on something stiff."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.geometry.pose import Pose

_CORRECTION_SECONDS = 0.3
_LAG_SHARE = 0.25  # of reaction_time, which is a worst case, by which the base usually trails its commands


class BaseMotion:
    """An alpha-beta filter on the pose, with the base's commands as its input.

    Taken as it comes, the noise of odometry and localizer would be a blow to the leaf at each step.
    """

    def __init__(self, reaction_time: float) -> None:
        self._lag = max(_LAG_SHARE * reaction_time, 1e-3)
        self._pose, self._now = Pose(), -math.inf
        self._command, self._velocity, self._slip = np.zeros((3, 2))  # each a speed and a rate of turn

    def update(self, measured: Pose, command: tuple[float, float], now: float) -> None:
        """`command` is what the base's safety gate has let through."""
        seconds, self._now, self._command = now - self._now, now, np.array(command)
        if not 0 <= seconds < _CORRECTION_SECONDS:
            self._pose, self._velocity, self._slip = measured, self._command, np.zeros(2)
        elif seconds:
            pose, alpha = self.pose_after(seconds), seconds / _CORRECTION_SECONDS
            self._velocity = self._command + math.exp(-seconds / self._lag) * (self._velocity - self._command)
            x, y, yaw = pose.step_to(measured)
            self._pose = pose @ Pose(alpha * x, alpha * y, alpha * yaw)
            self._slip = self._slip + alpha**2 / 4 / seconds * np.array([x, yaw])  # critically damped

    def pose_after(self, seconds: float) -> Pose:
        trailing = self._lag * (1 - math.exp(-seconds / self._lag)) * (self._velocity - self._command)
        ahead, turn = (seconds * (self._command + self._slip) + trailing).tolist()
        return self._pose @ Pose(ahead, ahead * turn / 2, turn)
