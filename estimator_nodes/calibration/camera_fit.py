"""A camera's place, heading, clock and scale, from where its walls fit the map while a laser gives the pose.

Each view is matched once, which leaves a Gaussian in the pose and the scale. The set-up is fitted to all of those.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.matcher import Features, Target, match_modes, residuals

OFFSETS = np.linspace(-1, 1, 41)  # s from an image's stamp, at which the base's pose is kept
_WIDE = np.array([0.08, 0.08, 0.15, 0.4, 0.04])  # deviations before anything is known, as in CameraSetup
_FLOOR = np.array([0.005, 0.005, 0.002, 0.004, 0.003])  # and those that no drive removes
_COMMON = np.diag([0.015, 0.015, 0.005, 0.005]) ** 2  # of the map's error in one view: x, y, yaw and scale
_BASIN = np.diag([0.04, 0.04, 0.02]) ** 2
_OVERLAP = 4.0  # views that share one error of the map
_SHARES = (0.6, 0.05)
_OUTLIERS = (200.0, 50.0, 20.0, 8.0, 8.0, 8.0)  # squared deviations at which a view counts half, step by step
_EXPLAINED = 0.3  # share of a view that must lie on the map


class CameraSetup(NamedTuple):
    """How far the camera is from its claimed mount, in the base frame; how long before its stamp an image is taken;
    and by which share the true depths are longer."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    late: float = 0.0
    stretch: float = 0.0


class CameraFit(NamedTuple):
    """Of so many `views`, `witnesses` agree with it."""

    value: CameraSetup = CameraSetup()
    covariance: Floats = np.diag(_WIDE**2)
    views: int = 0
    witnesses: int = 0

    @property
    def sigma(self) -> CameraSetup:
        return CameraSetup(*np.sqrt(self.covariance.diagonal() + _FLOOR**2).tolist())


class CameraView(NamedTuple):
    """`path` has the base's pose at each of `OFFSETS`, with its yaw unwrapped, and `covariance` is theirs."""

    points: Points
    path: Floats
    covariance: Floats


class ViewMatch(NamedTuple):
    """The pose and stretch with which a view fits the map, and their information."""

    view: CameraView
    mean: Floats
    information: Floats
    is_explained: bool


def match_view(view: CameraView, target: Target, fitted: CameraFit) -> ViewMatch:
    """The match starts from the fit so far."""
    points, stretch = view.points, fitted.value.stretch
    [expected], [jacobian] = _model(np.array(fitted.value), view.path[None], np.array([points.origin]))
    rows = points.rows.copy()
    rows[:, :2] += stretch * (points.xy - points.origin)
    scan, spread = Features(points.with_rows(rows)), jacobian[:3] @ fitted.covariance @ jacobian[:3].T
    found = match_modes(target, scan, Pose(*expected[:3].tolist()), spread + view.covariance + _BASIN, _SHARES)[0]
    places, by_pose, values, weights = residuals(target, scan, found.pose, _SHARES)
    normals = Pose(yaw=-found.pose.yaw).apply(np.ascontiguousarray(by_pose[:, :2]))
    by_all = np.column_stack([by_pose, np.sum(normals * (places - points.origin), axis=1)])
    information, common = (by_all.T * weights) @ by_all, _COMMON + np.pad(view.covariance, (0, 1))
    mean = (*found.pose, stretch) - np.linalg.solve(information + np.eye(4), (weights * values) @ by_all)
    information = np.linalg.solve(np.eye(4) + information @ common, information)
    return ViewMatch(view, mean, information, found.inliers > _EXPLAINED * scan.weight)


def fit_camera(matches: Sequence[ViewMatch], last: CameraFit) -> CameraFit:
    """Gauss-Newton with a robust kernel that narrows. What the views do not show stays as claimed."""
    if not (usable := [one for one in matches if one.is_explained]):
        return CameraFit(views=len(matches))
    paths, origins = np.array([one.view.path for one in usable]), np.array([one.view.points.origin for one in usable])
    means, informations = np.array([one.mean for one in usable]), np.array([one.information for one in usable])
    now, prior = np.array(last.value), np.diag(1 / _WIDE**2)
    for outlier in _OUTLIERS:
        expected, jacobians = _model(now, paths, origins)
        errors = means - expected
        errors[:, 2] = wrap(errors[:, 2])
        weights = 1 / (1 + (np.einsum("ni,nij,nj->n", errors, informations, errors) / outlier) ** 2)
        weighted = (informations @ jacobians * (weights / _OVERLAP)[:, None, None]).reshape(-1, 5)
        covariance = np.linalg.inv(jacobians.reshape(-1, 5).T @ weighted + prior)
        now = now + covariance @ (errors.ravel() @ weighted - prior @ now)
    return CameraFit(CameraSetup(*now.tolist()), covariance, len(matches), int(np.count_nonzero(weights > 0.5)))


def _model(setup: Floats, paths: Floats, origins: Floats) -> tuple[Floats, Floats]:
    """The pose and stretch with which each view should fit, and their derivatives by the set-up."""
    x, y, yaw, late, stretch = setup.tolist()
    step = OFFSETS[1] - OFFSETS[0]
    place = min(max((-late - OFFSETS[0]) / step, 1), len(OFFSETS) - 2.001)
    index, share = int(place), place % 1
    base = (1 - share) * paths[:, index] + share * paths[:, index + 1]
    velocity = (paths[:, index + 2 if index + 2 < len(OFFSETS) else index + 1] - paths[:, index - 1]) / (3 * step)
    heading, eye = np.exp(1j * base[:, 2]), origins @ (1, 1j)
    turned = eye * np.exp(1j * yaw)
    offset = heading * (eye + complex(x, y) - turned)
    expected = np.column_stack([base + np.column_stack([offset.real, offset.imag, 0 * eye.real + yaw]), 0 * eye.real])
    expected[:, 3] = stretch
    by_time = -(velocity[:, :2] @ (1, 1j) + 1j * offset * velocity[:, 2])
    moves = np.stack([heading, 1j * heading, -1j * heading * turned, by_time], axis=1)
    jacobians = np.zeros((len(paths), 4, 5))
    jacobians[:, 0, :4], jacobians[:, 1, :4] = moves.real, moves.imag
    jacobians[:, 2, 2], jacobians[:, 2, 3], jacobians[:, 3, 4] = 1, -velocity[:, 2], 1
    return expected, jacobians
