"""The error of a localizer against the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.perception.feed import Placed

_ELLIPSE_95, _ELLIPSE_999 = (-2 * math.log(outside) for outside in (0.05, 0.001))  # squared deviations, in the plane


class Figures(NamedTuple):
    """How a run went. Lengths are in metres, and shares are of the poses that were reported."""

    rmse: float
    worst: float
    lost: bool  # ever over 1 m off
    inside_95: float  # the true position lies in the reported 95 % ellipse
    misled: float  # tracking, while over 0.3 m off and outside its own 99.9 % ellipse, or over 20 degrees off
    false_alarms: float  # within 0.5 m, and not tracking
    median_sigma: float  # of the root of var_x + var_y


def figures_of(steps: Sequence[tuple[Pose, Placed]], results: Sequence[Localization | None]) -> Figures:
    """Steps with no result are left out. A run with none at all is lost."""
    pairs = [(truth, got) for (truth, _), got in zip(steps, results, strict=True) if got]
    if not pairs:
        return Figures(math.inf, math.inf, True, 0.0, 0.0, 0.0, math.inf)
    offsets = np.array([np.subtract(truth, got.map_from_base) for truth, got in pairs])
    covariances = np.array([got.covariance[:2, :2] for _, got in pairs])
    tracking = np.array([got.state is State.TRACKING for _, got in pairs])
    errors, turned = np.hypot(*offsets[:, :2].T), np.abs(wrap(offsets[:, 2])) > math.radians(20)
    squares = np.einsum("ni,nij,nj->n", offsets[:, :2], np.linalg.inv(covariances + 1e-12 * np.eye(2)), offsets[:, :2])
    return Figures(
        rmse=rms(errors),
        worst=float(errors.max()),
        lost=bool(errors.max() > 1),
        inside_95=float(np.mean(squares <= _ELLIPSE_95)),
        misled=float(np.mean(tracking & ((errors > 0.3) & (squares > _ELLIPSE_999) | turned))),
        false_alarms=float(np.mean(~tracking & (errors <= 0.5))),
        median_sigma=float(np.median(np.sqrt(np.trace(covariances, axis1=1, axis2=2)))),
    )


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def rigid_alignment(points: Floats, targets: Floats) -> Pose:
    """The motion that takes the points nearest to their targets, by least squares."""
    ours, theirs = points @ (1, 1j), targets @ (1, 1j)
    yaw = float(np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean())))
    shift = theirs.mean() - np.exp(1j * yaw) * ours.mean()
    return Pose(float(shift.real), float(shift.imag), yaw)
