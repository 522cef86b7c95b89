"""The policy, routes through free space and speed limits, each against an independent answer."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from estimator_nodes.evaluation.scenes import walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.maps.grid import FREE, UNKNOWN
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.navigation.floors import find_place, rides
from estimator_nodes.navigation.motion import safe_speed
from estimator_nodes.navigation.navigator import Navigator, derived_floor
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.safety.velocity import Velocity, limited
from estimator_nodes.simulation import office
from estimator_nodes.simulation.map_world import Floor
from estimator_nodes.simulation.world import Box

from support.scenes import mask, two_rooms

BASE = BaseParameters()


@given(st.integers(0, 10_000))
def test_routes_are_as_quick_as_floyd_warshall_says(seed):
    rng = np.random.default_rng(seed)
    vertices = rng.uniform(0, 100, (9, 2))
    pairs = [(k, (k + 1) % 9) for k in range(8)] + [tuple(rng.choice(9, 2, replace=False)) for _ in range(5)]
    edges = [Edge(int(a), int(b), 2.0, rng.uniform(0.2, 1), rng.random() < 0.3) for a, b in pairs]
    seconds = np.where(np.eye(9), 0, np.inf)
    for edge in edges:
        for a, b in [edge[:2], edge[1::-1]][: 2 - edge.one_way]:
            seconds[a, b] = min(seconds[a, b], math.dist(vertices[a], vertices[b]) / min(edge.speed, BASE.max_speed))
    for via in range(9):
        seconds = np.minimum(seconds, seconds[:, via, None] + seconds[via])
    start, goal = rng.choice(9, 2, replace=False)
    planner = GraphPlanner(Graph(vertices, edges), BASE, 3.0)
    off = distance_to_segments(vertices[[start, goal], None], planner.graph.segments)
    assume(np.all((off < 1e-9) | (off > 0.1)))  # no other edge happens to pass by
    policy = planner.policy(tuple(vertices[goal]))
    assert policy.seconds[:9] == pytest.approx(seconds[:, goal], abs=1e-6)
    if np.isinf(seconds[start, goal]):
        with pytest.raises(Unreachable, match="no route"):
            planner.route(policy, tuple(vertices[start]))
    else:
        legs = planner.route(policy, tuple(vertices[start])).legs
        assert sum(leg.length / min(leg.speed, BASE.max_speed) for leg in legs) == pytest.approx(seconds[start, goal])


def test_start_and_goal_are_projected_and_a_one_way_edge_is_not_driven_backwards():
    square = np.array([(0, 0), (10, 0), (10, 10), (0, 10.0)])
    planner = GraphPlanner(Graph(square, [Edge(k, (k + 1) % 4, one_way=True) for k in range(4)]), BASE, 3.0)
    assert [leg.end for leg in planner.route(planner.policy((7, -2)), (3, 1)).legs] == [(3, 0), (7, 0), (7, -2)]
    assert planner.route(planner.policy((3, 0)), (7, 0)).length == pytest.approx(36)


@pytest.mark.parametrize(
    ("goal", "said"), [((40, 6), "more than 3 m from any edge"), ((4.55, 2.5), "too near a wall"), ((12.2, 8), "wall")]
)
def test_an_unreachable_goal_is_refused_with_the_reason(goal, said):
    with pytest.raises(Unreachable, match=said):
        GraphPlanner(office.graph(), BASE, 3.0, StaticLayer(office.grid())).policy(goal)


def test_places_and_rides_are_found_across_floors():
    def floor(name, *elevators):
        edges = [Edge(0, 1, elevator=elevator) for elevator in elevators]
        return Graph(np.eye(2), edges, {"hall": Pose(), f"room {name}": Pose()}, name)

    floors = {"1": floor("1", "a"), "2": floor("2", "a", "b"), "3": floor("3", "b"), "4": floor("4")}
    assert [find_place(floors, "1", name).floor for name in ("hall", "3/hall", "room 2")] == ["1", "3", "2"]
    assert rides(floors, "1", "3") == [("a", "2"), ("b", "3")]
    with pytest.raises(Unreachable, match="no elevator"):
        rides(floors, "1", "4")
    with pytest.raises(Unreachable, match="Did you mean hall"):
        find_place(floors, "1", "hal")


@given(st.floats(0, 5), st.floats(0, 0.5))
def test_the_robot_can_brake_from_the_safe_speed(distance, final):
    velocity = Velocity(safe_speed(distance, BASE, final))
    driven = velocity.x * BASE.reaction_time * (velocity.x > final)
    while velocity.x > final + 1e-9:
        before, velocity = velocity, limited(velocity, Velocity(final), 0.01, BASE)
        assert before.x - velocity.x <= BASE.deceleration * 0.01 + 1e-12
        driven += velocity.x * 0.01
    assert driven <= distance + 1e-4


def open_planner(grid, keepout=None, **base):
    parameters, static = NavigatorParameters(base=BaseParameters(**base)), StaticLayer(grid, keepout)
    navigator = Navigator({}, parameters)
    navigator.configure(derived_floor(static, parameters), parameters, static)
    return navigator.planner


def route_between(planner, start, goal):
    return planner.route(planner.policy(goal), start)


def test_derived_routes_fit_and_are_nearly_as_short_as_a_search_of_the_grid_finds():
    planner, floor, rng, ratios = open_planner(office.grid()), Floor(office.grid()), np.random.default_rng(0), []
    for first, last in rng.choice(floor.largest_part(floor.room >= 0.39), (20, 2)):
        route = route_between(planner, *map(tuple, floor.places[[first, last]].tolist()))
        places = route.points(np.arange(0, route.length, 0.05))
        assert distance_to_segments(places[:, None], office.walls().segments).min() > 0.3
        ratios.append(route.length / floor.shortest(floor.room >= 0.35, first, last)[0])
    assert np.median(ratios) < 1.1 and max(ratios) < 1.5


def test_an_empty_hall_is_crossed_straight_to_any_free_place_and_to_no_other():
    planner = open_planner(walled(Box(0, 0, 30, 20), Box(24, 8, 27, 11)).walls.rasterize(margin=0.2))
    assert route_between(planner, (2, 9), (15, 1)).length == pytest.approx(math.hypot(13, 8), abs=0.05)
    for goal, said in (((15, 0.2), "too near a wall"), ((40, 5), "free space"), ((25.5, 9.5), "no passage")):
        with pytest.raises(Unreachable, match=said):
            route_between(planner, (2, 9), goal)


def test_the_footprint_decides_which_doorway_fits():
    grid, slim = two_rooms(0.6).walls.rasterize(margin=0.2), "[[0.4, 0.17], [0.4, -0.17], [-0.2, -0.17], [-0.2, 0.17]]"
    assert route_between(open_planner(grid, footprint=slim, robot_radius=0.45), (2, 2), (6, 2)).length < 4.5
    with pytest.raises(Unreachable, match=r"no passage of 0\.70 m"):
        route_between(open_planner(grid), (2, 2), (6, 2))


def test_a_map_with_walls_and_no_free_cell_has_routes():
    grid = office.grid()
    bare = dataclasses.replace(grid, cells=np.where(grid.cells == FREE, np.int8(UNKNOWN), grid.cells))
    assert route_between(open_planner(bare), (9, 6), (13, 6)).length == pytest.approx(4, abs=0.1)


def test_a_keep_out_zone_refuses_goals_and_shuts_a_written_edge_that_it_spans():
    square = Graph(np.array([(1, 1), (9, 1), (9, 7), (1, 7.0)]), [Edge(k, (k + 1) % 4, 2.0) for k in range(4)])
    beside, across = (GraphPlanner(square, BASE, 3.0, StaticLayer(None, mask(Box(4, 0, 5, top)))) for top in (1.0, 2.0))
    assert [route_between(one, (1, 1), (9, 1)).length for one in (beside, across)] == pytest.approx([8, 20])
    with pytest.raises(Unreachable, match="keep-out zone"):
        across.policy((5.2, 1))
