"""The Kalman filter of a hypothesis, against textbook formulas and numerical derivatives."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import mahalanobis
from scipy.special import logsumexp

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models._kalman_kernel import Kalman, log_sum, mahalanobis2, propagate
from estimator_nodes.registration.matcher import Match

seeded = settings(max_examples=25, derandomize=True, deadline=None)
seeds = given(st.integers(0, 2**31))


def positive(rng, size, scale=0.1):
    root = rng.normal(0, scale, (size, size))
    return root @ root.T + 1e-4 * np.eye(size)


def any_state(rng):
    return np.vstack([positive(rng, 12), rng.normal(0, 0.3, 12)])


def kalman_of(rows):
    kalman = Kalman()
    kalman.state = (rows[12].tolist(), rows[:12].tolist())
    return kalman


def rows_of(kalman):
    return np.vstack(kalman.state[::-1])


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
        kalman = kalman_of(np.vstack([state[:12], mean]))
        kalman.predict((step, (0, 0, 0), biased))
        return rows_of(kalman)

    jacobian = derivative(lambda mean: predicted(mean)[12], state[12])
    assert predicted(state[12])[:12] == pytest.approx(jacobian @ state[:12] @ jacobian.T, abs=1e-7)


@seeded
@seeds
def test_correction_is_the_information_filters(seed):
    rng = np.random.default_rng(seed)
    state, information, offset = any_state(rng), positive(rng, 3, 10), rng.normal(0, 0.1, 3)
    jacobian = derivative(pose_in, state[12])
    covariance = np.linalg.inv(np.linalg.inv(state[:12]) + jacobian.T @ information @ jacobian)
    expected = np.vstack([covariance, state[12] + covariance @ jacobian.T @ information @ offset])
    kalman = kalman_of(state)
    kalman.correct(Match.of(pose_in(state[12]) + offset, information))
    assert rows_of(kalman) == pytest.approx(expected, abs=1e-6)


@seeded
@seeds
def test_a_new_keyframe_keeps_the_pose_and_its_covariance(seed):
    kalman = kalman_of(any_state(np.random.default_rng(seed)))
    pose, covariance = kalman.pose()
    kalman.begin_keyframe((0, 0, 0))
    assert kalman.pose()[0] == pytest.approx(pose)
    assert kalman.pose()[1] == pytest.approx(covariance)


@seeded
@seeds
def test_merged_filters_have_the_moments_of_their_mixture(seed):
    rng = np.random.default_rng(seed)
    states, shares = np.array([any_state(rng) for _ in range(3)]), rng.dirichlet([1, 1, 1])
    kalman = kalman_of(states[0])
    for k in (1, 2):
        kalman.absorb(kalman_of(states[k]), shares[k] / shares[: k + 1].sum())
    merged = rows_of(kalman)
    between = np.cov(states[:, 12].T, aweights=shares, ddof=0)
    assert merged[12] == pytest.approx(shares @ states[:, 12])
    assert merged[:12] == pytest.approx(np.tensordot(shares, states[:, :12], 1) + between)


@seeded
@seeds
def test_a_step_carries_a_pose_by_its_own_derivative(seed):
    rng = np.random.default_rng(seed)
    both, covariance = rng.normal(0, 0.3, 6), np.zeros((6, 6))
    covariance[:3, :3], covariance[3:, 3:] = positive(rng, 3), positive(rng, 3)
    pose, carried = propagate(Pose(*both[:3]), covariance[:3, :3], Pose(*both[3:]), covariance[3:, 3:])
    jacobian = derivative(pose_in, both)
    assert pose == pytest.approx(pose_in(both))
    assert carried == pytest.approx(jacobian @ covariance @ jacobian.T, abs=1e-7)


@seeded
@seeds
def test_distances_and_sums_are_scipys(seed):
    rng = np.random.default_rng(seed)
    (first, second), covariance, logs = rng.normal(0, 0.3, (2, 3)), positive(rng, 3), rng.normal(0, 500, 4)
    expected = mahalanobis(first, second, np.linalg.inv(covariance)) ** 2
    assert mahalanobis2(first, second + (0, 0, math.tau), covariance) == pytest.approx(expected)
    assert log_sum(*logs) == pytest.approx(logsumexp(logs))


def test_the_learned_biases_are_those_of_linear_regression():
    rng, kalman, noise = np.random.default_rng(0), Kalman(), 0.01
    reported, true = rng.uniform(0.1, 0.5, 10), Pose()
    driven = 1.03 * reported + rng.normal(0, noise, 10)
    for told, step in zip(reported, driven, strict=True):  # the fixes are all but exact, so each measures the scale
        kalman.predict(((told, 0, 0), (noise**2,) * 3, (told, 0, 0)))
        kalman.correct(Match.of(true := true @ Pose(step), 1e10 * np.eye(3)))
        kalman.begin_keyframe((0, 0, 0))
    expected = reported @ (driven - reported) / (reported @ reported + (noise / 0.025) ** 2)
    assert kalman.corrected((1, 0, 0), (1, 0, 0))[0] == pytest.approx(1 + expected, abs=1e-3)
