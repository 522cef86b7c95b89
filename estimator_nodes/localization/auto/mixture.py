"""A wide Gaussian as a sum of narrow ones, each of which one climb can search, and their fits as one again."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.auto.align import Fit

_NARROW = 0.15  # m by which a point may be off
_SCALE = np.array([1.0, 1.0, 2.0])  # a heading counts by what it does to a point this far away
_SIGMAS, _MOST_PARTS = 2.5, 80


def is_wide(covariance: Floats) -> bool:
    return covariance.item(0) + covariance.item(4) + 4 * covariance.item(8) > _NARROW**2


def split(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The parts' offsets on a lattice, the logs of their weights, and the covariance of each."""
    variances, axes = np.linalg.eigh(covariance * np.outer(_SCALE, _SCALE))
    axes, narrow = axes / _SCALE[:, None], _NARROW / 1.5
    while True:
        rest = np.sqrt(np.maximum(variances - narrow**2, 1e-12))
        counts = (_SIGMAS * rest / (2 * narrow) + 0.5).astype(int)
        if np.prod(2 * counts + 1) <= 2 * _MOST_PARTS:
            break
        narrow *= 1.2
    offsets = 2 * narrow * (np.indices(2 * counts + 1).reshape(3, -1).T - counts)
    logs = -np.sum((offsets / rest) ** 2, axis=1) / 2
    kept = logs > -((_SIGMAS + 0.5) ** 2) / 2
    own = np.where(counts > 0, narrow**2, np.maximum(variances, 0))
    return offsets[kept] @ axes.T, logs[kept] - np.log(np.exp(logs[kept]).sum()), (axes * own) @ axes.T


def merge(fits: list[Fit], pose: Pose, covariance: Floats) -> Fit:
    """The best fit, with the terms that take the belief to the mean and the spread of them all."""
    logs = np.array([fit.log_evidence for fit in fits])
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    offsets = np.array([fit.pose for fit in fits]) - pose
    offsets[:, 2] = wrap(offsets[:, 2])
    mean = weights @ offsets
    spread = np.tensordot(weights, [fit.covariance for fit in fits], 1) + ((offsets - mean).T * weights) @ (
        offsets - mean
    )
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(3))
    white = np.linalg.inv(root)
    kept, axes = np.linalg.eigh(white @ spread @ white.T)
    # A direction that has hardly narrowed was not observed: the lattice alone does that much.
    observed, kept = kept < 0.8, np.clip(kept, 1e-9, 1)
    to_axes = axes.T @ white
    information = (to_axes.T * observed * (1 / kept - 1)) @ to_axes
    gradient = to_axes.T @ (observed / kept * (to_axes @ mean))
    return fits[int(logs.argmax())]._replace(terms=np.vstack([information, gradient, spread]))
