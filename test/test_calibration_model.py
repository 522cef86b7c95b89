"""The parts of the set-up checks, against closed forms and motions that are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from estimator_nodes.calibration.findings import Claim, judge
from estimator_nodes.calibration.fit import Setup, _model, fit, unknown
from estimator_nodes.calibration.laser_odometry import LaserOdometry
from estimator_nodes.calibration.scan_pair import flat_features, match_pair
from estimator_nodes.calibration.trail import Trail, step_of, twists
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.registration._submap_kernel import Submap
from estimator_nodes.simulation.sensors import HOKUYO_URG
from estimator_nodes.simulation.world import World

from support.drives import points_at

seeds = given(st.integers(0, 2**31))


@seeds
def test_a_twist_and_its_step_are_the_matrix_exponentials(seed):
    x, y, yaw = twist = np.random.default_rng(seed).uniform(-0.5, 0.5, 3)
    matrix = expm(np.array([[0, -yaw, x], [yaw, 0, y], [0, 0, 0]]))
    assert step_of(*twist) == pytest.approx((*matrix[:2, 2], yaw), abs=1e-4)
    assert twists(np.array([step_of(*twist)]))[0] == pytest.approx(twist)


@seeds
def test_the_models_derivative_is_the_numerical_one(seed):
    rng = np.random.default_rng(seed)
    now, laser, by_time = rng.normal(0, 1, 7), rng.normal(0, 1, (5, 3)), np.zeros((5, 3))
    for k, step in enumerate(1e-6 * np.eye(7)[:6]):
        change = (_model(now + step, laser, by_time)[0] - _model(now - step, laser, by_time)[0]) / 2e-6
        assert _model(now, laser, by_time)[1][:, :, k] == pytest.approx(laser @ change.T, abs=1e-6)


@settings(max_examples=15)
@seeds
def test_two_scans_show_the_step_between_them(seed):
    step, pose = Pose(*np.random.default_rng(seed).uniform(-0.12, 0.12, 3)), Pose(11, 3.5, 0.5)
    first, second = flat_features(points_at(pose)), flat_features(points_at(pose @ step, seed=1))
    assert match_pair(Submap.of(first), second, Pose(), (0.15, 0.12)).step == pytest.approx(step, abs=0.01)


def test_two_scans_of_a_bare_corridor_say_nothing_about_the_way_along_it():
    world = World(VectorMap(np.array([[-20, 1, 20, 1], [-20, -1, 20, -1.0]])))
    first, second = (flat_features(points_at(Pose(x), world, HOKUYO_URG, k)) for k, x in enumerate((0, 0.2)))
    along, across, _ = match_pair(Submap.of(first), second, Pose(), (0.2, 0.1)).covariance.diagonal()
    assert along > 1 and across < 0.1


@settings(max_examples=10)
@seeds
def test_exact_pairs_give_back_the_set_up(seed):
    rng = np.random.default_rng(seed)
    truth = Setup(*rng.uniform((-0.4, -0.4, -3, 0.8, 0.8, -0.02, -0.08), (0.4, 0.4, 3, 1.2, 1.2, 0.02, 0.08)))
    trail, odometry, poses = Trail(2000), Pose(), [Pose()]
    for k in range(1200):
        trail.add(k / 20, odometry)
        forward, turn = 0.025 * max(np.sin(k / 37), 0), 0.04 * np.sin(k / 11) * (np.cos(k / 53) > 0)
        poses.append(poses[-1] @ step_of(forward, 0, turn))
        odometry @= step_of(truth.distance_scale * forward, 0, truth.turn_scale * turn + truth.pull * forward)
    pairs = []
    for k in range(10, 1180, 8):
        step = (poses[k] @ Pose(*truth[:3])).step_to(poses[k + 8] @ Pose(*truth[:3]))
        stamps = k / 20 - truth.middle, (k + 8) / 20 - truth.middle
        pairs.append(np.concatenate([stamps, (0, 0), step, np.zeros(3), 1e-6 * np.eye(3).ravel()]))
    fitted = unknown(Setup(), False)
    for _ in range(2):
        fitted = fit(pairs, trail, Setup(), fitted)
    assert fitted.value == pytest.approx(truth, abs=0.005)
    assert not fitted.flipped


def test_the_lasers_odometry_does_not_follow_a_wall_that_jumps():
    """As the floor seems to, for a laser that pitches."""
    sides = [[-5, 1, 2, 1], [-5, -1, 2, -1], [1.5, 1, 1.5, 0.8], [2.5, -2, 2.5, -1.2]]
    own = LaserOdometry()
    for k in range(12):
        floor = 4 + 0.4 * (k % 4 == 3)
        world = World(VectorMap(np.array([*sides, [floor, -1.2, floor, 1.2]])))
        own.update(0.2 * k, points_at(Pose(0.05 * k), world, seed=k), 0.0, Pose())
        assert own.pose == pytest.approx((0.05 * k, 0, 0), abs=0.06)


@pytest.mark.parametrize(("sideways", "codes"), [(1, []), (3, ["mount"])])
def test_one_pair_among_blind_ones_does_not_turn_the_laser(sideways, codes):
    trail = Trail(1000)
    for k in range(100):
        trail.add(k / 10, Pose(0.08 * k))
    blind, sharp = np.diag([1e4, 1e4, 1e-5]).ravel(), np.diag([1e-4, 1e-4, 1e-5]).ravel()
    pairs = [np.r_[k, k + 0.5, 0, 0, 0, 0.4, 0, 0, 0, 0, sharp if k <= sideways else blind] for k in range(1, 6)]
    fitted = fit(pairs, trail, Setup(), unknown(Setup(), False))
    found = judge(Claim("laser", "base", Setup(), 0.0, False, 0.02), fitted)
    assert [finding.code for finding in found] == codes
