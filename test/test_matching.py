import numpy as np
import pytest

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.matching import GRADIENT, INFORMATION, LOG_LIKELIHOOD, GridMatcher, LineMatcher
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.points import Points
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import Laser

from support.drives import points_at

TRUTH = Pose(11.02, 3.51, 2.3)
TURN = Pose(4.0, -7.0, 0.7)


def turned_grid():
    grid = office.grid()
    return GridMatcher(Surfaces(OccupancyGrid(grid.cells, grid.resolution, TURN @ grid.origin))), TURN @ TRUTH


@pytest.fixture(params=["grid", "turned grid", "lines"])
def case(request, surfaces):
    if request.param == "turned grid":
        return turned_grid()
    return (GridMatcher(surfaces) if request.param == "grid" else LineMatcher(office.walls())), TRUTH


def terms(matcher, pose, points, blur=(0.0, 0.0)):
    return matcher.match(np.array([pose], float), np.array([blur]), points)[0]


@pytest.mark.parametrize("blur", [(0.0, 0.0), (0.04, 0.001)])
def test_the_gradient_is_the_numerical_one(case, blur):
    matcher, truth = case
    points, rng = points_at(TRUTH).thinned(0.1, 80), np.random.default_rng(0)
    for pose in truth + rng.normal(0, 0.04, (10, 3)):
        values = [
            [terms(matcher, pose + sign * step, points, blur)[LOG_LIKELIHOOD] for sign in (1, -1)]
            for step in 1e-8 * np.eye(3)
        ]
        assert terms(matcher, pose, points, blur)[GRADIENT] == pytest.approx(
            np.array(values) @ (1, -1) / 2e-8, rel=1e-3, abs=1e-3
        )


def test_the_information_is_the_curvature_at_a_perfect_fit():
    matcher, points = LineMatcher(office.walls()), points_at(TRUTH, laser=Laser(sigma=0.0)).thinned(0.1, 80)
    slopes = [[terms(matcher, TRUTH + sign * step, points)[GRADIENT] for sign in (1, -1)] for step in 1e-6 * np.eye(3)]
    curvature = np.array([(before - after) / 2e-6 for after, before in slopes])
    assert terms(matcher, TRUTH, points)[INFORMATION] == pytest.approx(curvature[np.triu_indices(3)], rel=0.01, abs=5)


def test_the_truth_beats_its_neighbours(case):
    matcher, truth = case
    points = points_at(TRUTH)
    others = [
        terms(matcher, truth + step, points)[LOG_LIKELIHOOD] for step in 0.04 * np.vstack([np.eye(3), -np.eye(3)])
    ]
    assert terms(matcher, truth, points)[LOG_LIKELIHOOD] > max(others)


def one_point(x, y, normal=(-1.0, 0.0), walls=((2, -5, 2, 5),)):
    return terms(LineMatcher(VectorMap(np.array(walls))), Pose(), Points(np.array([[x, y, *normal]])))


def test_the_distance_is_perpendicular_and_not_along_the_ray():
    assert one_point(1.99, 0.0)[LOG_LIKELIHOOD] == pytest.approx(one_point(1.99, 2.0)[LOG_LIKELIHOOD], rel=0.1)


def test_a_point_with_the_wrong_normal_pulls_at_nothing():
    assert one_point(1.98, 0.0)[GRADIENT][0] > 0
    assert not one_point(1.98, 0.0, normal=(-0.6, 0.8))[GRADIENT].any()


def test_a_hidden_wall_explains_nothing_and_short_readings_cost_less():
    behind = one_point(3.0, 0.0, walls=((2, -5, 2, 5), (3, -5, 3, 5)))[LOG_LIKELIHOOD]
    assert behind < one_point(1.0, 0.0)[LOG_LIKELIHOOD] < one_point(2.0, 0.0)[LOG_LIKELIHOOD] == 0
