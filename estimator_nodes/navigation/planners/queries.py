"""What others ask of the global planner: a route with the cause of its failure, a path, and a smoother path."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.navigation.planners.route import Leg, Point, Route

MAX_POSES = 20_000  # of a path
_SPACING = 0.1  # m
_STRAIGHT = 0.03  # m by which a leg may cut a path's corners
_PLAY = 0.35  # m to each side of a path, in which the robot may pass things
_SMOOTHING, _FIDELITY, _SWEEPS = 0.3, 0.02, 200


def plan_route(planner: GraphPlanner, start: Point | None, goal: Point) -> Route | None:
    """With no start, only the goal is checked."""
    try:
        policy = planner.policy(goal)
    except Unreachable as error:
        raise Unreachable(str(error), _why(planner, goal, Failure.GOAL_OFF_MAP, Failure.GOAL_OCCUPIED)) from None
    if start is None:
        return None
    try:
        return planner.route(policy, start)
    except Unreachable as error:
        raise Unreachable(str(error), _why(planner, start, Failure.START_OFF_MAP, Failure.START_OCCUPIED)) from None


def compute_path(planner: GraphPlanner, start: Pose, goals: Sequence[Pose]) -> Floats:
    """Rows (x, y, yaw)."""
    places = [np.array([start[:2]])]
    for first, second in pairwise([start, *goals]):
        route = plan_route(planner, first[:2], second[:2])
        assert route is not None
        places += [np.linspace(leg.start, leg.end, 2 + int(leg.length / _SPACING))[1:] for leg in route.legs]
    return with_headings(np.concatenate(places), goals[-1].yaw)


def with_headings(places: Floats, final_yaw: float) -> Floats:
    steps = np.diff(places, axis=0)
    return np.column_stack([places, [*np.arctan2(steps[:, 1], steps[:, 0]), final_yaw]])


def collides(planner: GraphPlanner, places: Floats) -> Array:
    """Whether the robot would touch a wall, or be in a keep-out zone, at each."""
    static, need = planner.static, planner.base.shape.half_width
    return (
        (static.to_walls(places, need) < need)
        | static.is_forbidden(places)
        | (static.zones.distances(places, need) < need)
    )


def smooth_path(planner: GraphPlanner, places: Floats) -> Floats:
    """Each place is drawn towards its neighbours and its origin, unless that takes it nearer to a wall than is safe."""
    smooth, static, most = places.copy(), planner.static, planner.base.min_width / 2
    need = np.minimum(static.to_walls(places, most), static.zones.distances(places, most))[1:-1] - 1e-9
    for _ in range(_SWEEPS if len(places) > 2 else 0):
        middle = smooth[1:-1]
        moved = middle + _SMOOTHING * (smooth[:-2] + smooth[2:] - 2 * middle) + _FIDELITY * (places[1:-1] - middle)
        if np.abs(moved - middle).max() < 1e-3:
            break
        is_free = np.minimum(static.to_walls(moved, most), static.zones.distances(moved, most)) >= need
        middle[is_free] = moved[is_free]
    return smooth


def route_along(planner: GraphPlanner, places: Floats) -> Route:
    """For a path that is to be followed. With a written graph it may leave the corridors only near its ends."""
    if np.hypot(*np.diff(places, axis=0).T).sum() > MAX_POSES * _SPACING:
        raise Unreachable(f"the path is over {MAX_POSES * _SPACING:g} m long.", Failure.INVALID)
    corners, width = _simplified(places).tolist(), planner.base.min_width + 2 * _PLAY
    legs = [Leg(tuple(a), tuple(b), width, math.inf) for a, b in pairwise(corners)]
    for number, leg in enumerate(legs):
        line = np.linspace(leg.start, leg.end, 2 + int(leg.length / _SPACING))
        if planner.static.is_forbidden(line).any() or planner.static.to_walls(line, _SPACING).min() < _SPACING / 2:
            raise Unreachable(f"the path meets a wall or a keep-out zone after {_at(leg.start)}.", Failure.INVALID)
        if not planner.graph.is_derived:
            legs[number] = _in_corridors(planner, leg, line, places[[0, -1]])
    return Route(legs)


def _in_corridors(planner: GraphPlanner, leg: Leg, line: Floats, ends: Floats) -> Leg:
    edges = planner.graph.edges
    room = np.array([edge.width / 2 for edge in edges]) - distance_to_segments(line[:, None], planner.graph.segments)
    is_near_an_end = np.linalg.norm(line[:, None] - ends, axis=2).min(axis=1) < planner.max_off_graph
    if np.any((room.max(axis=1) < planner.base.shape.half_width) & ~is_near_an_end):
        raise Unreachable(f"the path leaves the graph's corridors after {_at(leg.start)}.", Failure.INVALID)
    speed = min(edges[number].speed for number in np.unique(room.argmax(axis=1)))
    return leg._replace(
        width=min(leg.width, max(2 * room.max(axis=1).min(), planner.base.min_width + 0.2)), speed=speed
    )


def _simplified(places: Floats) -> Floats:
    """By Douglas and Peucker's splitting."""
    kept, spans = {0, len(places) - 1}, [(0, len(places) - 1)]
    while spans:
        first, last = spans.pop()
        apart = distance_to_segments(places[first : last + 1, None], places[[first, last]].reshape(1, 4))[:, 0]
        if apart.max() > _STRAIGHT:
            kept.add(corner := first + int(apart.argmax()))
            spans += [(first, corner), (corner, last)]
    return places[sorted(kept) if len(kept) > 1 else [0, 0]]


def _at(point: Point) -> str:
    return f"({point[0]:.1f}, {point[1]:.1f})"


def _why(planner: GraphPlanner, point: Point, off_map: Failure, occupied: Failure) -> Failure:
    here, grid = np.array([point]), planner.static.grid
    if grid is not None and not np.all(((cell := grid.to_cells(here)) >= 0) & (cell < (grid.width, grid.height))):
        return off_map
    return occupied if collides(planner, here)[0] else Failure.NO_ROUTE
