"""Where the robot is relative to a dock: odometry, corrected by matching each scan to the dock's outline."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models._kalman_kernel import propagate
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.matcher import Features, match_modes
from estimator_nodes.registration.surfels import SurfelTarget

_MAGNIFIED, _EXACT = 5.0, np.zeros((3, 3))
_SPACING, _SIGMA = 0.025, 0.02  # between the magnified outline's surfels, and m of a reading
_SHARES = (0.8, 0.02)
_FROM_FILE = np.diag([0.12, 0.12, 0.15]) ** 2  # how far the dock may be from where the file has it
_WHEELS = np.diag([0.03, 0.02, 0.05]) ** 2  # after a metre or radian
_AROUND, _ON_OUTLINE = 0.35, 0.03  # m from the outline within which readings count, and lie on it
_MIN_READINGS, _MIN_SHARE, _MAX_READINGS = 12, 0.88, 128
_SIGHTINGS = 5  # scans that must show it


class DockTracker:
    """`pose` is the base's in the dock's frame, whose origin is the docked pose. `outline` is in that frame."""

    def __init__(self, outline: Floats, guess: Pose, odom_from_base: Pose) -> None:
        self._outline, self._sides = outline, np.hstack([outline[:-1], outline[1:]])
        self._middle = Pose(outline[:, 0].min(), outline[:, 1].mean())
        magnified = _MAGNIFIED * self._middle.inverse().apply(outline)
        self._target = SurfelTarget(np.concatenate([_surfels(start, end) for start, end in pairwise(magnified)]))
        self.pose, self._odometry, self._sightings = guess, odom_from_base, 0
        self._guess, self._covariance = guess, np.zeros((3, 3))

    @property
    def is_found(self) -> bool:
        return self._sightings >= _SIGHTINGS

    def update(self, odom_from_base: Pose, scan: Points | None) -> None:
        step, self._odometry = self._odometry.step_to(odom_from_base), odom_from_base
        noise = _WHEELS * (step.distance + abs(step.yaw) + 1e-4)
        self.pose, self._covariance = propagate(self.pose, self._covariance, step, noise)
        if scan is None:
            return
        if self.is_found:
            self.pose, self._covariance = self._match(scan, self.pose, self._covariance) or (
                self.pose,
                self._covariance,
            )
        elif found := self._match(scan, *propagate(Pose(), _FROM_FILE, self._guess, _EXACT)):
            is_same = self.pose.step_to(found[0]).distance < 2 * _ON_OUTLINE
            (self.pose, self._covariance), self._sightings = found, 1 + self._sightings * is_same

    def _match(self, scan: Points, pose: Pose, covariance: Floats) -> tuple[Pose, Floats] | None:
        """The matcher is made for rooms. So it gets the dock magnified, and turns it about its own middle."""
        near = pose.apply(scan.xy)
        near = near[self._gaps(near) < (2 * _ON_OUTLINE if self.is_found else _AROUND)]
        if len(near) < _MIN_READINGS:
            return None
        base = self._middle.step_to(pose)
        rows = np.pad(
            _MAGNIFIED * self._middle.inverse().apply(near[:: 1 + len(near) // _MAX_READINGS]), ((0, 0), (0, 2))
        )
        features = Features.of_surfels(rows, _MAGNIFIED * _SIGMA, tuple(_MAGNIFIED * base.apply(np.array(scan.origin))))
        scale = np.array([_MAGNIFIED, _MAGNIFIED, 1])
        prior = propagate(base, covariance, base.inverse(), _EXACT)[1] * np.outer(scale, scale)
        found = match_modes(self._target, features, Pose(), prior, _SHARES, every=True)[0]
        base, covariance = propagate(
            Pose(*(found.pose / scale).tolist()), found.covariance / np.outer(scale, scale), base, _EXACT
        )
        pose = self._middle @ base
        return (pose, covariance) if self._shows_the_dock(pose.apply(scan.xy)) else None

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
