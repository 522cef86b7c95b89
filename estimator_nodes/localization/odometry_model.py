"""A motion model that learns the odometry's bias, its noise and how often it fails, while the robot drives."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.filter import Estimate, Motion

# The regimes that odometry can be in. It is sound; it has the wrong sign, as from wheels that count without a
# direction; or it says nothing, because it stalled, jumped or slipped, and the robot moves much as it did before.
SOUND, REVERSED, FAULTY = range(3)
_PERSISTENCE = (0.9, 0.5)  # chances that a fault outlasts an update
_FIRST_ONSET, _LEAST_ONSET, _MOST_ONSET = 1e-4, 1e-6, 0.1  # chances that one begins
_ONSET_RATE = 0.002  # for each update
_REVERSING_SPEED = 0.2  # m/s; a robot much faster than this does not change direction

# Variance of (forward, left, turn) for each metre driven and each radian turned, before anything is learned.
_FIRST_NOISE = np.array([[0.05, 0.03], [0.03, 0.03], [0.05, 0.07]]) ** 2
_NOISE_RANGE = (0.04, 25.0)  # as factors of the first variances
_NOISE_RATE = 0.05
_NOISE_MARGIN = 2.0  # successive scans err alike, so their corrections understate the variance
_BIAS_SIGMA = 0.04
_BIAS_DRIFT = 1e-6  # variance for each metre or radian
_AXES = np.arange(3)
_UNOBSERVED = 0.02  # Kalman gain below which a direction counts as not observed
_OUTLIER = 9.0  # squared Mahalanobis length beyond which a correction teaches no more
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
        self.bias = np.zeros((3, 3))
        self._first_noise = _FIRST_NOISE[[0, 0, 2]] if omnidirectional else _FIRST_NOISE
        self.noise = self._first_noise.copy()
        self._bias_covariance = np.eye(9) * _BIAS_SIGMA**2
        self._onset = np.full(2, _FIRST_ONSET)
        self.reset(np.eye(3))

    def reset(self, covariance: Floats) -> None:
        """Start a new track, and keep what was learned."""
        self._covariance: Array = covariance
        self._sensitivity: Array = np.zeros((3, 9))  # of the pose's error to the bias
        self._exposure: Array = np.zeros((3, 3))  # covariance of each axis of that error with its row of the bias
        self._velocity = np.zeros(3)
        self._shares = np.array([1.0, 0.0, 0.0])

    @property
    def pace(self) -> float:
        """The larger of speed and turn rate over the last update, as the scans saw it."""
        x, y, yaw = self._velocity.tolist()
        return max(math.hypot(x, y), abs(yaw))

    def predict(self, motion: Motion) -> Prediction:
        step = np.array(motion.step)
        sound = step + self.bias @ step
        coast = self._velocity * min(motion.seconds, _LONGEST_COAST)
        distance = max(math.hypot(coast[0], coast[1]), min(motion.step.distance, _LARGEST_GUESS))
        angle = max(abs(coast[2]), min(abs(motion.step.yaw), _LARGEST_GUESS))
        wide = np.array([0.03 + 0.7 * distance, 0.02 + 0.2 * distance, 0.03 + 0.5 * angle + 0.3 * distance]) ** 2
        if self._omnidirectional:
            wide[1] = wide[0]
        # An unknown bias errs the same way at every step, so its part of the variance grows while nothing corrects it.
        narrow = self.noise @ _amounts(motion.step) + np.maximum(2 * self._exposure @ step, 0)
        speed = motion.step.distance / max(motion.seconds, 1e-3)
        reverse, fail = self._onset.tolist()
        reverse *= math.exp(-((speed / _REVERSING_SPEED) ** 2))
        stay_reversed, stay_faulty = _PERSISTENCE
        transitions = np.array(
            [
                [(1 - fail) * (1 - reverse), (1 - fail) * reverse, fail],
                [(1 - fail) * (1 - stay_reversed), (1 - fail) * stay_reversed, fail],
                [(1 - stay_faulty) * (1 - reverse), (1 - stay_faulty) * reverse, stay_faulty],
            ]
        )
        return Prediction(np.array([sound, sound * (-1, -1, 1), coast]), np.array([narrow, narrow, wide]), transitions)

    def learn(self, motion: Motion, before: Estimate, after: Estimate, information: Floats, shares: Floats) -> None:
        """Take in one update: the estimates around it, the scan's information, and each regime's share."""
        moved = np.array(before.pose.inverse() @ after.pose)
        same_place = min(before.share, after.share) > 0.5
        # A mean over _VELOCITY_TIME at least, since the estimate's jitter would swamp a shorter one.
        surprise = moved - self._velocity * motion.seconds
        self._velocity = (self._velocity + surprise / max(motion.seconds, _VELOCITY_TIME)) * same_place
        onsets = (shares[1:] > 0.9) & (self._shares[1:] <= 0.9)
        self._onset = np.clip(self._onset + _ONSET_RATE * (onsets - self._onset), _LEAST_ONSET, _MOST_ONSET)
        self._shares = shares
        self._learn_sound(motion.step, before.pose, moved, information, shares[SOUND] * same_place)

    def _learn_sound(self, reported: Pose, start: Pose, moved: Floats, information: Floats, trust: float) -> None:
        """A Kalman filter that shadows the particles, with Friedland's separate estimate of the bias."""
        step, amounts = np.array(reported), _amounts(reported)
        expected = step + self.bias @ step
        c, s = math.cos(start.yaw), math.sin(start.yaw)
        rotation = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
        dx, dy, _ = rotation @ expected
        jacobian = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
        predicted = jacobian @ self._covariance @ jacobian.T + (rotation * (self.noise @ amounts)) @ rotation.T
        sensitivity = jacobian @ self._sensitivity + (rotation[:, :, None] * step).reshape(3, 9)
        precision = np.linalg.inv(predicted)
        self._covariance = np.linalg.inv(precision + information)
        kept = self._covariance @ precision
        self._sensitivity = kept @ sensitivity

        fisher = precision - precision @ kept  # the covariance of the score below, if the model is right
        correction = moved - expected
        correction[2] = wrap(correction[2])
        # The gradient of the scan's log evidence by the predicted pose: precision @ correction, but only along
        # directions that the scan observed. Along the others a correction is sampling noise, and would pass for bias.
        score = (
            fisher @ np.linalg.solve((1 + _UNOBSERVED) * np.eye(3) - kept, rotation @ correction) * (1 + _UNOBSERVED)
        )
        damping = min(1.0, _OUTLIER / (score @ predicted @ score + 1e-12))

        weighted = trust * damping * sensitivity.T
        covariance = np.linalg.inv(np.linalg.inv(self._bias_covariance) + weighted @ fisher @ sensitivity)
        self.bias += (covariance @ weighted @ score).reshape(3, 3)
        drift = _BIAS_DRIFT * amounts.sum() * (covariance.diagonal() < _BIAS_SIGMA**2)
        self._bias_covariance = covariance + np.diag(drift)
        self._exposure = (rotation.T @ self._sensitivity @ covariance).reshape(3, 3, 3)[_AXES, _AXES]

        excess = _NOISE_MARGIN * damping * (score @ rotation) ** 2 - (rotation.T @ fisher @ rotation).diagonal()
        change = np.clip(trust * _NOISE_RATE * self.noise * amounts * excess[:, None], -0.2, 0.2)
        self.noise = np.clip(self.noise * np.exp(change), *(limit * self._first_noise for limit in _NOISE_RANGE))


def _amounts(step: Pose) -> Floats:
    """Distance and angle, never quite zero, so that no kernel collapses."""
    return np.array([step.distance + 1e-3, abs(step.yaw) + 1e-3])
