"""From the front end's key scans to poses that agree with each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.mapping.key_scan import KeyScan
from estimator_nodes.mapping.loop_closing import LoopCloser, odometry_edges
from estimator_nodes.mapping.pose_graph import WORLD, Edge, PoseGraph
from estimator_nodes.mapping.refinement import PRIORS, refine

_FIXED = np.eye(3) * 1e6


class Solution(NamedTuple):
    """`loops` are pairs of key scans."""

    poses: list[Pose]
    loops: list[tuple[int, int]]


def optimize(scans: Sequence[KeyScan], priors: Mapping[int, Edge]) -> Solution:
    """`priors` tie key scans to an old map's frame. With none, the first key scan is at the origin."""
    priors = priors or {0: Edge(WORLD, 0, Pose(), _FIXED)}
    edges, first = odometry_edges(scans, range(1, len(scans))), min(priors)
    graph = PoseGraph(_spread(scans, {i: edge.step for i, edge in priors.items()}), [*edges, *priors.values()])
    graph.solve()
    start = {0: Edge(WORLD, 0, graph.poses[0], np.eye(3))} if first else {}
    closer = LoopCloser(scans, graph.poses, {**start, **priors})
    for _ in tqdm(closer.anchors, "closing loops", unit=" submaps", leave=False, disable=None):
        closer.add_next()
    closer.finish()
    anchors = closer.anchors
    loops = [edge for edge in closer.graph.edges if edge.robust and edge.first != WORLD]
    graph.edges += [edge._replace(first=anchors[edge.first], second=anchors[edge.second]) for edge in loops]
    graph.poses = _spread(scans, dict(zip(anchors, closer.graph.poses, strict=True)))
    graph.solve()
    poses = graph.poses
    with tqdm(desc="refining", total=len(PRIORS) * len(anchors), unit=" submaps", leave=False, disable=None) as bar:
        for prior in PRIORS:
            poses = refine(scans, poses, graph.edges, prior, bar.update)
    return Solution(poses, closer.loops)


def _spread(scans: Sequence[KeyScan], known: Mapping[int, Pose]) -> list[Pose]:
    """All poses, by the front end's steps from the last known one, or else from the next."""
    poses, source, later = [], min(known), sorted(known, reverse=True)
    for index, scan in enumerate(scans):
        while later and later[-1] < index:
            later.pop()
        source = later[-1] if later and (scan.starts or later[-1] == index) else source
        poses.append(known[source] @ scans[source].pose.step_to(scan.pose))
    return poses
