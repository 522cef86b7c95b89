from functools import partial

import numpy as np
import pytest

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models.matching import GRADIENT, INFORMATION, LOG_LIKELIHOOD, GridMatcher, LineMatcher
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


def plain_log_likelihood(matcher, surfaces, at, pose, points, blur):
    """Point by point in double precision, each with the surface that it has at the pose `at`."""
    sigma2, bearing2, weight, short, beyond, gate, _ = matcher._model(points)
    at, pose, total = Pose(*at), Pose(*pose), 0.0
    for xy, normal in zip(points.xy, points.normals, strict=True):
        normal, sensor = Pose(yaw=at.yaw).apply(normal), at.apply(np.array(points.origin))
        if surfaces is None:
            walls, eye = office.walls(), np.round(sensor, 1)
            starts, seen = walls.visible_from(*eye, 24)
            wall = seen[np.searchsorted(starts, np.arctan2(*(at.apply(xy) - eye)[::-1])) - 1]
            start, end = walls.segments[wall].reshape(2, 2)
            across = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)
            across *= np.sign(across @ (eye - start))
            distance, matched = across @ (pose.apply(xy) - start), not normal.any() or across @ normal >= gate
        else:
            grid = surfaces.grid
            column, row = grid.to_cells(at.apply(xy)).astype(int)
            if (index := surfaces.nearest[row, column]) < 0:
                total += beyond
                continue
            x, y, *across, side = surfaces.pieces[index].astype(float)
            across = Pose(yaw=grid.origin.yaw).apply(np.array(across))
            facing, offset = across @ normal, pose.apply(xy) - grid.origin.apply(np.array([x, y]) * grid.resolution)
            if facing and (abs(facing) < gate or facing * side < 0):
                total += short if abs(facing) < gate else beyond
                continue
            across = across if across.any() else normal
            along = np.array([-across[1], across[0]])
            offset -= along * np.clip(offset @ along, -grid.resolution, grid.resolution)
            outward = normal if normal.any() else sensor - at.apply(xy)
            distance, matched = np.linalg.norm(offset) * np.sign(offset @ outward), True
        ceiling, variance = short if distance >= 0 else beyond, sigma2 + blur[0] + (bearing2 + blur[1]) * xy @ xy
        total += ceiling * distance**2 / (2 * variance * ceiling + distance**2) if matched else ceiling
    return -weight * total


@pytest.mark.parametrize("blur", [(0.0, 0.0), (0.04, 0.001)])
def test_the_likelihood_is_the_plain_one_and_the_gradient_the_numerical_one(case, blur):
    matcher, truth = case
    points, rng = points_at(TRUTH).thinned(0.03, 150), np.random.default_rng(0)
    assert len(points) > 128  # more than one block
    plain = partial(plain_log_likelihood, matcher, getattr(matcher, "_surfaces", None), points=points, blur=blur)
    poses = truth + rng.normal(0, 0.04, (4, 3))
    for pose, found in zip(poses, matcher.match(poses, np.tile(blur, (4, 1)), points), strict=True):
        slopes = [(plain(pose, pose + step) - plain(pose, pose - step)) / 2e-7 for step in 1e-7 * np.eye(3)]
        assert found[LOG_LIKELIHOOD] == pytest.approx(plain(pose, pose), rel=1e-4)
        assert found[GRADIENT] == pytest.approx(slopes, rel=2e-3, abs=0.02)


def test_the_information_is_the_curvature_at_a_perfect_fit():
    matcher, points = LineMatcher(office.walls()), points_at(TRUTH, laser=Laser(sigma=0.0)).thinned(0.1, 80)
    slopes = [[terms(matcher, TRUTH + sign * step, points)[GRADIENT] for sign in (1, -1)] for step in 1e-4 * np.eye(3)]
    curvature = np.array([(before - after) / 2e-4 for after, before in slopes])
    assert terms(matcher, TRUTH, points)[INFORMATION] == pytest.approx(curvature[np.triu_indices(3)], rel=0.01, abs=20)


@pytest.mark.parametrize("pose", [(np.nan, 0, 0), (1e30, -1e30, 0), (-3, 2, np.inf)])
def test_a_pose_far_off_the_map_matches_nothing_and_reads_no_wild_memory(surfaces, pose):
    assert not terms(GridMatcher(surfaces), pose, points_at(TRUTH))[LOG_LIKELIHOOD] > -50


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


def test_the_far_face_of_a_hollow_wall_pulls_at_nothing():
    cells = np.zeros((40, 40), np.int8)
    cells[:, [20, 22]] = 100
    matcher = GridMatcher(Surfaces(OccupancyGrid(cells, 0.1)))
    near, far = (terms(matcher, Pose(0, 2, 0), Points(np.array([[x, 0, -1.0, 0]])))[GRADIENT][0] for x in (2.02, 2.22))
    assert near > 0 == far
