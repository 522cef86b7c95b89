"""The sparse belief against a dense Markov filter, written from the paper's equations with no tricks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.dml import belief as belief_module
from estimator_nodes.localization.dml.belief import THRESHOLD, Belief, blur_weights
from estimator_nodes.localization.dml.levels import make_levels
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.perception.points import Points

CELL, HEADINGS = 0.2, 12


@pytest.fixture(scope="module")
def levels():
    """A map whose cells are the belief's, so that distances need no interpolation."""
    cells = np.zeros((24, 32), np.int8)
    cells[[0, -1]] = cells[:, [0, -1]] = cells[8, :14] = cells[12:20, 22] = 100
    return make_levels(Surfaces(OccupancyGrid(cells, CELL)), CELL, CELL / 2, HEADINGS)


def dense(belief):
    result = np.zeros((belief.level.headings, *belief.level.free.shape))
    for key, brick in zip(belief.keys.tolist(), belief.mass, strict=True):
        row, column = 8 * (key >> 20 & 0xFFFFF), 8 * (key & 0xFFFFF)
        result[key >> 40, row : row + 8, column : column + 8] = brick
    return result


def transition(size, shift, sigma):
    """p(to | from) along one axis: the shift split between two cells, then the bounded Gaussian."""
    blur = blur_weights(sigma)
    gaps = np.arange(size)[:, None] - np.arange(size) - shift
    return sum(weight * np.maximum(0, 1 - np.abs(gaps - tap + len(blur) // 2)) for tap, weight in enumerate(blur))


def dense_move(p, turn, step, sigma, sigma_turn):
    blur = blur_weights(sigma_turn * HEADINGS / (2 * np.pi), bound=8)
    p = sum(weight * np.roll(p, tap - len(blur) // 2, axis=0) for tap, weight in enumerate(blur))
    for layer in range(HEADINGS):
        dx, dy = Pose(0, 0, turn + 2 * np.pi * layer / HEADINGS).apply(np.array(step[:2])) / CELL
        p[layer] = transition(24, dy, sigma / CELL) @ p[layer] @ transition(32, dx, sigma / CELL).T
    return p


def dense_likelihood(level, turn, points, miss):
    """Beam ends are looked up to half a cell, as the level does."""
    rows, columns = np.mgrid[:24, :32]
    cost = np.zeros((HEADINGS, 24, 32))
    for layer in range(HEADINGS):
        ends = np.floor(Pose(0, 0, turn + 2 * np.pi * layer / HEADINGS).apply(points.xy) / CELL * 2 + 0.5) / 2
        for (dx, dy), limit in zip(ends, level.limits(points), strict=True):
            distance = map_coordinates(level.surfaces.centimetres, [rows + dy, columns + dx], order=1, cval=200)
            cost[layer] += miss * np.minimum(distance / limit, 1) ** 2
    return np.exp(-cost) * np.where(level.free, 1, 0.05)


def random_points(rng, count=5):
    return Points(np.hstack([rng.uniform(-2.5, 2.5, (count, 2)), np.zeros((count, 2))]))


@pytest.mark.parametrize("sigma", [0.0, 0.3, 0.69, 0.7, 1.2])
def test_the_blur_has_the_variance_asked_for(sigma):
    weights = blur_weights(sigma)
    assert weights.sum() == pytest.approx(1)
    assert weights @ (np.arange(len(weights)) - len(weights) // 2) ** 2 == pytest.approx(sigma**2, rel=0.04)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), parallel=st.booleans())
def test_motion_equals_the_dense_filters(levels, seed, parallel):
    rng = np.random.default_rng(seed)
    belief = Belief.around(levels[0], Pose(*rng.uniform(0.5, 4, 3)), rng.uniform(0, 0.6, 3))
    step, sigma, sigma_turn = Pose(*rng.uniform(-2, 2, 3)), rng.uniform(0, 0.3), rng.uniform(0, 0.6)
    expected = dense_move(dense(belief), belief.turn, step, sigma, sigma_turn)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(belief_module, "_PARALLEL_BRICKS", 0 if parallel else 10**9)
        belief.move(step, sigma, sigma_turn)
    assert np.allclose(dense(belief), expected, rtol=1e-4, atol=1e-9)
    assert np.all(np.diff(belief.keys) > 0)


@pytest.mark.parametrize("seed", range(5))
def test_a_run_from_no_knowledge_equals_the_dense_filter(levels, seed):
    rng, level = np.random.default_rng(seed), levels[0]
    belief, expected = Belief.uniform(level), np.tile(level.free / level.states, (HEADINGS, 1, 1))
    for _ in range(4):
        step, points = Pose(*rng.uniform(-0.3, 0.3, 3)), random_points(rng)
        expected = dense_move(expected, belief.turn, step, 0.08, 0.1)
        belief.move(step, 0.08, 0.1)
        expected *= dense_likelihood(level, belief.turn, points, 1.5)
        expected /= expected.sum()
        belief.observe(points, 1.5)
        assert np.abs(dense(belief) - expected).sum() / 2 < 0.03  # the kernel's costs are whole numbers
        assert dense(belief).sum() + belief.residual == pytest.approx(1, abs=1e-5)


def test_unlikely_states_go_to_the_residual_which_follows_equation_6(levels):
    level, points = levels[0], random_points(np.random.default_rng(0), 30)
    belief = Belief.uniform(level)
    for _ in range(6):
        belief.observe(points, 1.5)
    active = dense(belief)
    assert 0 < np.count_nonzero(active) < level.states / 2
    assert active[active > 0].min() > THRESHOLD / level.states
    assert 0 < belief.residual < THRESHOLD

    belief.mass *= 0.9
    belief.residual, other = 0.1, random_points(np.random.default_rng(1))
    prior = 0.1 * belief.prior_likelihood(other, 1.0)
    expected = prior / (prior + (0.9 * active * dense_likelihood(level, belief.turn, other, 1.0)).sum())
    belief.observe(other, 1.0)
    assert belief.residual == pytest.approx(expected, rel=0.1)


def test_reactivation_spreads_the_residual_evenly(levels):
    belief = Belief.around(levels[0], Pose(3, 3, 1), np.zeros(3))
    belief.mass *= 0.75
    belief.residual, before = 0.25, dense(belief)
    belief.reactivate()
    assert np.allclose(dense(belief), before + 0.25 * levels[0].free / levels[0].states)
    assert belief.residual == 0


def test_refining_keeps_the_mean_and_coarsening_undoes_it(levels):
    belief = Belief.around(levels[0], Pose(3.1, 2.2, 0.4), np.array([0.4, 0.4, 0.3]))
    before = dense(belief)
    belief.refine(levels[1])
    poses, mass = belief.heaviest(10**6, 0)
    assert mass @ poses == pytest.approx((3.1, 2.2, 0.4), abs=1e-3)
    belief.coarsen(levels[0])
    assert np.allclose(dense(belief), before)
    assert belief.turn == pytest.approx(0.4)


def test_a_belief_that_leaves_the_map_is_all_residual(levels):
    belief = Belief.around(levels[0], Pose(3, 3, 0), np.zeros(3))
    belief.move(Pose(50, 0, 0), 0.1, 0.1)
    belief.observe(random_points(np.random.default_rng(0)), 1.0)
    assert (len(belief.keys), belief.residual) == (0, 1)
