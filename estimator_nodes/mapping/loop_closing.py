"""Closing loops between submaps, in the order of the drive.

The graph says how unsure each earlier submap's place is. Within that gate a match must share surfaces, see through
few, and be unambiguous (Olson 2009). Where the gate is wide, a later submap must also ask for the same correction.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models._kalman_kernel import mahalanobis2, propagate
from estimator_nodes.mapping.key_scan import KeyScan
from estimator_nodes.mapping.pose_graph import WORLD, Edge, PoseGraph
from estimator_nodes.mapping.proposals import GATE, propose
from estimator_nodes.mapping.submaps import SPACING, Agreement, LocalMap, anchors_of
from estimator_nodes.registration.matcher import match

_SHARES = (0.6, 0.1)  # of a submap's surfels, those that lie on another's, and just off them
_OVERLAP = 8.0  # m between two anchors whose submaps have enough in common
_NEAREST, _MAX_TARGETS = 60, 8  # earlier submaps that are considered, and matched
_ERROR = np.diag([0.05, 0.05, 0.0125]) ** 2  # of a closure, since each submap is a little warped
_GUESS = np.diag([0.25, 0.25, 0.03]) ** 2
_NARROW, _MODERATE = 0.3, 1.0  # m of deviation: one climb finds the match; one match is believed
_MIN_SHARED, _MIN_SUPPORT = 4.0, 0.6  # m of surface
_MAX_CONTRADICTED = 0.06  # share of the shared surface
_AMBIGUOUS = 0.6  # share of the best score
_SAME_PLACE = np.diag([0.2, 0.2, 0.03]) ** 2
_REFUTED = 40.0  # squared deviations of a closure against all else
_WAITS = 12  # submaps for which a closure waits for a second


class Closure(NamedTuple):
    edge: Edge
    agreement: Agreement

    @property
    def score(self) -> float:
        return self.agreement.support - self.agreement.contradicted / 2


class LoopCloser:
    """`priors` tie key scans to the map's frame, and `poses` are their first guesses. Nodes are anchors."""

    def __init__(self, scans: Sequence[KeyScan], poses: Sequence[Pose], priors: Mapping[int, Edge]) -> None:
        self._scans, self._guesses, self._priors = scans, poses, priors
        self.anchors, self.graph = anchors_of(scans), PoseGraph()
        self._local_map = lru_cache(64)(partial(LocalMap, scans))
        self._waiting: list[Closure] = []

    @property
    def loops(self) -> list[tuple[int, int]]:
        """Pairs of key scans."""
        edges = [edge for edge in self.graph.edges if edge.robust and edge.first != WORLD]
        return [(self.anchors[edge.first], self.anchors[edge.second]) for edge in edges]

    def add_next(self) -> None:
        node = self._add_node()
        candidates = self._candidates(node)
        near = [one for one in candidates if _deviation(one[1]) < _NARROW]
        self._close([closure for target, prior in near[:3] for closure in self._climb(target, node, prior)])
        if far := [one for one in candidates if _deviation(one[1]) >= _NARROW]:
            self._search(node, far)

    def finish(self) -> None:
        """A drive may end before a second match. Then one with twice the support must do."""
        last = [one for one in self._waiting if one.edge.second >= len(self.anchors) - 3]
        self._close([max(last, key=lambda one: one.score)] if any(one.score > 2 * _MIN_SUPPORT for one in last) else [])
        self.graph.solve()
        errors = self.graph.squared_errors()
        pairs = zip(self.graph.edges, errors, strict=True)
        self.graph.edges = [edge for edge, error in pairs if error < _REFUTED or not edge.robust]
        self.graph.solve()

    def _add_node(self) -> int:
        graph, node = self.graph, len(self.graph.poses)
        index = self.anchors[node]
        if node:
            before, step, covariance = self.anchors[node - 1], Pose(), np.zeros((3, 3))
            for edge in odometry_edges(self._scans, range(before + 1, index + 1)):
                step, covariance = propagate(step, covariance, edge.step, np.linalg.inv(edge.information))
            graph.edges.append(Edge(node - 1, node, step, np.linalg.inv(covariance)))
            graph.poses.append(graph.poses[-1] @ self._guesses[before].step_to(self._guesses[index]))
        else:
            graph.poses.append(self._guesses[index])
        if prior := self._priors.get(index):
            graph.edges.append(prior._replace(second=node))
            graph.poses[node] = self._guesses[index]
        return node

    def _candidates(self, node: int) -> list[tuple[int, Floats]]:
        """Earlier submaps that may overlap this one, each with this one's covariance in its frame. Nearest first."""
        scans, poses = self._scans, np.array(self.graph.poses)
        travels = np.array([scans[index].travel for index in self.anchors[: node + 1]])
        pieces = np.cumsum([scans[index].starts for index in self.anchors[: node + 1]])
        earlier = np.flatnonzero((travels < travels[-1] - 3 * SPACING) | (pieces < pieces[-1]))
        nearest = earlier[np.argsort(np.hypot(*(poses[earlier] - poses[node])[:, :2].T))[:_NEAREST]].tolist()
        chosen: list[tuple[int, Floats]] = []
        for target, covariance in zip(
            nearest, self.graph.step_covariances(nearest, node) if nearest else (), strict=True
        ):
            offset = np.array(self._step(target, node)[:2])
            reach = GATE**2 * covariance[:2, :2] + _OVERLAP**2 * np.eye(2)
            if offset @ np.linalg.solve(reach, offset) < 1 and all(abs(target - other) > 1 for other, _ in chosen):
                chosen.append((target, covariance + _ERROR))
        return chosen

    def _climb(self, target: int, node: int, covariance: Floats, guess: Pose | None = None) -> list[Closure]:
        """From the guess, or else from the graph's own estimate. It gives no closure, or one."""
        ours, theirs = self._local_map(self.anchors[node]), self._local_map(self.anchors[target])
        prior = self._step(target, node)
        if min(len(ours.lines), len(theirs.lines)) < 10:
            return []
        found = match(theirs.target, ours.features, guess or prior, _GUESS if guess else covariance, _SHARES)
        agreement = theirs.agreement(ours, found.pose)
        if (
            agreement.shared < _MIN_SHARED
            or agreement.contradicted > _MAX_CONTRADICTED * agreement.shared
            or mahalanobis2(prior, found.pose, covariance) > GATE**2
        ):
            return []
        information = found.with_common_error(_ERROR[0, 0]).information
        return [Closure(Edge(target, node, found.pose, information, True), agreement)]

    def _search(self, node: int, candidates: list[tuple[int, Floats]]) -> None:
        ours, found = self._local_map(self.anchors[node]), []
        for target, covariance in candidates[:_MAX_TARGETS]:
            lines = self._local_map(self.anchors[target]).lines
            for guess in propose(lines, ours.lines, self._step(target, node), covariance):
                found += [(one, _deviation(covariance)) for one in self._climb(target, node, covariance, guess)]
        self._waiting = [one for one in self._waiting if one.edge.second > node - _WAITS]
        if not found:
            return
        best, deviation = max(found, key=lambda pair: pair[0].score)
        others = [one for one, _ in found if not self._are_consistent(one, best)]
        if best.score < _MIN_SUPPORT or any(one.score > _AMBIGUOUS * best.score for one in others):
            return
        seconds = [one for one in self._waiting if one.edge.second < node - 1 and self._are_consistent(one, best)]
        if seconds or deviation < _MODERATE:
            self._waiting = [one for one in self._waiting if not self._are_consistent(one, best)]
            self._close([*seconds, best])
        else:
            self._waiting.append(best)

    def _are_consistent(self, first: Closure, second: Closure) -> bool:
        """Whether the cycle through both closes, as far as the graph knows its other two sides (Mangelson 2018)."""
        a, b, graph = first.edge, second.edge, self.graph
        sides = [graph.step_covariances([i], j)[0] if i != j else 0 * _ERROR for i, j in zip(b[:2], a[:2], strict=True)]
        pose, covariance = propagate(self._step(b.first, a.first), sides[0], a.step, _SAME_PLACE)
        pose, covariance = propagate(pose, covariance, self._step(a.second, b.second), sides[1])
        return bool(mahalanobis2(pose, b.step, covariance) < GATE**2)

    def _close(self, closures: list[Closure]) -> None:
        """New closures are not robust at first, or a long loop's would count as outliers and never pull."""
        edges = [closure.edge for closure in closures]
        if any(mahalanobis2(self._step(*edge[:2]), edge.step, _ERROR) > 4 for edge in edges):
            pulled = PoseGraph(self.graph.poses, self.graph.edges + [edge._replace(robust=False) for edge in edges])
            pulled.solve()
            self.graph.poses = pulled.poses
        self.graph.edges += edges

    def _step(self, first: int, second: int) -> Pose:
        return self.graph.poses[first].step_to(self.graph.poses[second])


def odometry_edges(scans: Sequence[KeyScan], indices: range) -> list[Edge]:
    """Into each of these key scans from the one before."""
    return [
        Edge(i - 1, i, scans[i - 1].pose.step_to(scans[i].pose), np.linalg.inv(scans[i].covariance)) for i in indices
    ]


def _deviation(covariance: Floats) -> float:
    """Of a surfel 5 m away."""
    return math.sqrt(covariance[0, 0] + covariance[1, 1] + 25 * covariance[2, 2])
