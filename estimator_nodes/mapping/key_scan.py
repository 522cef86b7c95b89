"""A scan that is kept as a node of the pose graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.beams import Beams, sectors_of
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.matcher import Features
from estimator_nodes.registration.surfels import fuse, moved

_SPACING, _MAX_POINTS = 0.04, 400  # m, and points kept of a scan
_BEHIND = 0.25  # m that a reading must lie behind a place, to have seen through it


@dataclass(eq=False, slots=True)
class KeyScan:
    """`pose` is the front end's. `covariance` is that of the step from the key scan before, in that one's frame.

    `travel` counts the metres driven, and half the radians turned. It `starts` a piece of the drive if nothing ties
    it to the one before. `free` is the range that is free in each sector.
    """

    stamp: float
    pose: Pose
    covariance: Floats
    travel: float
    starts: bool
    features: Features
    free: Array

    @staticmethod
    def of(stamp: float, pose: Pose, covariance: Floats, travel: float, starts: bool, points: Points) -> KeyScan:
        ranges, hits = Beams(points).free_ranges(0.0)
        nearest = np.where(hits, ranges, np.inf)
        around = np.min([np.roll(nearest, shift) for shift in (-2, -1, 0, 1, 2)], axis=0)
        free = np.where(np.isfinite(around) & (hits | (np.roll(hits, 1) & np.roll(hits, -1))), around, 0.0)
        features = Features(points.thinned(_SPACING, _MAX_POINTS) if len(points) > _MAX_POINTS else points)
        return KeyScan(stamp, pose, covariance, travel, starts, features, free.astype(np.float32))

    @property
    def points(self) -> Points:
        points: Points = self.features.points
        return points

    def sees_through(self, pose: Pose, places: Floats) -> Array:
        """For places in the frame in which this scan has that pose."""
        offsets = pose.inverse().apply(places) - self.points.origin
        return self.free[sectors_of(offsets)] > np.hypot(offsets[:, 0], offsets[:, 1]) + _BEHIND


def surfels_of(scans: Sequence[KeyScan], poses: Sequence[Pose]) -> Floats:
    return fuse(np.concatenate([moved(scan.points.rows, pose) for scan, pose in zip(scans, poses, strict=True)]))
