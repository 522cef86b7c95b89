"""The parts of `auto`, against textbook formulas and numerical derivatives."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.auto._kalman_kernel import Kalman, carry, separation
from estimator_nodes.localization.auto.chart import Chart
from estimator_nodes.localization.auto.evidence import Condition, Counts
from estimator_nodes.localization.auto.mixture import split
from estimator_nodes.localization.auto.view import look_at
from estimator_nodes.maps.loading import as_grid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser
from estimator_nodes.simulation.world import World

from support.drives import points_at

seeded = settings(max_examples=25, derandomize=True, deadline=None)
seeds = given(st.integers(0, 2**31))


def positive(rng, size, scale=0.1):
    root = rng.normal(0, scale, (size, size))
    return root @ root.T + 1e-4 * np.eye(size)


def any_state(rng):
    return np.vstack([positive(rng, 12), rng.normal(0, 0.3, 12)])


def derivative(function, at):
    return np.column_stack([(function(at + step) - function(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))])


def pose_in(mean):
    return np.array(Pose(*mean[:3]) @ Pose(*mean[3:6]))


@seeded
@seeds
def test_prediction_carries_the_covariance_by_its_own_derivative(seed):
    rng = np.random.default_rng(seed)
    state, step, biased = any_state(rng), tuple(rng.normal(0, 0.2, 3)), tuple(rng.normal(0, 0.2, 3))

    def predicted(mean):
        kalman = Kalman.of(np.vstack([state[:12], mean]))
        kalman.predict((step, (0, 0, 0), biased))
        return kalman.rows()

    jacobian = derivative(lambda mean: predicted(mean)[12], state[12])
    assert predicted(state[12])[:12] == pytest.approx(jacobian @ state[:12] @ jacobian.T, abs=1e-7)


@seeded
@seeds
def test_correction_is_the_information_filters(seed):
    rng = np.random.default_rng(seed)
    state, terms = any_state(rng), np.vstack([positive(rng, 3, 10), rng.normal(0, 3, 3)])
    jacobian = derivative(pose_in, state[12])
    covariance = np.linalg.inv(np.linalg.inv(state[:12]) + jacobian.T @ terms[:3] @ jacobian)
    expected = np.vstack([covariance, state[12] + covariance @ jacobian.T @ terms[3]])
    kalman = Kalman.of(state)
    kalman.correct(None, terms)
    assert kalman.rows() == pytest.approx(expected, abs=1e-6)


@seeded
@seeds
def test_a_new_anchor_keeps_the_pose_and_its_covariance(seed):
    kalman = Kalman.of(any_state(np.random.default_rng(seed)))
    pose, covariance = kalman.pose()
    kalman.anchor((0, 0, 0), 0)
    assert kalman.pose()[0] == pytest.approx(pose)
    assert kalman.pose()[1] == pytest.approx(covariance)


@seeded
@seeds
def test_merged_filters_have_the_moments_of_their_mixture(seed):
    rng = np.random.default_rng(seed)
    states, shares = np.array([any_state(rng) for _ in range(3)]), rng.dirichlet([1, 1, 1])
    merged = Kalman.merged([Kalman.of(state) for state in states], tuple(shares)).rows()
    between = np.cov(states[:, 12].T, aweights=shares, ddof=0)
    assert merged[12] == pytest.approx(shares @ states[:, 12])
    assert merged[:12] == pytest.approx(np.tensordot(shares, states[:, :12], 1) + between)


@seeded
@seeds
def test_a_step_carries_a_place_by_its_own_derivative(seed):
    rng = np.random.default_rng(seed)
    both, covariance = rng.normal(0, 0.3, 6), np.zeros((6, 6))
    covariance[:3, :3], covariance[3:, 3:] = positive(rng, 3), positive(rng, 3)
    pose, carried = carry(both[:3], covariance[:3, :3], both[3:], covariance[3:, 3:])
    jacobian = derivative(pose_in, both)
    assert pose == pytest.approx(pose_in(both))
    assert carried == pytest.approx(jacobian @ covariance @ jacobian.T, abs=1e-7)


@seeded
@seeds
def test_the_density_between_two_poses_is_the_gaussians(seed):
    rng = np.random.default_rng(seed)
    (first, second), covariance = rng.normal(0, 0.3, (2, 3)), positive(rng, 3)
    expected = multivariate_normal(first, covariance).logpdf(second)
    assert separation(first, second + (0, 0, math.tau), covariance)[1] == pytest.approx(expected)


@seeded
@seeds
def test_the_parts_of_a_wide_belief_have_its_mean_and_nearly_its_covariance(seed):
    covariance = positive(np.random.default_rng(seed), 3, 0.25)
    offsets, logs, own = split(covariance)
    weights = np.exp(logs)
    assert (weights.sum(), *(weights @ offsets)) == pytest.approx((1, 0, 0, 0), abs=1e-9)
    assert np.trace((offsets.T * weights) @ offsets + own) == pytest.approx(np.trace(covariance), rel=0.2)


def test_two_halves_of_a_sight_are_worth_the_whole():
    settled, counts = Condition(0.5, 0.3, 0.2), Counts(on=6, near=1, short=2, through=1)
    half, first = settled.after(counts, 0.5)
    assert first + half.after(counts, 0.5)[1] == pytest.approx(settled.after(counts, 1.0)[1], abs=0.15)
    assert settled.after(counts, 0.0)[1] == pytest.approx(0)


def test_a_fit_finds_the_pose(surfaces):
    pose = Pose(11, 3.5, 0.5)
    wide = np.diag([0.2, 0.2, 0.1]) ** 2
    fit = Chart(surfaces).fit(look_at(points_at(pose)), pose @ Pose(0.15, -0.1, 0.06), wide, Condition())
    assert fit.pose == pytest.approx(pose, abs=0.015)


@pytest.mark.parametrize("angle", [0.0, 0.3, math.pi / 4])
def test_the_steps_of_a_grid_say_nothing_about_the_way_along_a_corridor(angle):
    pose, lines = Pose(0, 0, angle), np.array([[-20, 1], [20, 1], [-20, -1], [20, -1]])
    walls, belief = VectorMap(pose.apply(lines).reshape(2, 4)), np.diag([0.1, 0.1, 0.05]) ** 2
    fit = Chart(Surfaces(as_grid(walls))).fit(
        look_at(points_at(pose, World(walls), HOKUYO_URG)), pose, belief, Condition()
    )
    along, across = Pose(yaw=angle).apply(np.eye(2))
    assert along @ fit.covariance[:2, :2] @ along > 0.099**2
    assert across @ fit.covariance[:2, :2] @ across < 0.02**2


def test_more_beams_on_the_same_walls_are_no_more_evidence():
    few, many = (look_at(points_at(Pose(11, 3.5, 0.5), laser=Laser(beams))).units for beams in (361, 1441))
    assert many == pytest.approx(few, rel=0.2)
