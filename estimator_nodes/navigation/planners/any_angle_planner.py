"""Routes on a derived graph, whose corridors are the map's free space: the policy's route, pulled taut."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner, Policy
from estimator_nodes.navigation.planners.route import OFF_GRAPH, Leg, Point, Route
from estimator_nodes.safety.settings import BaseParameters

_SPACING, _FINE = 0.25, 0.08  # m between the places that a line may join, and between those at which it is checked
_COMFORT = 0.3  # m more than the robot needs, which a line keeps from the walls where the graph does too
_ROUNDING = 0.03  # m
_CANDIDATES, _LONGEST_CLIMB = 40, 200
_TIGHT, _TIGHT_SECONDS = 0.08, 10.0  # m to spare in an edge below which it may not be passed, and what that costs
_STEPS = 0.1 * np.array([(math.cos(turn), math.sin(turn)) for turn in np.arange(0, math.tau, math.tau / 24)])


class AnyAnglePlanner(GraphPlanner):
    def __init__(self, graph: Graph, base: BaseParameters, static: StaticLayer) -> None:
        super().__init__(graph, base, math.inf, static)
        tight = np.array([edge.width < base.min_width + _TIGHT for edge in graph.edges])
        self._seconds += _TIGHT_SECONDS * np.tile(tight * np.minimum(self._lengths, 1.0), 2)
        counts = np.where(self._narrow, 0, self._lengths / _SPACING + 1).astype(int)
        self._owners = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(counts.sum()) - (counts.cumsum() - counts)[self._owners] + 0.5) / counts[self._owners]
        starts, ends = np.hsplit(graph.segments[self._owners], 2)
        self._places = cKDTree(starts + shares[:, None] * (ends - starts))
        self._need = base.min_width / 2 - _ROUNDING
        self._access: dict[Point, list[Point]] = {}
        _ = static.is_open_border  # now, and not in a control step

    def route(self, policy: Policy, start: Point, barred: tuple[int, Point] | None = None) -> Route:
        legs = super().route(policy, start, barred).legs
        edges = [leg for leg in legs if leg.edge != OFF_GRAPH]
        corners = [*self._access[start], *(end for leg in edges for end in leg[:2]), *self._access[policy.goal][::-1]]
        self._access = {policy.goal: self._access[policy.goal]}
        closed = self.graph.segments[list(policy.closed)]
        places = self._taut(self._taut(np.array(corners), closed)[::-1], closed)[::-1].tolist()
        return Route([Leg(tuple(a), tuple(b), math.inf, math.inf) for a, b in pairwise(places)], edges or legs)

    def _room(self, points: Floats, most: float) -> Floats:
        static = self.static
        return np.minimum(static.border.distances(points, most), static.zones.distances(points, most))

    def _project(self, point: Point, what: str) -> list[int]:
        """Away from the walls until a straight line leads to an edge. The robot is where it is, however tight."""
        where, here = f"{what} at ({point[0]:.2f}, {point[1]:.2f})", np.array([point])
        self._check_zones(point, what)
        room, is_free = self._room(here, math.inf)[0], self.static.is_free(here)[0]
        if what == "the goal" and not is_free:
            raise Unreachable(f"{where} is not in the map's free space.")
        if what == "the goal" and room < self._need:
            raise Unreachable(f"{where} is in or too near a wall. It needs {self.base.min_width / 2:.2f} m.")
        climbed = [point]
        for _ in range(_LONGEST_CLIMB if self._places.n else 0):
            found = np.ravel(self._places.query(climbed[-1], min(_CANDIDATES, self._places.n))[1])
            for k in found.tolist() if is_free else ():
                if self._is_open(np.array(climbed[-1]), self._places.data[k], min(self._need, room - 1e-3)):
                    self._access[point] = [*climbed, tuple(self._places.data[k].tolist())]
                    return [int(self._owners[k])]
            around = np.array(climbed[-1]) + _STEPS
            rooms = self._room(around, math.inf) * self.static.is_free(around)
            if rooms.max() <= room * is_free:
                break
            room, is_free = rooms.max(), True
            climbed.append(tuple(around[np.argmax(rooms)].tolist()))
        raise Unreachable(f"{where} is cut off: the map shows no passage of {self.base.min_width:.2f} m to it.")

    def _is_open(self, start: Floats, end: Floats, need: float) -> bool:
        line = np.linspace(start, end, 2 + int(math.dist(start, end) / _FINE))
        return bool(self._room(line, need + 0.01).min() >= max(need, _FINE))

    def _taut(self, corners: Floats, closed: Floats) -> Floats:
        """Each line goes as far on as it can with as much room as the stretch that it replaces, or with plenty."""
        lengths = np.concatenate([[0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])
        along = np.union1d(np.arange(0, lengths[-1], _SPACING), lengths)
        places = np.stack([np.interp(along, lengths, corners[:, axis]) for axis in (0, 1)], axis=1)
        rooms, kept = self._room(places, self._need + _COMFORT), [0]
        while (first := kept[-1]) < len(places) - 1:
            best, step, misses = first + 1, 1, 0
            while misses < 4 and best < len(places) - 1:
                last = min(best + step * (1 + misses), len(places) - 1)
                need = rooms[first : last + 1].min() - _ROUNDING / 3
                if self._is_open(places[first], places[last], need) and not _meets(places[[first, last]], closed):
                    best, step, misses = last, min(2 * step, 8), 0
                else:
                    misses += 1
            kept.append(best)
        return places[kept if len(kept) > 1 else [0, 0]]


def _meets(line: Floats, segments: Floats) -> bool:
    """Whether a line comes close to the middle of one of the segments."""
    middles: Array = (segments[:, :2] + segments[:, 2:]) / 2
    return bool(len(segments)) and bool(np.any(distance_to_segments(middles, line.ravel()) < 1.0))
