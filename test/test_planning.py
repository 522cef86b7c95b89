"""The policy, open path lengths and speed limits, each against an independent answer."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.avoidance import HORIZON, TURNS, Surroundings
from estimator_nodes.navigation.floors import find_place, rides
from estimator_nodes.navigation.motion import Velocity, limited, safe_speed
from estimator_nodes.navigation.obstacles import Obstacles
from estimator_nodes.navigation.planner import Planner, Unreachable
from estimator_nodes.navigation.settings import BaseParameters
from estimator_nodes.perception.points import Points
from estimator_nodes.simulation import office

BASE = BaseParameters()
ANYWHERE = np.array([[0, 0, 0, 0, 100.0]])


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
    planner = Planner(Graph(vertices, edges), BASE, 3.0)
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
    planner = Planner(Graph(square, [Edge(k, (k + 1) % 4, one_way=True) for k in range(4)]), BASE, 3.0)
    assert [leg.end for leg in planner.route(planner.policy((7, -2)), (3, 1)).legs] == [(3, 0), (7, 0), (7, -2)]
    assert planner.route(planner.policy((3, 0)), (7, 0)).length == pytest.approx(36)


@pytest.mark.parametrize(
    ("goal", "said"), [((40, 6), "more than 3 m from any edge"), ((4.55, 2.5), "too near a wall"), ((12.2, 8), "wall")]
)
def test_an_unreachable_goal_is_refused_with_the_reason(goal, said):
    with pytest.raises(Unreachable, match=said):
        Planner(office.graph(), BASE, 3.0, office.grid()).policy(goal)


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


@given(st.integers(0, 10_000))
def test_open_lengths_equal_a_slow_walk(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-3, 3, (25, 2))
    points, corridors = points[np.hypot(*points.T) > 0.35], np.array([[-1, 0.2, 1, 0, 0.5], [1, 0, 1, 4, 0.3]])
    around, bearings = Surroundings(points, corridors, 0.35), rng.uniform(-4, 4, 8)
    for bearing, (obstacle, side) in zip(bearings, around.open_lengths(bearings), strict=True):
        walk = np.arange(0, HORIZON, 0.002)
        places = walk[:, None, None] * (math.cos(bearing), math.sin(bearing))
        hits = np.linalg.norm(places - points, axis=2).min(axis=1) < 0.35
        leaves = (distance_to_segments(places, corridors[:, :4]) > corridors[:, 4] + 0.003).all(axis=1)
        assert obstacle == pytest.approx(walk[hits].min(initial=HORIZON), abs=0.003)
        assert walk[leaves].min(initial=HORIZON) - 0.06 <= side


def test_the_best_direction_is_that_of_equation_9_and_what_is_behind_does_not_count():
    around = Surroundings(np.array([[1.0, 0.1], [-0.4, 0.0]]), ANYWHERE, 0.3)
    bearing, lengths = around.best_direction(0.0, 2.0)
    assert bearing == pytest.approx(math.atan2(0.1, 1) - math.asin(0.3 / math.hypot(1, 0.1)), abs=0.06)
    assert lengths[TURNS == 0] == pytest.approx(1 - math.sqrt(0.08))


def test_the_way_round_takes_the_only_gap():
    wall = np.stack([np.full(40, 0.8), np.linspace(-1, 0.1, 40)], axis=1)
    assert Surroundings(wall, np.array([[-1, 0, 5, 0, 0.65]]), 0.35).way_round((0, 0), (2.5, 0), 0.75)[1] > 0.4


@given(st.floats(0, 5), st.floats(0, 0.5))
def test_the_robot_can_brake_from_the_safe_speed(distance, final):
    velocity = Velocity(safe_speed(distance, BASE, final))
    driven = velocity.x * BASE.reaction_time * (velocity.x > final)
    while velocity.x > final + 1e-9:
        before, velocity = velocity, limited(velocity, Velocity(final), 0.01, BASE)
        assert before.x - velocity.x <= BASE.deceleration * 0.01 + 1e-12
        driven += velocity.x * 0.01
    assert driven <= distance + 1e-4


def test_the_camera_remembers_a_table_but_neither_a_person_who_left_nor_what_it_sees_gone():
    obstacles, nothing = Obstacles(), np.empty((0, 2))
    obstacles.set_view(np.array([(1, 0.5), (1, -0.5), (3, -1.5), (3, 1.5)]))
    obstacles.add_scan(0.0, Pose(), Points(np.array([[1.5, -0.5, 0, 0]])))
    obstacles.add_camera(Pose(), np.array([(1.5, 0.5), (1.45, -0.5), (2.9, 0)]), False)
    obstacles.add_scan(1.0, Pose(1.0), Points(np.array([[9.0, 0, 0, 0]])))
    obstacles.add_camera(Pose(1.0), nothing, False)
    assert obstacles.points() == pytest.approx(np.array([(1.5, 0.5)]))
    assert obstacles.has_missed(np.array([(2.0, 0.0), (1.0, 1.5)])).tolist() == [False, True]


def test_a_leg_beside_the_cameras_view_gets_room_for_its_body_and_a_wall_does_not():
    obstacles = Obstacles()
    obstacles.set_view(np.array([(1, 0.5), (1, -0.5), (3, -1.5), (3, 1.5)]))
    leg, wall = [(x, -0.6, 0, 0) for x in (-0.03, 0, 0.03)], [(x, 0.6, 0, 0) for x in np.linspace(1, -1, 41)]
    obstacles.add_scan(0.0, Pose(), Points(np.array(leg + wall)))
    sides = obstacles.points()[:, 1]
    assert (sides[sides < 0].max(), sides[sides > 0].min()) == pytest.approx((-0.53, 0.6), abs=1e-3)


def test_a_remembered_table_stays_put_on_the_map_as_odometry_drifts_but_ignores_a_jump():
    obstacles = Obstacles()
    obstacles.add_camera(Pose(), np.array([(1.5, 0.5)]), False)
    for share in np.linspace(0, 1, 10):
        obstacles.follow(drifted := Pose(0.2 * share, -0.1 * share, 0.1 * share), Pose(share))
    assert drifted.apply(before := obstacles.points()) == pytest.approx(np.array([(1.5, 0.5)]))
    obstacles.follow(Pose(7, 3, 1), Pose(1))
    assert np.array_equal(obstacles.points(), before)
