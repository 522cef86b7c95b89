"""A motion model that learns the odometry's bias, its noise and how often it fails, while the robot drives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate, Motion
from estimator_nodes.localization.models import _odometry_kernel

# The regimes that odometry can be in. It is sound; it has the wrong sign, as from wheels that count without a
# direction; or it says nothing, because it stalled, jumped or slipped, and the robot moves much as it did before.
SOUND, REVERSED, FAULTY = range(3)
_PERSISTENCE = (0.9, 0.5)  # chances that a fault outlasts an update
_FIRST_ONSET, _LEAST_ONSET, _MOST_ONSET = 1e-4, 1e-6, 0.1  # chances that one begins
_ONSET_RATE = 0.002  # for each update
_REVERSING_SPEED = 0.2  # m/s; a robot much faster than this does not change direction

# Variance of (forward, left, turn) for each metre driven and each radian turned, before anything is learned.
_FIRST_NOISE = np.array([[0.05, 0.03], [0.03, 0.03], [0.05, 0.07]]) ** 2
_VELOCITY_TIME = 0.15  # s
_LONGEST_COAST = 1.0  # s
_LARGEST_GUESS = 0.3  # m or rad; a longer step says nothing about how far a faulty robot went


class Prediction(NamedTuple):
    """For each regime: a step in the base frame, its variances, and the chances of going from it to each other."""

    steps: Floats
    variances: Floats
    transitions: Floats


class OdometryModel:
    """The true step is `step + bias @ step`, plus noise whose variance grows with distance and angle."""

    def __init__(self, omnidirectional: bool = False) -> None:
        self._omnidirectional = omnidirectional
        self._shadow = _odometry_kernel.Shadow(_FIRST_NOISE[[0, 0, 2]] if omnidirectional else _FIRST_NOISE)
        self._onsets = {REVERSED: _FIRST_ONSET, FAULTY: _FIRST_ONSET}
        self.reset(np.eye(3))

    def reset(self, covariance: Floats) -> None:
        """Start a new track, and keep what was learned."""
        self._shadow.reset(covariance)
        self._velocity = (0.0, 0.0, 0.0)
        self._shares: Sequence[float] = (1.0, 0.0, 0.0)

    @property
    def bias(self) -> Floats:
        return self._shadow.bias

    @property
    def pace(self) -> float:
        """The larger of speed and turn rate over the last update, as the scans saw it."""
        x, y, yaw = self._velocity
        return max(math.hypot(x, y), abs(yaw))

    def expect(self, step: Pose) -> tuple[float, float, float, float, float, float]:
        """The three means and three variances of the true step, if odometry is sound."""
        return self._shadow.expect(step)

    def predict(self, motion: Motion) -> Prediction:
        x, y, yaw, *narrow = self.expect(motion.step)
        seconds, (speed_x, speed_y, turn_rate) = min(motion.seconds, _LONGEST_COAST), self._velocity
        coast_x, coast_y, coast_yaw = speed_x * seconds, speed_y * seconds, turn_rate * seconds
        reported = motion.step.distance
        distance = max(math.hypot(coast_x, coast_y), min(reported, _LARGEST_GUESS))
        angle = max(abs(coast_yaw), min(abs(motion.step.yaw), _LARGEST_GUESS))
        forward, turn = 0.03 + 0.7 * distance, 0.03 + 0.5 * angle + 0.3 * distance
        left = forward if self._omnidirectional else 0.02 + 0.2 * distance

        speed = reported / max(motion.seconds, 1e-3)
        reverse, fail = self._onsets[REVERSED] * math.exp(-((speed / _REVERSING_SPEED) ** 2)), self._onsets[FAULTY]
        stay_reversed, stay_faulty = _PERSISTENCE
        steps = (x, y, yaw, -x, -y, yaw, coast_x, coast_y, coast_yaw)
        variances = (*narrow, *narrow, forward * forward, left * left, turn * turn)
        from_sound = ((1 - fail) * (1 - reverse), (1 - fail) * reverse, fail)
        from_reversed = ((1 - fail) * (1 - stay_reversed), (1 - fail) * stay_reversed, fail)
        from_faulty = ((1 - stay_faulty) * (1 - reverse), (1 - stay_faulty) * reverse, stay_faulty)
        table = np.array(steps + variances + from_sound + from_reversed + from_faulty).reshape(3, 3, 3)
        return Prediction(table[0], table[1], table[2])

    def learn(
        self, motion: Motion, before: Estimate, after: Estimate, information: Floats, shares: Sequence[float]
    ) -> None:
        """Take in one update: the estimates around it, the scan's information (a triangle), and the regimes' shares."""
        moved = before.pose.step_to(after.pose)
        same_place = min(before.share, after.share) > 0.5
        # A mean over _VELOCITY_TIME at least, since the estimate's jitter would swamp a shorter one.
        rate = same_place / max(motion.seconds, _VELOCITY_TIME)
        kept, (x, y, yaw) = same_place - rate * motion.seconds, self._velocity
        self._velocity = (kept * x + rate * moved.x, kept * y + rate * moved.y, kept * yaw + rate * moved.yaw)
        for regime, onset in self._onsets.items():
            began = shares[regime] > 0.9 >= self._shares[regime]
            self._onsets[regime] = min(max(onset + _ONSET_RATE * (began - onset), _LEAST_ONSET), _MOST_ONSET)
        self._shares = shares
        self._shadow.learn(motion.step, before.pose.yaw, moved, information, shares[SOUND] * same_place)
