"""The Laplace approximation over pose and angles together, for a prediction that holds only one peak."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.rays import GRID_SIGMA, Rays
from estimator_nodes.localization.filter import Estimate

_BLURS = (0.03, 0.01, 0.0, 0.0)  # m, for each Gauss-Newton step
_MAX_THROUGH = (4, 0.1)  # beams, and more for each hit, that may pass through a polygon at the right peak
_MEMORY = 0.7  # share of the last angle, for a door at rest
_EDGE_ON, _AROUND, _STANDS_OUT = 0.02, np.linspace(-0.12, 0.12, 31), 6.0  # rad of sigma; rad that are then tried; nats
_MAX_SURPRISE = 25.0  # squared deviations from the prediction
# The grid's likelihood has no derivative in closed form, so a quadratic is fitted to it at these offsets.
_OFFSETS = (
    np.array([at for at in product((-1, 0, 1), repeat=3) if not all(at)]) * GRID_SIGMA * np.array([0.5, 0.5, 0.2])
)
_FIT = np.linalg.pinv(np.array([[1, *at, *np.outer(at, -at / 2).ravel()] for at in _OFFSETS]))


class Peak(NamedTuple):
    """`beliefs[door]` is a mean and a variance."""

    pose: Pose
    covariance: Floats
    beliefs: Floats
    hits: float


def climb(rays: Rays, predicted: Estimate, priors: Floats, angles: Floats) -> Peak | None:
    """From the predicted pose and these angles. None if the scan does not bear the result out."""
    mean = np.concatenate([predicted.pose, priors[:, 0]])
    precision = np.diag(np.concatenate([np.zeros(3), 1 / priors[:, 1]]))
    precision[:3, :3] = of_pose = np.linalg.inv(predicted.covariance + 1e-10 * np.eye(3))
    pull = np.zeros(len(mean))
    pull[:3], of_grid = _on_the_grid(rays, predicted.pose, angles)
    precision[:3, :3] += of_grid
    state, hits, through, covariance = np.concatenate([predicted.pose, angles]), 0.0, 0.0, precision
    for blur in _BLURS:
        gradient, curvature, hits, through = rays.linearize(Pose(*state[:3].tolist()), state[3:], blur)
        covariance = np.linalg.inv(precision + curvature)
        state = state + covariance @ (gradient + pull - precision @ (state - mean))
    moved = (state - mean)[:3]
    if through > _MAX_THROUGH[0] + _MAX_THROUGH[1] * hits or not moved @ of_pose @ moved < _MAX_SURPRISE:
        return None
    variances = covariance.diagonal()[3:].copy()
    for door in np.flatnonzero((variances > _EDGE_ON**2) & rays.crosses).tolist():
        if found := _by_outline(rays, state[:3], angles, door):
            state[3 + door], variances[door] = found
    # Doors mostly rest. As far as this scan agrees with the last angle, the two are averaged.
    back = priors[:, 0] - state[3:]
    beliefs = np.stack([state[3:] + _MEMORY * back * np.exp(-(back**2) / (8 * variances)), variances], axis=1)
    return Peak(Pose(*state[:3].tolist()), covariance[:3, :3], beliefs, hits)


def _by_outline(rays: Rays, pose: Floats, angles: Floats, door: int) -> tuple[float, float] | None:
    """A leaf that is seen edge-on shows its angle only by which beams it stops. Returns a mean and a variance."""
    tried = np.repeat(angles[None], len(_AROUND), axis=0)
    tried[:, door] += _AROUND
    pinned = np.stack([tried, np.full_like(tried, 1e-9)], axis=-1)
    logs = rays.weigh(np.tile(pose, (len(tried), 1)), pinned, tried, with_grid=False).log_weights
    if logs.max() < max(logs[0], logs[-1]) + _STANDS_OUT:
        return None
    weights = np.exp(logs - logs.max())
    mean = float(np.average(tried[:, door], weights=weights))
    return mean, float(np.average((tried[:, door] - mean) ** 2, weights=weights) + (_AROUND[1] - _AROUND[0]) ** 2)


def _on_the_grid(rays: Rays, pose: Pose, angles: Floats) -> tuple[Floats, Floats]:
    """The gradient and curvature of the coarse beams. Where the fit does not curve down, it says nothing."""
    tiled = np.repeat(angles[None], len(_OFFSETS), axis=0)
    pinned = np.stack([angles, np.ones(len(angles))], axis=1)
    fit = _FIT @ rays.weigh(pose + _OFFSETS, pinned, tiled, with_doors=False).log_weights
    values, vectors = np.linalg.eigh(fit[4:].reshape(3, 3))
    vectors = vectors[:, values > 0]
    return vectors @ (fit[1:4] @ vectors), (vectors * values[values > 0]) @ vectors.T
