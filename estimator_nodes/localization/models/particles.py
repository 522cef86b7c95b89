"""Drawing, resampling and summing up weighted poses."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.localization.models import _particles_kernel
from estimator_nodes.maps.grid import OccupancyGrid

SAME_PLACE = (0.75, 0.5)  # m and rad within which poses belong to one hypothesis
_NO_KERNELS = np.empty((0, 6))


def same_place(a: Pose, b: Pose) -> bool:
    return math.hypot(a.x - b.x, a.y - b.y) < SAME_PLACE[0] and abs(wrap(a.yaw - b.yaw)) < SAME_PLACE[1]


def draw_gaussian(pose: Pose, covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    poses = np.array(pose) + (rng.standard_normal((count, 3)) * np.sqrt(np.maximum(variances, 0))) @ axes.T
    poses[:, 2] = wrap(poses[:, 2])
    return poses


def draw_free(grid: OccupancyGrid, count: int, rng: np.random.Generator) -> Floats:
    """Poses spread evenly over the free cells."""
    free = grid.free
    per_row = free.sum(axis=1)
    rows = low_variance_resample(per_row.astype(float), count, rng)
    columns = np.concatenate(
        [rng.choice(np.flatnonzero(free[row]), n) for row, n in zip(*np.unique(rows, return_counts=True), strict=True)]
    )
    jitter = rng.uniform(-0.5, 0.5, (2, count))
    return np.column_stack([grid.to_map(columns + jitter[0], rows + jitter[1]), rng.uniform(-np.pi, np.pi, count)])


def low_variance_resample(weights: Floats, count: int, rng: np.random.Generator) -> Array:
    """Rising indices, each as often as its weight says, to within one."""
    indices = np.empty(count, np.intp)
    _particles_kernel.low_variance(weights, rng.random(), indices)
    return indices


def summarize(poses: Floats, weights: Floats, kernels: Floats = _NO_KERNELS) -> Estimate:
    """The mean of the heaviest cluster, with the spread of all particles around it. The weights sum to one.

    `kernels` are the particles' own covariances, as upper triangles, if they have any.
    """
    covariance = np.zeros((3, 3))
    x, y, yaw, share = _particles_kernel.mode_and_spread(poses, weights, kernels, SAME_PLACE, covariance)
    return Estimate(Pose(x, y, yaw), covariance, share)
