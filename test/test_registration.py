"""The one matcher, its targets and the ray caster, against closed forms, brute force and known poses."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models.beam import BeamModel, Condition, Counts
from estimator_nodes.maps._raycast_kernel import Ending, RayCaster
from estimator_nodes.maps.loading import as_grid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.points import Points
from estimator_nodes.registration._submap_kernel import Submap
from estimator_nodes.registration.least_squares import Residuals, gauss_newton_step
from estimator_nodes.registration.map_target import MapTarget
from estimator_nodes.registration.matcher import SCAN_SHARES, Features, match, match_modes, residuals
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser
from estimator_nodes.simulation.world import Box, Person, World

from support.drives import points_at

seeded = settings(max_examples=20, derandomize=True, deadline=None)
seeds = given(st.integers(0, 2**31))
HERE, SHARES, WIDE = Pose(11, 3.5, 0.5), Condition().shares, np.diag([0.2, 0.2, 0.1]) ** 2
CORRIDOR = [[-20, 1, 20, 1], [-20, -1, 20, -1.0]]


@pytest.fixture(scope="module")
def target():
    return MapTarget(Surfaces(office.grid()))


def scan_at(*arguments, **options):
    return Features(points_at(*arguments, **options))


@seeded
@seeds
def test_a_match_finds_the_pose(target, seed):
    guess = HERE @ Pose(*np.random.default_rng(seed).uniform(-1, 1, 3) * (0.15, 0.15, 0.06))
    assert match(target, scan_at(HERE, seed=seed), guess, WIDE, SHARES).pose == pytest.approx(HERE, abs=0.015)


def test_the_jacobians_are_the_numerical_ones_and_make_up_the_information():
    scan = scan_at(HERE).only_flat()
    reference, at = Submap.of(scan), np.array([0.002, -0.001, 0.0005])
    _, jacobian, _, weights = residuals(reference, scan, Pose(*at), SCAN_SHARES)
    for k, step in enumerate(1e-6 * np.eye(3)):
        after, before = (residuals(reference, scan, Pose(*(at + sign * step)), SCAN_SHARES)[2] for sign in (1, -1))
        assert jacobian[:, k] == pytest.approx((after - before) / 2e-6, abs=0.01)
    found = match(reference, scan, Pose(*at), 1e-12 * np.eye(3), SCAN_SHARES)
    assert found.information == pytest.approx((jacobian.T * weights) @ jacobian, rel=1e-3)


@seeded
@seeds
def test_a_common_error_and_tempering_are_their_closed_forms(target, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(0, 0.02, (3, 3))
    prior, novelty = root @ root.T + 1e-6 * np.eye(3), rng.uniform(0, 0.6)
    found = match(target, scan_at(HERE), HERE, prior, SHARES)
    widened = np.linalg.inv(found.information) + np.diag([0.01, 0.01, 0.01 / 16])
    assert found.with_common_error(0.01).information == pytest.approx(np.linalg.inv(widened), rel=1e-6)
    ratios = eigh(found.information, np.linalg.inv(prior), eigvals_only=True)
    kept = eigh(found.tempered(novelty, 0.7).information, np.linalg.inv(prior), eigvals_only=True)
    assert kept == pytest.approx(np.maximum(novelty * ratios, 0.7 * ratios - 1), rel=1e-5)


@pytest.mark.parametrize("angle", [0.0, 0.3, math.pi / 4])
def test_the_steps_of_a_grid_say_nothing_about_the_way_along_a_corridor(angle):
    pose = Pose(0, 0, angle)
    walls = VectorMap(pose.apply(np.reshape(CORRIDOR, (4, 2))).reshape(2, 4))
    found = match(MapTarget(Surfaces(as_grid(walls))), scan_at(pose, World(walls), HOKUYO_URG), pose, WIDE, SHARES)
    along, across = Pose(yaw=angle).apply(np.eye(2))
    assert found.degenerate
    assert along @ found.covariance[:2, :2] @ along > 0.199**2
    assert across @ found.covariance[:2, :2] @ across < 0.02**2


def test_a_wide_prior_has_a_mode_at_each_of_two_like_places():
    walls = VectorMap(np.array([*CORRIDOR, *(side for x in (2, 3) for side in Box(x, 0.6, x + 0.2, 1).outline())]))
    today = World(VectorMap(np.array([*CORRIDOR, *Box(2, 0.6, 2.2, 1).outline()])))
    prior, scan = np.diag([0.8, 0.02, 0.01]) ** 2, scan_at(Pose(), today, HOKUYO_URG)
    modes = match_modes(MapTarget(Surfaces(as_grid(walls))), scan, Pose(0.5), prior, SHARES, every=True)
    assert sorted(mode.pose.x for mode in modes[:2]) == pytest.approx([0, 1], abs=0.06)


def test_more_beams_on_the_same_walls_are_no_more_evidence():
    few, many = (scan_at(HERE, laser=Laser(beams)) for beams in (361, 1441))
    assert many.weight == pytest.approx(few.weight, rel=0.2)
    assert many.thinned().table()["weight"].sum() == pytest.approx(many.weight)


def test_two_halves_of_a_view_are_worth_the_whole():
    settled, counts = Condition(0.3), Counts(on=6, near=1, short=2, through=1)
    half, first = settled.after(counts, 0.5)
    assert first + half.after(counts, 0.5)[1] == pytest.approx(settled.after(counts, 1.0)[1], abs=0.15)
    assert settled.after(counts, 0.0)[1] == pytest.approx(0)


def test_a_submap_marks_who_walks_and_knows_when_the_robot_was_carried():
    submap, pose = Submap(), Pose(12, 6, math.pi)
    submap.insert(scan_at(pose), Pose(), 0.0, 0.0)
    scan = scan_at(pose, World(office.walls(), people=[Person((10.5, 6), (10.5, 6))]))
    submap.mark_moving(scan, Pose())
    samples = scan.table()
    assert list(samples["moving"] > 0) == list(np.hypot(samples["x"] - 1.5, samples["y"]) < 0.4)
    assert submap.compare(scan, Pose())[1] == 0
    confirmed, contradicted = submap.compare(scan_at(HERE), Pose())
    assert contradicted > 3 * confirmed


@seeded
@seeds
def test_the_ray_caster_crosses_a_wall_where_the_geometry_does(seed):
    rng, wall = np.random.default_rng(seed), Pose(3, 0, np.random.default_rng(seed).uniform(-0.6, 0.6))
    walls = VectorMap(np.array([wall.apply(np.array([[0, -9], [0, 9]])).ravel(), *Box(-9, -9, 9, 9).outline()]))
    ends = np.column_stack([rng.uniform(1, 6, 200), rng.uniform(-2, 2, 200), np.zeros((200, 2))])
    endings, behind = RayCaster(Surfaces(as_grid(walls))).endings(Pose(), Points(ends), (0.1, 0)), wall.inverse()
    depth = behind.apply(ends[:, :2])[:, 0]
    assert set(endings[depth > 0.35]) == {Ending.THROUGH}
    assert set(endings[depth < -0.2]) == {Ending.SHORT}
    assert set(endings[np.abs(depth) < 0.04]) <= {Ending.ON_WALL}


def test_a_surface_that_is_seen_through_costs_its_own_length_and_a_door_nothing():
    room, pane = [*Box(-1, -3, 6, 3).outline()], (2, -1, 2, 1)
    surfaces, scan = (
        Surfaces(as_grid(VectorMap(np.array([*room, pane])))),
        scan_at(Pose(), World(VectorMap(np.array(room)))),
    )
    on, _, _, through, *_ = BeamModel(MapTarget(surfaces)).count(scan, Pose())
    assert through == pytest.approx(2 / 0.6, rel=0.25) and on + through == pytest.approx(scan.weight, rel=0.05)
    surfaces.mark_swings(np.array([[2, 0, 1.2]]))
    assert BeamModel(MapTarget(surfaces)).count(scan, Pose()).through == 0


def test_a_robust_step_finds_the_line_that_the_inliers_give():
    rng = np.random.default_rng(0)
    design = np.column_stack([rng.uniform(0, 1, 60), np.ones(60)])
    values = design @ (0.01, -0.005) + rng.normal(0, 0.002, 60) + np.r_[np.zeros(50), rng.uniform(0.1, 1, 10)]
    expected = np.linalg.lstsq(design[:50], values[:50], rcond=None)[0]
    assert gauss_newton_step([Residuals(design, -values, 0.01, (0.8, 0.0))]) == pytest.approx(expected, abs=1e-4)
