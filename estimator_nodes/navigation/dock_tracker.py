"""Where the robot is relative to a dock: odometry, corrected by matching each scan to the dock's outline."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models._kalman_kernel import propagate
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.matcher import Features, match, match_modes
from estimator_nodes.registration.surfels import SurfelTarget

_SPACING, _SIGMA = 0.005, 0.015  # m between the outline's surfels, and of a reading
_SHARES = (0.8, 0.02)
_FROM_FILE = np.diag([0.12, 0.12, 0.15]) ** 2  # how far the dock may be from where the file has it
_WHEELS = np.diag([0.03, 0.02, 0.05]) ** 2  # after a metre or radian
_AROUND, _ON_OUTLINE = 0.35, 0.03  # m from the outline within which readings count, and lie on it
_MIN_READINGS, _MIN_SHARE, _MAX_READINGS = 12, 0.85, 128
_SIGHTINGS = 5  # scans that must show it


class DockTracker:
    """`pose` is the base's in the dock's frame, whose origin is the docked pose. `outline` is in that frame."""

    def __init__(self, outline: Floats, guess: Pose, odom_from_base: Pose) -> None:
        self._outline, self._sides = outline, np.hstack([outline[:-1], outline[1:]])
        self._target = SurfelTarget(np.concatenate([_surfels(start, end) for start, end in pairwise(outline)]))
        self._target.sigma = 0.003
        self.pose, self._odometry, self._sightings = guess, odom_from_base, 0
        self._covariance = propagate(Pose(), _FROM_FILE, guess, np.zeros((3, 3)))[1]

    @property
    def is_found(self) -> bool:
        return self._sightings >= _SIGHTINGS

    def update(self, odom_from_base: Pose, scan: Points | None) -> None:
        step, self._odometry = self._odometry.step_to(odom_from_base), odom_from_base
        noise = _WHEELS * (step.distance + abs(step.yaw) + 1e-4)
        self.pose, self._covariance = propagate(self.pose, self._covariance, step, noise)
        if scan is None:
            return
        near = scan.xy[self._gaps(self.pose.apply(scan.xy)) < (2 * _ON_OUTLINE if self._sightings else _AROUND)]
        if len(near) < _MIN_READINGS:
            return
        features = Features.of_surfels(np.pad(near[:: 1 + len(near) // _MAX_READINGS], ((0, 0), (0, 2))), _SIGMA)
        problem = (self._target, features, self.pose, self._covariance, _SHARES)
        for found in [match(*problem)] if self._sightings else match_modes(*problem, every=True):
            if self._shows_the_dock(found.pose.apply(scan.xy)):
                self.pose, self._covariance, self._sightings = found.pose, found.covariance, self._sightings + 1
                return

    def _shows_the_dock(self, readings: Floats) -> bool:
        """Nearly all readings in its box lie on its outline, and some in each third of its width."""
        low, high = self._outline.min(axis=0) + (-0.1, _ON_OUTLINE), self._outline.max(axis=0) - _ON_OUTLINE
        inside = readings[np.all((readings > low) & (readings < high), axis=1)]
        fits = self._gaps(inside) < _ON_OUTLINE
        thirds = np.histogram(inside[fits, 1], 3, (low[1], high[1]))[0]
        return bool(fits.sum() >= max(_MIN_READINGS, _MIN_SHARE * len(inside)) and thirds.min() >= 2)

    def _gaps(self, points: Floats) -> Floats:
        return distance_to_segments(points[:, None], self._sides).min(axis=1, initial=np.inf)


def _surfels(start: Floats, end: Floats) -> Floats:
    length = float(np.linalg.norm(end - start))
    places = np.linspace(start, end, 2 + int(length / _SPACING))
    return np.hstack([places, np.tile((end - start)[::-1] * (1, -1) / length, (len(places), 1))])
