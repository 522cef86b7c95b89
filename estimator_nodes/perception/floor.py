"""The floor's plane in a depth image.

On a plane, inverse depth is linear in the ray, and a triangulating camera's noise is even in it. So the plane is
proposed by neighbouring samples, as in RANSAC, and refined by linear least squares in inverse depth.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats

_PROPOSALS, _REFINEMENTS = 12, 3
_STEP = 2  # samples between those that propose a plane
_MIN_SUPPORT, _MIN_SPREAD = 25, 0.08  # samples amid others on the plane, and m of their deviation across it
_ROUGHNESS, _RANGE = 0.006, 4.0  # m
_FAVOUR = 4  # by which the expected plane's samples count more, so that a pallet is not taken for the floor


class Plane(NamedTuple):
    """In the optical frame: the unit vector down to it, and the camera's height over it."""

    down: Floats
    height: float

    def tilt_from(self, other: Plane) -> float:
        return math.acos(min(float(self.down @ other.down), 1.0))


def fit_floor(
    rays: Array, depths: Array, expected: Plane, max_tilt: float, heights: tuple[float, float], noise: float
) -> Plane | None:
    """The plane within these limits on which most of a grid of samples lie. `noise` is that of a reading at 1 m.

    Tolerances are as for the expected height, so a plane is found whatever the depths' unit.
    """
    points, inverse = rays * depths[..., None], 1 / depths
    corner = points[:-_STEP:2, :-_STEP:2].reshape(-1, 3)
    normals = np.cross(
        points[_STEP::2, :-_STEP:2].reshape(-1, 3) - corner, points[:-_STEP:2, _STEP::2].reshape(-1, 3) - corner
    ).astype(float)
    with np.errstate(all="ignore"):
        planes = normals / np.sum(normals * corner, axis=1)[:, None]  # down over height
        over = 1 / np.linalg.norm(planes, axis=1)
        level = planes @ expected.down * over > math.cos(max_tilt)
    planes = planes[level & (over > heights[0]) & (over < heights[1])]
    planes = np.vstack([expected.down / expected.height, planes[:: 1 + len(planes) // _PROPOSALS]])
    support = _on_planes(planes, rays, inverse, expected.height, noise)
    counts = support.sum(axis=(0, 1))
    counts[0] *= _FAVOUR if counts[0] >= _MIN_SUPPORT else 1
    on = support[..., counts.argmax()]
    for _ in range(_REFINEMENTS):
        if np.count_nonzero(on) < _MIN_SUPPORT / 2:
            return None
        chosen = rays[1:-1, 1:-1][on].astype(float)
        plane = np.linalg.solve(chosen.T @ chosen + 1e-12 * np.eye(3), inverse[1:-1, 1:-1][on] @ chosen)
        on = _on_planes(plane[None], rays, inverse, expected.height, noise)[..., 0]
    height = 1 / float(np.linalg.norm(plane))
    found = Plane(plane * height, height)
    if np.count_nonzero(on) < _MIN_SUPPORT or found.tilt_from(expected) > max_tilt:
        return None
    patch = points[1:-1, 1:-1][on] * (expected.height / height)
    patch -= patch.mean(axis=0)
    is_wide = np.linalg.eigvalsh(patch.T @ patch / len(patch))[1] > _MIN_SPREAD**2
    return found if is_wide and heights[0] < height < heights[1] else None


def _on_planes(planes: Floats, rays: Array, inverse: Array, height: float, noise: float) -> Array:
    """For each inner sample and each plane, whether it and two neighbours lie on it. A wall only crosses it."""
    over = 1 / np.linalg.norm(planes, axis=1)
    descent = rays @ (planes.T * over).astype(np.float32)
    on = np.abs(descent - inverse[..., None] * over) < 2.5 * noise * height + _ROUGHNESS / height * descent
    on &= descent > height / _RANGE
    return on[1:-1, 1:-1] & on[:-2, 1:-1] & on[1:-1, :-2]
