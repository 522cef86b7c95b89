"""Many scans as one set of surface elements. A row is (x, y, normal x, normal y); a point has a normal of zero."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.registration._surfel_kernel import SurfelTarget

__all__ = ["CELL", "SurfelTarget", "fuse", "has_normal", "moved"]

CELL = 0.1  # m of surface that one surfel stands for
_DEPTH = 0.3  # m across a surface, within which readings are taken for that one
_DIRECTIONS = 8


def moved(rows: Floats, pose: Pose) -> Floats:
    return (rows.view(complex) * np.exp(1j * pose.yaw) + (complex(pose.x, pose.y), 0)).view(float)


def has_normal(rows: Floats) -> Array:
    return (rows[:, 2] != 0) | (rows[:, 3] != 0)


def fuse(rows: Floats) -> Floats:
    """The mean of the readings in each cell that face one way.

    A cell is short along its surface and deep across it. A square one would cut the scatter about a wall in two, and
    a scan would then fit either half. Points that lie on a surface with a normal are left out.
    """
    if not len(rows):
        return rows
    places, normals = rows.view(complex).T
    is_line = normals != 0
    direction = np.rint(np.angle(normals) * _DIRECTIONS / (2 * np.pi)).astype(np.int64) % _DIRECTIONS
    turned = places * np.exp(-2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)[direction]
    keys = _keys(turned.real / np.where(is_line, _DEPTH, CELL), turned.imag / CELL) * 16 + (direction + 1) * is_line
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(group, column) / counts for column in rows.T])
    means[:, 2:] /= np.maximum(np.hypot(means[:, 2], means[:, 3]), 1e-9)[:, None]
    lines = has_normal(means)
    covered = _keys(places.real[is_line] / CELL, places.imag[is_line] / CELL)
    return means[lines | ~np.isin(_keys(means[:, 0] / CELL, means[:, 1] / CELL), covered)]


def _keys(x: Floats, y: Floats) -> Array:
    return (np.floor(x).astype(np.int64) << 26) + np.floor(y).astype(np.int64)
