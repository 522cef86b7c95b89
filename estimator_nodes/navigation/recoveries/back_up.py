"""Where the robot may reverse: over what it has just driven, and what a laser sees behind it."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap.costmap import CostmapSnapshot

_NEAR = 2.5  # m
_BEHIND = np.arange(-0.05, -0.65, -0.05)  # m


def reversible_places(costmap: CostmapSnapshot, map_from_odom: Pose, odom_from_base: Pose, radius: float) -> Floats:
    """Of the base's origin, on the map. With a camera, a laser's word is not enough."""
    here = map_from_odom @ odom_from_base
    driven = costmap.trail[np.hypot(*(costmap.trail - here[:2]).T) < _NEAR]
    tail = odom_from_base.apply(np.array([(_BEHIND[-1] - radius, side * radius) for side in (-1, 0, 1)]))
    if costmap.coverage or not costmap.is_seen_free(tail).all():
        return driven
    return np.concatenate([driven, here.apply(np.stack([_BEHIND, 0 * _BEHIND], axis=1))])
