"""Where the base is and will be, smoothly enough for a tool that rests on something stiff."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose

_CORRECTION_SECONDS = 0.3
_DELAYS = np.linspace(0, 1, 15)  # shares of reaction_time, which is a worst case, by which the base may trail
_PRIOR = 0.05 * (_DELAYS - 0.5) ** 2  # as squared errors of velocity
_MEMORY = 0.999  # of those errors, at each step


class BaseMotion:
    """An alpha-beta filter on the pose, with the base's commands as its input. It measures how late they are obeyed.

    Taken as it comes, the noise of odometry and localizer would be a blow to the leaf at each step.
    """

    def __init__(self, reaction_time: float) -> None:
        self._delays, self._errors = reaction_time * _DELAYS, np.zeros(len(_DELAYS))
        self._pose, self._measured, self._now = Pose(), Pose(), -math.inf
        self._command, self._slip = np.zeros((2, 2))  # each a speed and a rate of turn
        self._travel: deque[tuple[float, float, float]] = deque(maxlen=64)  # time, and the commands' integral up to it

    @property
    def delay(self) -> float:
        return float(self._delays[np.argmin(self._errors + _PRIOR)])

    def update(self, measured: Pose, command: tuple[float, float] | None, now: float) -> None:
        """`command` is what the base's safety gate has let through, if that is known."""
        if command is None or not 0 <= (seconds := now - self._now) < _CORRECTION_SECONDS:
            self._pose, self._slip = measured, np.zeros(2)
            self._travel = deque([(now, 0.0, 0.0)], self._travel.maxlen)
        elif seconds:
            x, _, yaw = self._measured.step_to(measured)
            misses = (self._commanded(self._now - self._delays, seconds) - (x, yaw)) / seconds
            self._errors = _MEMORY * self._errors + np.minimum(np.square(misses).sum(axis=1), 1.0)
            pose, alpha = self.pose_after(seconds), seconds / _CORRECTION_SECONDS
            x, y, yaw = pose.step_to(measured)
            self._pose = pose @ Pose(alpha * x, alpha * y, alpha * yaw)
            self._slip = self._slip + alpha**2 / 4 / seconds * np.array([x, yaw])  # critically damped
            ahead, turn = (self._travel[-1][1:] + seconds * self._command).tolist()
            self._travel.append((now, ahead, turn))
        self._measured, self._now, self._command = measured, now, np.array(command or (0.0, 0.0))

    def pose_after(self, seconds: float) -> Pose:
        ahead, turn = (self._commanded(np.array([self._now - self.delay]), seconds)[0] + seconds * self._slip).tolist()
        return self._pose @ Pose(ahead, ahead * turn / 2, turn)

    def _commanded(self, starts: Floats, seconds: float) -> Floats:
        """The distance and the turn that were commanded from each start on. The last command is taken to go on."""
        last = np.array(self._travel[-1])
        times, *integrals = np.vstack([self._travel, last + (1 + seconds) * np.r_[1, self._command]]).T
        return np.stack(
            [np.interp(starts + seconds, times, one) - np.interp(starts, times, one) for one in integrals], 1
        )
