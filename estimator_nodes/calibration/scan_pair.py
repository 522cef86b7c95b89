"""How a laser moved between two of its scans, and how long a sweep takes, by the one matcher and with no map."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.laser import LaserParameters, Scan, clean_scan
from estimator_nodes.perception.points import Points, SensorFault
from estimator_nodes.registration._submap_kernel import Submap
from estimator_nodes.registration.matcher import SCAN_SHARES, Features, match, residuals

_MIN_WEIGHT = 1.5  # effective measurements that a scan needs
_UNKNOWN = 100.0  # as a variance
_SWEEP_SIGMA, _SWEEP_STEP = 0.1, 0.005  # s: of a guess at a sweep's length, and a change in it that needs another pass
_PASSES = 3


class PairMatch(NamedTuple):
    """`step` leads from mid-sweep to mid-sweep, and `share` of the second scan fits. Along a bare corridor the
    covariance is huge. Where the pair shows the sweep's length, it has information, and `slope` is the step's by it."""

    step: Pose
    covariance: Floats
    share: float
    sweep: float = 0.0
    sweep_information: float = 0.0
    slope: Floats = np.zeros(3)


class Swept(NamedTuple):
    """A scan, and the laser's velocity in its own frame while it was taken."""

    scan: Scan
    velocity: Floats

    def features(self, sweep: float, laser: LaserParameters) -> Features | None:
        """As seen from mid-sweep."""
        half = Pose(*(sweep / 2 * self.velocity).tolist())
        try:
            mount = Transform.from_pose(half.inverse())
            return flat_features(clean_scan(self.scan, mount, dataclasses.replace(laser, deskew=True), half @ half))
        except SensorFault:
            return None

    def by_sweep(self, points: Floats) -> Floats:
        """How these points move for each second that the sweep is longer."""
        scan, (x, y, turn) = self.scan, self.velocity.tolist()
        span = scan.angle_increment * (len(scan.ranges) - 1)
        from_middle = np.arctan2(points[:, 1], points[:, 0]) - (scan.angle_min + span / 2 - math.pi)
        return ((from_middle % math.tau - math.pi) / span)[:, None] * ((x, y) + points[:, ::-1] * (-turn, turn))


def flat_features(points: Points, all_if_few: bool = False) -> Features | None:
    """Only flat things are kept, since people are round. None if there are too few."""
    scan = Features(points)
    flat = scan.only_flat()
    kept = scan if all_if_few and flat.weight < 4 * _MIN_WEIGHT else flat
    return kept if kept.weight >= _MIN_WEIGHT else None


def match_pair(reference: Submap, scan: Features, guess: Pose, sigmas: tuple[float, float]) -> PairMatch:
    """`sigmas` say how far the guess may be off, in metres and radians."""
    found = match(reference, scan, guess, np.diag([sigmas[0] ** 2, sigmas[0] ** 2, sigmas[1] ** 2]), SCAN_SHARES)
    return PairMatch(found.pose, np.linalg.inv(found.information + np.eye(3) / _UNKNOWN), found.inliers / scan.weight)


def with_sweep(first: Swept, second: Swept, found: PairMatch, laser: LaserParameters) -> PairMatch:
    """Gauss-Newton on the matcher's residuals, with the sweep's length as a fourth unknown. It begins from `found`."""
    guess = found.sweep
    for _ in range(_PASSES):
        reference, scan = first.features(found.sweep, laser), second.features(found.sweep, laser)
        if reference is None or scan is None:
            break
        target = Submap.of(reference)
        again = match_pair(target, scan, found.step, (0.03, 0.02))
        points, jacobian, values, weights = residuals(target, scan, again.step, SCAN_SHARES)
        moves = Pose(yaw=again.step.yaw).apply(second.by_sweep(points)) - first.by_sweep(again.step.apply(points))
        by_sweep = np.sum(jacobian[:, :2] * moves, axis=1)
        slope = -again.covariance @ ((weights * by_sweep) @ jacobian) * (again.covariance.trace() < 1)
        remaining = by_sweep + jacobian @ slope
        information = float(weights @ remaining**2)
        pull = (guess - found.sweep) / _SWEEP_SIGMA**2 - float((weights * remaining) @ values)
        change = pull / (information + 1 / _SWEEP_SIGMA**2)
        step = Pose(*(again.step + slope * change).tolist())
        found = PairMatch(step, again.covariance, again.share, found.sweep + change, information, slope)
        if abs(change) < _SWEEP_STEP:
            break
    return found
