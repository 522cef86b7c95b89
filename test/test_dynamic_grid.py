"""The cells' hidden Markov models: tracing, learning, the file, and the particles' changes."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.dynamic.filter import OwnMapMatcher, PriorMatcher
from estimator_nodes.localization.models.changes import EPSILON, Changes
from estimator_nodes.localization.models.matching import GRADIENT, LOG_LIKELIHOOD
from estimator_nodes.maps import dynamic_learning
from estimator_nodes.maps.dynamic_file import load_dynamic_grid, save_dynamic_grid
from estimator_nodes.maps.dynamic_grid import HIT_IF, DynamicGrid, Tracer
from estimator_nodes.maps.dynamic_learning import PosedScan, Visit, fit_chances, learn
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.simulation import office

from support.drives import points_at

EMPTY = OccupancyGrid(np.zeros((30, 43), np.int8), 0.1)


def iterate(steps, hits, chances, first=0.4, iterations=1):
    events, chances = (2 * np.array(steps) + hits).astype(np.int32), np.array([chances], float)
    likelihood = fit_chances(events, np.array([0, len(events)]), np.array([first]), chances, (0, 0), iterations)
    return likelihood[0], chances[0]


def sample(appear, vanish, length, seen_share, rng):
    state, steps, hits = 0, [], []
    for step, (change, seen, hit) in enumerate(rng.random((length, 3))):
        state ^= int(change < (vanish if state else appear))
        if seen < seen_share:
            steps.append(step)
            hits.append(int(hit < HIT_IF[state]))
    return steps, hits


@given(st.lists(st.sampled_from([0, 1, None]), max_size=6), st.floats(0.01, 0.4), st.floats(0.01, 0.4))
def test_one_iteration_equals_the_sum_over_all_paths(middle, appear, vanish):
    seen, moves = [1, *middle, 0], np.array([[1 - appear, appear], [vanish, 1 - vanish]])
    total, counts = 0.0, np.zeros((2, 2))
    for path in itertools.product((0, 1), repeat=len(seen)):
        chance = (0.6, 0.4)[path[0]] * math.prod(moves[pair] for pair in itertools.pairwise(path))
        chance *= math.prod(HIT_IF[s] if z else 1 - HIT_IF[s] for s, z in zip(path, seen, strict=True) if z is not None)
        total += chance
        for pair in itertools.pairwise(path):
            counts[pair] += chance
    steps = [step for step, z in enumerate(seen) if z is not None]
    likelihood, chances = iterate(steps, [seen[step] for step in steps], (appear, vanish))
    assert likelihood == pytest.approx(math.log(total))
    expected = np.array([counts[0, 1], counts[1, 0]]) / counts.sum(axis=1)
    assert chances == pytest.approx(np.minimum(expected, dynamic_learning.MAX_CHANCE))


@given(st.integers(0, 1000), st.floats(0.05, 1))
def test_the_likelihood_never_falls(seed, seen_share):
    steps, hits = sample(0.05, 0.1, 400, seen_share, np.random.default_rng(seed))
    chances, likelihoods = (0.001, 0.3), []
    for _ in range(15):
        likelihood, chances = iterate(steps, hits, chances)
        likelihoods.append(likelihood)
    assert np.diff(likelihoods).min() > -1e-9


@pytest.mark.parametrize(("appear", "vanish", "seen_share"), [(0.01, 0.03, 1.0), (0.004, 0.002, 0.3)])
def test_known_probabilities_are_recovered(appear, vanish, seen_share):
    steps, hits = sample(appear, vanish, 200_000, seen_share, np.random.default_rng(0))
    assert iterate(steps, hits, (3e-4, 3e-4), iterations=40)[1] == pytest.approx((appear, vanish), rel=0.15)


def test_a_ray_misses_the_cells_before_its_end_and_hits_that():
    grid = OccupancyGrid(EMPTY.cells, 0.1, Pose(1.0, 0.0, math.pi / 2))
    seen = Tracer(grid).trace(
        Pose(0.45, 0.05, math.pi / 2), np.array([[2.0, 0, -1, 0]] * 2 + [[90.0, 1e3, 0, 0]]), (0, 0)
    )
    row = [(cell % grid.width, hit) for cell, hit in zip(seen >> 1, seen & 1, strict=True) if cell // grid.width == 5]
    assert sorted(row) == [(column, 0) for column in range(1, 19)] + [(20, 1)]


def visit_at(began, rate, distance):
    visit = Visit()
    for stamp in began + np.arange(60 * rate) / rate:
        if visit.wants(stamp, "laser"):
            visit.add(stamp, "laser", PosedScan(Pose(0.05, 1.05, 0), np.array([[distance, 0, -1, 0]]), (0, 0)))
    return visit


def test_learning_tells_what_stays_from_what_comes_and_goes_at_any_rate(monkeypatch):
    def occupancy(rate):
        return learn(
            EMPTY, [visit_at(3600 * hour, rate, 2.0 if hour % 4 < 2 else 4.0) for hour in range(12)]
        ).stationary

    slow = occupancy(1)
    assert slow[10, 10] < 0.008 and 0.3 < slow[10, 20] < 0.7 and slow[10, 40] > 0.9
    assert slow[0, 0] == pytest.approx(0.008)
    monkeypatch.setattr(dynamic_learning, "_MAX_EVENTS", 500)
    assert occupancy(40) == pytest.approx(slow, abs=0.02)


def random_model(rng, grid=EMPTY):
    return DynamicGrid(grid, *rng.uniform(0.002, 0.1, (2, *grid.cells.shape)).astype(np.float32), time_step=0.5)


def test_the_file_keeps_the_probabilities(tmp_path):
    model = random_model(np.random.default_rng(0))
    save_dynamic_grid(model, tmp_path / "d.yaml")
    loaded = load_dynamic_grid(tmp_path / "d.yaml", EMPTY)
    assert loaded.time_step == 0.5
    assert np.stack([loaded.appear, loaded.vanish]) == pytest.approx(np.stack([model.appear, model.vanish]), rel=0.006)
    with pytest.raises(EstimatorError, match="exists already"):
        save_dynamic_grid(model, tmp_path / "d.yaml")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 3], "not valid YAML"),
        (lambda text: text[: text.index("vanish")], "vanish is missing"),
        (lambda text: text[:900] + text[900:904].swapcase() + text[904:], "appear .* checksum"),
        (lambda text: text.replace("version: 1", "version: 2"), "version 2"),
        (lambda text: text.replace("time_step: 0.5", "time_step: 0"), "time_step"),
        (lambda text: text.replace("map: '", "map: 'f"), "another map"),
        (lambda text: "image: map.png", "not a dynamic map"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, damage, cause):
    path = tmp_path / "d.yaml"
    save_dynamic_grid(random_model(np.random.default_rng(0)), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(EstimatorError, match=f"d.yaml.*{cause}"):
        load_dynamic_grid(path, EMPTY)


@pytest.mark.parametrize("seed", range(3))
def test_shared_changes_equal_a_dense_map_for_each_particle(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, OccupancyGrid(np.zeros((150, 163), np.int8), 0.1))
    changes, dense = Changes(model), np.tile(model.stationary.ravel(), (6, 1))
    changes.clear(6)
    for _ in range(12):
        parents = np.sort(rng.integers(0, 6, 6))
        for table, parent in enumerate(changes.fork(parents)):
            cells, hits = rng.choice(dense.shape[1], 3000, replace=False), rng.integers(0, 2, 3000)
            changes.observe(table, (2 * cells + hits).astype(np.int32))
            if_free, if_occupied = (np.where(hits, chance, 1 - chance) for chance in HIT_IF)
            before = dense[parent, cells]
            dense[parent, cells] = before * if_occupied / (before * if_occupied + (1 - before) * if_free)
        dense = dense[parents]
        changes.now += 2 * model.time_step
        for _ in range(2):
            dense = dense * (1 - model.vanish.ravel()) + (1 - dense) * model.appear.ravel()
    errors = np.abs(np.array([changes.occupancy(k).ravel() for k in range(6)]) - dense)
    assert np.quantile(errors, 0.999) < 3 * EPSILON and np.median(errors) < 1e-4


def test_offspring_share_tiles_and_forget_them_at_the_mixing_time():
    model = DynamicGrid(EMPTY, *np.full((2, *EMPTY.cells.shape), 0.05, np.float32))
    changes = Changes(model)
    changes.observe(0, np.array([1, 2 * 20 + 1], np.int32))
    changes.share(np.zeros(50, np.intp))
    changes.fork(np.arange(50))
    assert changes.tiles_in_use == 2
    changes.observe(7, np.array([3], np.int32))
    assert changes.tiles_in_use == 3 and changes.occupancy(7)[0, 1] > 0.9 and changes.occupancy(8)[0, 1] == 0.5
    mixing = math.ceil(math.log(EPSILON / (changes.occupancy(0)[0, 0] - 0.5)) / math.log(1 - 0.05 - 0.05))
    for changes.now, tiles in ((mixing - 1, 3), (mixing, 0)):
        changes.fork(np.arange(50))
        assert changes.tiles_in_use == tiles


def test_the_gradient_is_that_of_the_likelihood():
    grid, points = office.walls().rasterize(0.1), points_at(office.START)
    model = DynamicGrid.unlearned(OccupancyGrid(0 * grid.cells, 0.1, grid.origin))
    changes = Changes(model)
    changes.clear(7)
    for _ in range(3):
        changes.observe(0, Tracer(grid).trace(office.START, points.rows, points.origin))
    matcher = OwnMapMatcher(grid, changes, PriorMatcher(model))
    points = points.with_rows(points.rows * (1, 1, 0, 0))
    poses = (
        np.array(office.START)
        + np.array([0.04, -0.05, 0.01])
        + np.vstack([[0, 0, 0], 2e-3 * np.eye(3), -2e-3 * np.eye(3)])
    )
    terms = matcher.match(poses, np.zeros((7, 2)), points)
    numerical = (terms[1:4, LOG_LIKELIHOOD] - terms[4:, LOG_LIKELIHOOD]) / 4e-3
    assert np.linalg.norm(terms[0, GRADIENT] - numerical) < 0.2 * np.linalg.norm(numerical)  # windows are cut off
