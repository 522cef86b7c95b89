"""The last step to a sharp map: each key scan is matched to the submaps around it, as in Cartographer (Hess 2016)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.mapping.front_end import SHARES
from estimator_nodes.mapping.key_scan import KeyScan, surfels_of
from estimator_nodes.mapping.pose_graph import Edge, PoseGraph
from estimator_nodes.mapping.submaps import SPACING, anchors_of, around
from estimator_nodes.registration.matcher import match
from estimator_nodes.registration.surfels import SurfelTarget

PRIORS = [np.diag([sigma, sigma, sigma / 5]) ** 2 for sigma in (0.1, 0.05, 0.03)]  # of each round
_REACH, _SUBMAPS = 8.0, 8  # m within which a key scan is matched to a submap, and to how many
_MIN_INLIERS, _MIN_SHARE = 3.0, 0.6  # effective measurements, and their share of those that have a surface
_ERROR = 0.01**2  # common to all of a submap's surfaces


def refine(
    scans: Sequence[KeyScan], poses: Sequence[Pose], edges: Sequence[Edge], prior: Floats, tick: Callable[[], object]
) -> list[Pose]:
    """One round. `edges` hold besides. It ticks once for each anchor."""
    anchors, graph = anchors_of(scans), PoseGraph(poses, edges)
    places = np.array(poses)[:, :2]
    _, nearest = cKDTree(places[anchors]).query(places, range(1, _SUBMAPS + 1), distance_upper_bound=_REACH)
    order = np.argsort(nearest.ravel(), kind="stable")
    visitors = np.split(order // _SUBMAPS, np.searchsorted(nearest.ravel()[order], range(1, len(anchors) + 1)))
    for anchor, indices in zip(anchors, visitors, strict=False):
        members, origin = around(scans, anchor, 0.6 * SPACING), poses[anchor]
        target = SurfelTarget(surfels_of([scans[i] for i in members], [origin.step_to(poses[i]) for i in members]))
        for index in sorted({*indices.tolist(), *members} - {anchor}):
            found = match(target, scans[index].features, origin.step_to(poses[index]), prior, SHARES)
            if found.inliers > max(_MIN_INLIERS, _MIN_SHARE * found.paired) and math.isfinite(found.strain):
                graph.edges.append(Edge(anchor, index, found.pose, found.with_common_error(_ERROR).information, True))
        tick()
    graph.solve()
    return graph.poses
