"""The odometry model as a particle filter uses it: a Kalman filter shadows the particles, and learns the biases."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate, Motion
from estimator_nodes.localization.models._kalman_kernel import Kalman
from estimator_nodes.localization.models.keyframes import KEYFRAME_STEP
from estimator_nodes.localization.models.odometry import SOUND, OdometryModel
from estimator_nodes.registration.matcher import Match

Moments = tuple[float, float, float, float, float, float]
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # a matrix from its upper triangle
_MARGIN = 4.0  # successive scans err alike, so a particle filter that takes each in full needs more noise than there is
_UNOBSERVED = 0.06  # share of a scan's information on position, below which a direction has only the grid's roughness


class Predictions(NamedTuple):
    """For each mode: a step in the base frame, its variances, and the chances of going from it to each other."""

    steps: Floats
    variances: Floats
    transitions: Floats


class WheelTracker:
    """Call `expect` once for each motion, then `predictions` if all modes are wanted, and `learn` after the update."""

    def __init__(self, model: OdometryModel) -> None:
        self.model, self._kalman = model, Kalman(bias_sigma=0.05)
        self._variances: tuple[float, ...]
        self.reset()

    def corrected(self, step: Pose) -> Pose:
        """A reported step, with the biases as learned."""
        return Pose(*self._kalman.corrected(step, step))

    def reset(self) -> None:
        """Keep what was learned."""
        self.model.reset()
        self._placed = False
        self._begin_stretch()

    def expect(self, motion: Motion) -> Moments:
        """The three means and three variances of the true step, if odometry is sound."""
        self._sound = step, (a, b, c), _ = self.model.predict(motion)
        return *self._kalman.corrected(step, step), _MARGIN * a, _MARGIN * b, _MARGIN * c

    def predictions(self, motion: Motion) -> Predictions:
        (sound, backwards, faulty), variances, _ = zip(
            *self.model.predictions(self._sound, motion.seconds), strict=True
        )
        steps = np.array([self._kalman.corrected(sound, sound), self._kalman.corrected(backwards, backwards), faulty])
        return Predictions(steps, _MARGIN * np.array(variances), np.array(self.model.transitions(motion)))

    def learn(self, motion: Motion, before: Estimate, after: Estimate, upper: Floats, modes: Sequence[float]) -> None:
        """Take in one update: the estimates around it, the scan's information (a triangle), and the modes' shares."""
        xx, xy, _, yy, _, _ = upper.tolist()
        observed, kalman = xx * yy - xy * xy > _UNOBSERVED * (xx + yy) ** 2, self._kalman
        same_place = min(before.share, after.share) > 0.5
        self.model.observe(motion, before.pose.step_to(after.pose) if same_place else motion.step, modes, observed)
        self._step @= motion.step
        self._variances = tuple(map(operator.add, self._variances, self._sound[1]))
        if not (self._placed and same_place and modes[SOUND] > 0.5):
            self.model.learn_noise(None)
            kalman.place(after.pose, after.covariance)
        elif observed and max(self._step.distance, abs(self._step.yaw)) > KEYFRAME_STEP:
            kalman.predict((self._step, self._variances, self._step))
            predicted = kalman.copy()
            kalman.correct(Match.of(after.pose, upper[_SYMMETRIC] / _MARGIN))
            self.model.learn_noise(kalman.error_ratios(predicted))
            kalman.begin_keyframe((0.0, 0.0, 0.0))
        else:
            return
        self._placed = True
        self._begin_stretch()

    def _begin_stretch(self) -> None:
        self._step = Pose()
        self._variances = (0.0, 0.0, 0.0)
