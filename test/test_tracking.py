"""The motion filter against a textbook Kalman filter, and what the tracker expects of people."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator_nodes.navigation.controller.critics import PeopleCritic
from estimator_nodes.navigation.controller.rollouts import LONG_HORIZON, Rollouts
from estimator_nodes.tracking.motion_filter import Estimate, MotionFilter
from estimator_nodes.tracking.prediction import People
from estimator_nodes.tracking.tracker import Observer, Tracker


@given(st.integers(0, 10_000))
def test_one_model_is_the_kalman_filter_of_constant_velocity(seed):
    rng, estimate = np.random.default_rng(seed), Estimate(1 + 2j, 0.5j, 0.01, 0.0, 1.0)
    state, covariance = np.array([1 + 2j, 0.5j]), np.diag([0.01, 1.0])
    for dt, noise, variance, x, y in rng.uniform(0.01, 1, (5, 5)).tolist():
        step = np.array([[1, dt], [0, 1]])
        state = step @ state
        covariance = step @ covariance @ step.T + noise * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        gain = covariance[:, 0] / (covariance[0, 0] + variance)
        state, covariance = state + gain * (complex(x, y) - state[0]), covariance - np.outer(gain, covariance[0])
        estimate = estimate.predicted(dt, noise).corrected(complex(x, y), variance)[0]
    assert estimate == pytest.approx((*state, *covariance[np.triu_indices(2)]))


def test_the_covariance_covers_a_steady_walk_and_a_turn_is_followed_within_a_second():
    rng, squares, misses = np.random.default_rng(0), [], []
    for _ in range(40):
        motion, place = MotionFilter(Estimate(0j, 0j, 0.01, 0.0, 1.0)), 0j
        for tick in range(50):
            place += 0.1 * (1.2 if tick < 40 else 1.2j)
            motion.update(0.1, place + complex(*rng.normal(0, 0.08, 2)), 0.08**2)
            if tick == 39:
                squares.append(abs(motion.estimate.velocity - 1.2) ** 2 / motion.estimate.velocity_variance)
        misses.append(abs(motion.estimate.velocity - 1.2j))
    assert 0.3 < np.mean(squares) < 2.5 and np.median(misses) < 0.35


def watched(places, hidden=False):
    """Ten scans a second. A place of None is not seen."""
    tracker, last = Tracker(), None
    for tick, place in enumerate(places):
        observer = Observer(tick / 10, -3j, lambda at: np.full(len(at), not hidden), lambda at: np.zeros(len(at), bool))
        pieces = np.empty((0, 4)) if place is None else np.array([(place.real, place.imag, 0.3, 1.0)])
        tracker.update(observer, pieces, np.full(len(pieces), place != last))
        last = place
    return tracker, tick / 10


WALK = [complex(0.1 * tick) for tick in range(30)]


@pytest.mark.parametrize("hidden", [True, False])
def test_a_walker_is_followed_behind_something_and_not_over_floor_that_is_seen_empty(hidden):
    tracker, now = watched(WALK + [None] * 30, hidden)
    assert tracker.people(now).places == pytest.approx([5.9] * hidden, abs=0.25)
    [(x0, y0, x1, y1, weight)] = tracker.footpaths.rows(now)
    assert x0 < -2 and x1 > 6 and max(abs(y0), abs(y1)) < 0.15 and weight > 0.95
    assert not len(tracker.footpaths.rows(now + 200))


def test_someone_who_has_stopped_may_set_off_either_way_and_ever_less_so():
    (soon, later) = (watched(WALK + WALK[-1:] * ticks) for ticks in (15, 120))
    people = soon[0].people(soon[1])
    assert sorted(np.sign(people.velocities.real)) == [-1, 1] and np.abs(people.velocities.imag).max() < 0.05
    assert later[0].people(later[1]).probabilities.max() < people.probabilities.min() / 4


def risks(*rollouts, side=1.0):
    """Of someone who comes down the x axis from 3 m. Each rollout is a place and a velocity."""
    times, (places, velocities) = LONG_HORIZON.cumsum(), np.array(rollouts, complex).T[:, :, None]
    rest = dict.fromkeys(Rollouts._fields) | {"steps": LONG_HORIZON, "times": times}
    played = Rollouts(**rest | {"places": places + velocities * times, "velocities": velocities + 0 * times})
    someone = People(np.array([3 + 0j]), np.array([-1.2 + 0j]), np.zeros((1, 3)), np.array([0.15]), np.ones(1))
    return PeopleCritic(someone, 0.25, side, 1 + 0j, 1.0).score(played)


def test_the_people_critic_ranks_driving_into_over_standing_in_the_way_over_passing():
    into, standing, near, far = risks((0, 0.7), (0, 0), (-0.6j, 0.7), (-1.5j, 0.7))
    assert into > 2 * standing and standing > 3 * near and near > 10 * far
    assert standing == pytest.approx(40 / (1 + 2.5 / 15), rel=0.15)  # one sure touch, 2.5 s from now


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_the_people_critic_prefers_the_side_that_the_robot_keeps_to(side):
    right, left = risks((-0.8j, 0.7), (0.8j, 0.7), side=side)
    assert math.copysign(1, left - right) == side
