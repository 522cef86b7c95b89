"""The topological planner: project the goal onto the graph, and follow Dijkstra's policy to it."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.navigation.planners.route import OFF_GRAPH, Leg, Point, Route
from estimator_nodes.navigation.uncertainty import MIN_MARGIN
from estimator_nodes.safety.settings import BaseParameters

_DOOR_SECONDS = 20.0  # that a door is reckoned to cost
_EQUALLY_NEAR = 0.05  # m
_OFF_GRAPH_MARGIN, _OFF_GRAPH_SPEED = 0.3, 0.4  # m on each side of the robot, and m/s
_MAX_CANDIDATES = 30


@dataclass(frozen=True)
class Policy:
    """For each vertex, the seconds to the goal and the next vertex. `last_edges` hold the goal's projection."""

    goal: Point
    seconds: Floats
    next_vertex: Array
    last_edges: list[int]
    closed: Collection[int]


class GraphPlanner:
    """An arc is an edge in one direction: arc k runs along edge k, and arc k + edges runs against it."""

    def __init__(
        self, graph: Graph, base: BaseParameters, max_off_graph: float, static: StaticLayer | None = None
    ) -> None:
        self.graph, self.base, self.max_off_graph, self.static = graph, base, max_off_graph, static or StaticLayer()
        width, speed, one_way, cost, door = np.array(
            [(edge.width, edge.speed, edge.one_way, edge.cost, bool(edge.door)) for edge in graph.edges]
        ).T
        self._lengths = np.maximum(np.linalg.norm(graph.segments[:, 2:] - graph.segments[:, :2], axis=1), 1e-9)
        seconds = np.where(cost, cost / base.max_speed, self._lengths / np.minimum(speed, base.max_speed))
        self._narrow = width < base.min_width - 1e-9
        self._tails, self._heads = graph.ends.T.ravel(), graph.ends[:, ::-1].T.ravel()
        self._shut = np.zeros_like(self._narrow) if graph.is_derived else self._shut_by_zones()
        seconds = np.where(self._narrow | self._shut, np.inf, seconds + _DOOR_SECONDS * door)
        self._seconds = np.concatenate([seconds, np.where(one_way, np.inf, seconds)])
        self._by_head = np.argsort(self._heads, kind="stable")
        self._first_arcs = np.searchsorted(self._heads[self._by_head], np.arange(len(graph.vertices) + 1))
        self._lows = np.minimum(graph.segments[:, :2], graph.segments[:, 2:]).T.copy()
        self._highs = np.maximum(graph.segments[:, :2], graph.segments[:, 2:]).T.copy()

    def policy(self, goal: Point, closed: Collection[int] = ()) -> Policy:
        """Dijkstra over the reversed graph, from one more vertex that stands for the goal's projection."""
        edges, count = self._project(goal, "the goal"), len(self.graph.vertices)
        seconds = self._seconds.copy()
        seconds[self._arcs(closed)] = np.inf
        last = self._arcs(edges)
        finish = np.array([self._seconds_along(arc, None, goal, seconds) for arc in last])
        data = np.concatenate([seconds[self._by_head], finish + 1e-9])
        tails = np.concatenate([self._tails[self._by_head], self._tails[last]])
        reverse = sparse.csr_matrix((data, tails, np.append(self._first_arcs, len(data))), (count + 1, count + 1))
        to_goal, next_vertex = dijkstra(reverse, indices=count, return_predecessors=True)
        return Policy(goal, to_goal, next_vertex, edges, closed)

    def route(self, policy: Policy, start: Point, barred: tuple[int, Point] | None = None) -> Route:
        """`barred` is an edge, and the end of it towards which the robot cannot go on."""
        choices = []
        for arc in self._arcs(self._project(start, "the robot")):
            edge, leg = arc % len(self._lengths), self._leg(arc)
            if barred != (edge, leg.end):
                onward = self._seconds_along(arc, start, None, self._seconds) + policy.seconds[self._heads[arc]]
                choices.append((onward, arc, False))
                if edge in policy.last_edges:
                    choices.append((self._seconds_along(arc, start, policy.goal, self._seconds) - 1e-6, arc, True))
        seconds, first, direct = min(choices, default=(math.inf, 0, False))
        if not math.isfinite(seconds):
            causes = ["one-way edges"] + ["edges too narrow for the robot"] * bool(self._narrow.any())
            causes += ["keep-out zones"] * (self.static.keepout is not None)
            if self.graph.is_derived:
                raise Unreachable(f"the map shows no passage of {self.base.min_width:.2f} m to the goal.")
            raise Unreachable(f"the graph has no route to the goal. Check for gaps, and for {' and '.join(causes)}.")
        arcs, vertex = [first], self._heads[first]
        while not direct:
            following = policy.next_vertex[vertex]
            if direct := following == len(self.graph.vertices):
                onto = [arc for arc in self._arcs(policy.last_edges) if self._tails[arc] == vertex]
                arcs.append(min(onto, key=lambda arc: self._seconds_along(arc, None, policy.goal, self._seconds)))
            else:
                onto = self._by_head[self._first_arcs[following] : self._first_arcs[following + 1]].tolist()
                onto = [a for a in onto if self._tails[a] == vertex and a % len(self._lengths) not in policy.closed]
                arcs.append(min(onto, key=self._seconds.__getitem__))
                vertex = following
        return Route(self._legs(arcs, start, policy.goal))

    def end_of(self, leg: Leg) -> Point:
        """The vertex that a leg leads towards, even if it stops short of it."""
        if leg.edge == OFF_GRAPH:
            return leg.end
        forward, backward = (self._leg(arc) for arc in self._arcs([leg.edge]))
        return forward.end if math.cos(forward.heading - leg.heading) > 0 else backward.end

    def _legs(self, arcs: list[int], start: Point, goal: Point) -> list[Leg]:
        legs = [self._leg(arc) for arc in arcs]
        on, off = legs[0].at(legs[0].along(start)), legs[-1].at(legs[-1].along(goal))
        legs[0] = legs[0]._replace(start=on)
        legs[-1] = legs[-1]._replace(end=off)
        legs = [self._link(start, on, legs[0]), *legs, self._link(off, goal, legs[-1])]
        return [leg for leg in legs[:-1] if leg.length > 1e-3] + legs[-1:]

    def _link(self, start: Point, end: Point, beside: Leg) -> Leg:
        """Between the graph and a point. It has the edge's corridor if it lies within that, or else a narrow one."""
        radius = self.base.shape.radius
        width = min(beside.width - 2 * math.dist(start, end), 2 * (radius + _OFF_GRAPH_MARGIN))
        if width < 2 * radius:
            width = 2 * (radius + _OFF_GRAPH_MARGIN)
        return Leg(start, end, width, min(beside.speed, _OFF_GRAPH_SPEED), OFF_GRAPH)

    def _leg(self, arc: int) -> Leg:
        number = arc % len(self._lengths)
        edge, (start, end) = (
            self.graph.edges[number],
            self.graph.vertices[[self._tails[arc], self._heads[arc]]].tolist(),
        )
        return Leg(tuple(start), tuple(end), edge.width, edge.speed, number, edge.door)

    def _arcs(self, edges: Collection[int]) -> list[int]:
        return [edge + way for edge in edges for way in (0, len(self._lengths))]

    def _seconds_along(self, arc: int, start: Point | None, end: Point | None, seconds: Floats) -> float:
        """Between two points' projections. None stands for the arc's own end."""
        leg = self._leg(arc)
        metres = (leg.along(end) if end else leg.length) - (leg.along(start) if start else 0.0)
        if abs(metres) < 1e-3:
            return 0.0
        return float(seconds[arc] * metres / leg.length) if metres > 0 else math.inf

    def _project(self, point: Point, what: str) -> list[int]:
        """The nearest edges that can be reached in a straight line."""
        where, reach = f"{what} at ({point[0]:.2f}, {point[1]:.2f})", self.max_off_graph
        self._check_zones(point, what)
        (x0, y0), (x1, y1), (x, y) = self._lows, self._highs, point
        near = np.flatnonzero(
            (x0 <= x + reach) & (x1 >= x - reach) & (y0 <= y + reach) & (y1 >= y - reach) & ~self._narrow
        )
        distances = distance_to_segments(np.array(point), self.graph.segments[near])
        order = [k for k in np.argsort(distances)[:_MAX_CANDIDATES] if distances[k] <= reach]
        if not order:
            raise Unreachable(f"{where} is more than {reach:g} m from any edge that is wide enough for the robot.")
        found: list[int] = []
        for k in order:
            if found and distances[k] > distances[found[0]] + _EQUALLY_NEAR:
                break
            leg = self._leg(int(near[k]))
            if (leg.door and distances[k] < leg.width / 2) or self._is_clear(point, leg.at(leg.along(point)), what):
                found.append(k)
        if not found:
            raise Unreachable(f"{where} is in or too near a wall, or a wall lies between it and the graph.")
        return near[found].tolist()

    def _check_zones(self, point: Point, what: str) -> None:
        here, static = np.array([point]), self.static
        need = (self.base.shape.half_width + MIN_MARGIN) * (what == "the goal")
        if static.is_forbidden(here)[0] or static.zones.distances(here, need + 1)[0] < need:
            raise Unreachable(f"{what} at ({point[0]:.2f}, {point[1]:.2f}) is in or too near a keep-out zone.")

    def _is_clear(self, point: Point, other: Point, what: str) -> bool:
        """The goal needs room for the robot. The robot is where it is, so it needs only a line of sight."""
        need = self.base.shape.half_width if what == "the goal" else 0.01
        line = np.linspace(point, other, 2 + int(math.dist(point, other) / 0.02))
        return bool(self.static.to_walls(line, need + 1).min() >= need) and not self.static.is_forbidden(line).any()

    def _shut_by_zones(self) -> Array:
        """The edges in which a keep-out zone leaves the robot no room, somewhere, from side to side."""
        shut, static, half = np.zeros(len(self._lengths), bool), self.static, self.base.shape.half_width
        if static.keepout is None:
            return shut
        middles = (self.graph.segments[:, :2] + self.graph.segments[:, 2:]) / 2
        reach = self._lengths / 2 + [edge.width / 2 for edge in self.graph.edges]
        for number in np.flatnonzero((static.zones.distances(middles) < reach) | static.is_forbidden(middles)):
            leg = self._leg(int(number))
            play = max(leg.width / 2 - half - MIN_MARGIN, 0.0)
            line = np.linspace(leg.start, leg.end, 2 + int(leg.length / 0.1))
            across = np.linspace(-play, play, 21)[:, None] * (-math.sin(leg.heading), math.cos(leg.heading))
            places = (line[:, None] + across).reshape(-1, 2)
            fits = (static.zones.distances(places) > half + MIN_MARGIN) & ~static.is_forbidden(places)
            shut[number] = not fits.reshape(len(line), -1).any(axis=1).all()
        return shut
