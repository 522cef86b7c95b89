"""How a sensor moved between two of its scans, with no map."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration import _match_kernel
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.points import Points

_SPACING, _MOST_POINTS = 0.06, 200
_LEAST_POINTS = 12
_FLAT = 0.93  # cosine of the angle by which a flat thing may seem to bend over three points
_WEAK = 0.05  # share of the information on position, below which a direction has none
ALIKE_ERRORS = 3.0  # points that err as one
_UNKNOWN = 100.0  # as a variance
_AT_REST = np.zeros((2, 3))


class Match(NamedTuple):
    """`step` leads from mid-sweep to mid-sweep. `information` is on it and on `sweep`. `share` of the points fit."""

    step: Pose
    sweep: float
    information: Floats
    share: float

    def covariance(self) -> Floats:
        """Of the step, if the sweep's length is known. Along a bare corridor it is huge."""
        xx, xy, xa, _, _, yy, ya, _, _, _, aa = self.information.ravel()[:11].tolist()
        aa = max(aa, 0.0) + 1 / _UNKNOWN
        lever = np.array([[1.0, 0.0], [0.0, 1.0], [-xa / aa, -ya / aa]])
        xx, xy, yy = xx - xa * xa / aa, xy - xa * ya / aa, yy - ya * ya / aa
        middle, half, angle = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy), math.atan2(2 * xy, xx - yy) / 2
        kept = (max(middle + half, 0.0), (middle - half) * (middle - half > _WEAK * abs(middle + half)))
        axes = lever @ [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
        covariance = (axes * [1 / (value + 1 / _UNKNOWN) for value in kept]) @ axes.T
        covariance[2, 2] += 1 / aa
        return ALIKE_ERRORS * covariance


def outline(points: Points, scan: Scan | None = None, all_if_few: bool = False) -> Floats | None:
    """Rows of x, y, the normal, and when in the sweep the point was taken, from -0.5 to 0.5. None if too few.

    That time needs the scan, and the points in its own frame. Only flat things are kept, since people are round.
    """
    rows = points.thinned(_SPACING, _MOST_POINTS).rows
    rows = rows[(rows[:, 2] != 0) | (rows[:, 3] != 0)]
    straight = np.einsum("ij,ij->i", rows[3:, 2:], rows[:-3, 2:]) > _FLAT
    flat = np.zeros(len(rows), bool)
    flat[1:-2] = straight
    flat[2:-1] |= straight
    if not all_if_few or np.count_nonzero(flat) > 4 * _LEAST_POINTS:
        rows = rows[flat]
    if len(rows) < _LEAST_POINTS:
        return None
    out = np.zeros((len(rows), 5))
    out[:, :4] = rows
    if scan is not None:
        span = scan.angle_increment * (len(scan.ranges) - 1)
        from_middle = np.arctan2(rows[:, 1], rows[:, 0]) - (scan.angle_min + span / 2 - math.pi)
        out[:, 4] = (from_middle % math.tau - math.pi) / span
    return out


def match(
    reference: Floats,
    moved: Floats,
    guess: Pose,
    sigmas: tuple[float, float],
    noise: float,
    sweep: tuple[float, float] = (0.0, 1e-6),
    rates: Floats = _AT_REST,
) -> Match:
    """`sigmas` say how far the guess may be off, in metres and radians, and `noise` how far a point.

    `sweep` is a guess at its length with a deviation. `rates` has the sensor's velocity during each of the two.
    """
    information, fewer = np.empty((4, 4)), np.ascontiguousarray(moved[:: 1 + len(moved) // 90])
    spread = (sigmas[0], sigmas[0], sigmas[1], sweep[1])
    x, y, yaw, length, share = _match_kernel.match(
        reference, fewer, rates, (*guess, sweep[0]), spread, noise, information
    )
    return Match(Pose(x, y, yaw), length, information, share)
