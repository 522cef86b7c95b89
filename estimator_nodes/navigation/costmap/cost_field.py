"""The costmap's layers as one field on the map, for one control step."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap._cost_kernel import CostField
from estimator_nodes.navigation.costmap.costmap import CostmapSnapshot
from estimator_nodes.safety.settings import BaseParameters

__all__ = ["CostField", "cost_field"]

_NOISE, _OVERHANG = 0.04, 0.095  # m that a laser's noise takes from the clearance, and that a body adds to a leg
_BESIDE = 0.15  # m of slack within which a point shares in the relief that the nearest gets
_KEEPING_SIDE = 1.2  # m²; over its length, how far a footpath is taken to lie towards the side left to others


def cost_field(
    costmap: CostmapSnapshot,
    limits: Floats,
    blind_corners: Floats,
    map_from_odom: Pose,
    robot: Pose,
    heading: float,
    base: BaseParameters,
    reach: float,
) -> CostField:
    """`limits` are the corridor layer's points, and `heading` is the route's.

    A robot that is too near something may move, as long as it gets no nearer: that thing's pad shrinks.
    """
    seen = costmap.obstacles.copy()
    legs = seen[:, 2] > 0
    seen[:, :2] = map_from_odom.apply(seen[:, :2])
    seen[:, 2] = base.clearance - min(_NOISE, 0.4 * base.clearance) + _OVERHANG * seen[:, 2]
    points, footpaths = np.concatenate([seen, limits]), costmap.footpaths.copy()
    ends = map_from_odom.apply(footpaths[:, :4].reshape(-1, 2)).reshape(-1, 2, 2)
    doubts = _KEEPING_SIDE / np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    away = (1 if base.keep_to == "right" else -1) * np.array([-np.sin(heading), np.cos(heading)])
    footpaths[:, :4] = (ends + doubts[:, None, None] * away).reshape(-1, 4)
    corners = np.column_stack([map_from_odom.apply(blind_corners[:, :2]), blind_corners[:, 2]])
    rest = (robot[:2], reach, base.shape, footpaths, np.ascontiguousarray(corners))
    field = CostField(points, *rest)
    if field.slack(*robot) >= 0:
        return field
    kinds, local = np.concatenate([legs, np.full(len(limits), 2)]), robot.inverse().apply(points[:, :2])
    near = np.flatnonzero(np.hypot(*local.T) < base.shape.radius + points[:, 2] + _BESIDE)
    slacks = base.shape.gaps(local[near]) - points[near, 2]
    for kind in range(3):
        chosen = (kinds[near] == kind) & (slacks < _BESIDE)
        points[near[chosen], 2] += slacks[chosen].min(initial=0.0)
    return CostField(points, *rest)
