import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimator_nodes.geometry.pose import Pose, compose
from estimator_nodes.localization.cgr import _cgr_kernel
from estimator_nodes.localization.mcl.filter import kld_bound, sample_steps
from estimator_nodes.localization.models.particles import draw_free, low_variance_resample, summarize

UPPER = np.triu_indices(3)


def random_covariance(rng, scale=0.05):
    root = rng.normal(0, scale, (3, 3))
    return root @ root.T + 1e-4 * np.eye(3)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30).filter(lambda w: sum(w) > 1e-6), st.integers(1, 100))
def test_low_variance_resampling_is_within_one_of_the_expected_count(weights, count):
    weights = np.array(weights)
    drawn = np.bincount(low_variance_resample(weights, count, np.random.default_rng(0)), minlength=len(weights))
    assert np.all(np.abs(drawn - count * weights / weights.sum()) < 1 + 1e-9)
    assert not drawn[weights == 0].any()


def test_the_summary_is_the_heaviest_cluster_also_across_pi():
    estimate = summarize(np.array([[0, 0, 3.1], [0.2, 0, -3.1], [9, 0, 0.0]]), np.array([0.3, 0.3, 0.4]))
    assert (estimate.pose.x, abs(estimate.pose.yaw), estimate.share) == pytest.approx((0.1, np.pi, 0.6))
    assert estimate.covariance[0, 0] == pytest.approx(0.6 * 0.01 + 0.4 * 8.9**2)


def test_global_draws_lie_in_free_space(surfaces):
    poses = draw_free(surfaces.grid, 2000, np.random.default_rng(0))
    columns, rows = surfaces.grid.to_cells(poses[:, :2]).astype(int).T
    assert surfaces.grid.free[rows, columns].all()
    assert poses.mean(axis=0) == pytest.approx((10, 6, 0), abs=0.4)


def test_the_kld_bound_is_the_chi_square_quantile():
    bins = np.array([5, 50, 500])
    assert kld_bound(bins, 0.05, 0.99) == pytest.approx(stats.chi2.ppf(0.99, bins - 1) / 0.1, rel=0.01)


@pytest.mark.parametrize("omnidirectional", [False, True])
@pytest.mark.parametrize("step", [Pose(0.2, 0.02, 0.1), Pose(-0.2, 0, 0), Pose(0, 0, 0.3), Pose(-0.005, 0, 0)])
def test_sampled_steps_centre_on_odometry_and_reversing_is_no_turn(step, omnidirectional):
    steps = compose(np.zeros(3), sample_steps(step, 0.01, omnidirectional, 20_000, np.random.default_rng(0)))
    assert steps.mean(axis=0) == pytest.approx(step, abs=0.002)
    assert steps[:, 2].std() < 0.05


def test_prediction_matches_monte_carlo():
    rng = np.random.default_rng(0)
    pose, kernel, step, variance = (
        np.array([1.0, 2.0, 0.8]),
        random_covariance(rng, 0.03),
        np.array([1.0, 0.2, 0.3]),
        np.array([4e-3, 1e-3, 2e-3]),
    )
    moved = compose(rng.multivariate_normal(pose, kernel, 200_000), rng.normal(step, np.sqrt(variance), (200_000, 3)))
    poses, kernels = np.tile(pose, (20_000, 1)), np.tile(kernel[UPPER], (20_000, 1))
    _cgr_kernel.predict(
        poses,
        kernels,
        np.zeros(20_000, np.intp),
        step[None],
        variance[None],
        np.array([0.3]),
        rng.standard_normal((10_000, 3)),
    )
    assert poses.mean(axis=0) == pytest.approx(moved.mean(axis=0), abs=0.004)
    assert np.cov(poses.T)[UPPER] + kernels[0] == pytest.approx(np.cov(moved.T)[UPPER], abs=3e-4)


@given(st.integers(0, 10**6))
def test_on_a_gaussian_likelihood_refinement_is_the_kalman_update(seed):
    rng = np.random.default_rng(seed)
    kernel, noise = random_covariance(rng), random_covariance(rng)
    predicted, measured, pose = rng.normal(0, 0.1, (3, 1, 3))
    information = np.linalg.inv(noise)
    terms = np.concatenate([[0], information @ (measured - pose)[0], information[UPPER]])[None]
    narrowed, gain = np.empty((1, 6)), kernel @ np.linalg.inv(kernel + noise)
    _cgr_kernel.refine(pose, predicted, kernel[UPPER][None], terms)
    _cgr_kernel.narrow(kernel[UPPER][None], terms, narrowed)
    assert pose[0] == pytest.approx(predicted[0] + gain @ (measured - predicted)[0], abs=1e-9)
    assert narrowed[0] == pytest.approx((kernel - gain @ kernel)[UPPER], abs=1e-9)


@given(st.integers(0, 10**6))
def test_on_a_gaussian_likelihood_a_lone_particle_is_a_kalman_filter(seed):
    rng = np.random.default_rng(seed)
    before, noise, after = random_covariance(rng), random_covariance(rng), np.empty((3, 3))
    information, measured = np.linalg.inv(noise), rng.normal((0.3, 0, 0), 0.1)

    def match(poses, *_):
        return np.concatenate([[0], information @ (measured - poses[0]), information[UPPER]])[None]

    pose, _, _, strain, _ = _cgr_kernel.follow_one((0, 0, 0), before, (0.3, 0, 0, 2e-3, 4e-3, 6e-3), match, None, after)
    jacobian = np.array([[1, 0, 0], [0, 1, 0.3], [0, 0, 1]])
    predicted = jacobian @ before @ jacobian.T + 1.5 * np.diag([2e-3, 4e-3, 6e-3])
    gain = predicted @ np.linalg.inv(predicted + noise)
    correction = gain @ (measured - (0.3, 0, 0))
    assert pose == pytest.approx(correction + (0.3, 0, 0), abs=1e-9)
    assert after == pytest.approx(predicted - gain @ predicted, abs=1e-9)
    assert strain == pytest.approx(correction @ np.linalg.solve(predicted, correction) / 2)


def test_the_density_is_scipys():
    rng = np.random.default_rng(0)
    at, centres = rng.normal(0, 0.05, (2, 6, 3))
    kernels, weights, out = [random_covariance(rng) for _ in range(6)], rng.random(6), np.empty(6)
    _cgr_kernel.density(
        at, centres, np.array([kernel[UPPER] for kernel in kernels]), weights, np.zeros(6, np.intp), out
    )
    expected = sum(
        w * stats.multivariate_normal(c, k).pdf(at) for w, c, k in zip(weights, centres, kernels, strict=True)
    )
    assert out == pytest.approx(expected * (2 * np.pi) ** 1.5)


@pytest.mark.parametrize(("ratio", "expected"), [(3.0, 1.0), (0.25, 0.25)])
def test_refinements_are_accepted_with_the_likelihood_ratio(ratio, expected):
    refined, terms = np.ones((4000, 3)), np.full((4000, 13), np.log(ratio))
    _cgr_kernel.accept(refined, terms, np.zeros((4000, 3)), np.zeros((4000, 13)), np.random.default_rng(0).random(4000))
    assert refined.mean() == pytest.approx(expected, abs=0.02)
    assert np.array_equal(terms[:, 0] != 0, refined[:, 0] == 1)
