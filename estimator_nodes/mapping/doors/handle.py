"""A door's lever, in depth images."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.maps.doors import DoorModel

HEIGHTS = (0.7, 1.35)  # m between which a handle is looked for
_OFF_FACE, _FROM_EDGE = (0.025, 0.11), (0.03, 0.32)  # m
_FEWEST_POINTS, _FEWEST_IMAGES, _AGREE = 6, 3, 0.02
_RADIUS = 0.008  # m from the lever's near side to its axis


def lever_in(points: Floats, model: DoorModel, from_push_side: bool) -> Floats | None:
    """The middle of a level bar that stands off the leaf. `points` are one image's, in the leaf's frame."""
    length, (push, pull) = model.leaf[:, 0].max(), (model.leaf[:, 1].min(), model.leaf[:, 1].max())
    x, y, z = points.T
    out = push - y if from_push_side else y - pull
    around = (length - x > _FROM_EDGE[0]) & (length - x < _FROM_EDGE[1]) & (z > HEIGHTS[0]) & (z < HEIGHTS[1])
    face = around & (np.abs(out) < 0.04)
    if face.sum() < 5 * _FEWEST_POINTS:
        return None
    out = out - np.median(out[face])  # the camera's own view of the face cancels an error in its mount
    bar = around & (out > _OFF_FACE[0]) & (out < _OFF_FACE[1])
    if bar.sum() < _FEWEST_POINTS:
        return None
    level = bar & (np.abs(z - np.median(z[bar])) < 0.025)
    if level.sum() < max(_FEWEST_POINTS, 0.7 * bar.sum()) or not 0.06 < np.ptp(x[level]) < 0.22:
        return None
    middle = np.mean(np.percentile(x[level], [3, 97]))
    return np.array([middle, push - np.percentile(out[level], 70) + _RADIUS, np.median(z[level])])


def agreed(levers: Sequence[Floats]) -> tuple[float, float, float] | None:
    """Where most images have it. A hand on the door is not in the same place for long."""
    if not levers:
        return None
    near = np.array(levers)[np.linalg.norm(levers - np.median(levers, axis=0), axis=1) < _AGREE]
    if len(near) < max(_FEWEST_IMAGES, len(levers) / 2):
        return None
    x, y, z = near.mean(axis=0).tolist()
    return x, y, z
