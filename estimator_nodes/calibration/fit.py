"""The set-up that makes the laser's motion and the odometry agree, over many pairs of scans.

The model is that of Censi, Franchi, Marchionni and Oriolo (2013), with the laser's clock and sweep added.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.calibration.scan_pair import PairMatch
from estimator_nodes.calibration.trail import Trail, twists
from estimator_nodes.geometry.pose import wrap

_WIDE = np.array([1.0, 1.0, 3.0, 1.0, 1.0, 0.3, 0.3, 0.2])  # deviations before anything is known, as in Setup
_FLOOR = np.array([0.003, 0.003, 0.0007, 0.002, 0.002, 0.0005, 0.002, 0.003])  # and those that no drive removes
_NOISE = np.array([0.03, 0.02, 0.03])  # of (forward, left, turn) after a metre or radian, until the pairs say better
_SETTLED = 6.0  # pairs that this first guess is worth
_LOOK = 0.06  # s on each side over which a velocity is taken
_OUTLIER = 8.0  # squared deviations at which a pair counts half
_BLIND = 1e4  # as a variance
BRISK = 0.25  # m/s or rad/s by which the pace must change, for a pair to show the timing and not the odometry's noise


class Setup(NamedTuple):
    """The laser's place on the base; the odometry over the truth, and its turn for each metre; and in seconds, how
    long after its stamp the middle of a sweep was taken, and how long after the first beam the last."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    distance_scale: float = 1.0
    turn_scale: float = 1.0
    pull: float = 0.0
    middle: float = 0.0
    sweep: float = 0.0


class Fitted(NamedTuple):
    """`flipped`: the laser turns against the odometry, as one that is upside down does. `noise` is as `_NOISE`.

    `witnesses` are the pairs that each show which way the laser moved, and agree with the fit.
    """

    value: Setup
    sigma: Setup
    flipped: bool
    noise: tuple[float, ...] = tuple(_NOISE)
    pairs: int = 0
    witnesses: int = 0


def unknown(claimed: Setup, flipped: bool) -> Fitted:
    return Fitted(claimed, Setup(*_WIDE), flipped)


def pair_row(start: float, end: float, found: PairMatch) -> Floats:
    """Stamps, sweep and its information, the twist, its change with the sweep, and its covariance."""
    covariance = found.covariance
    if covariance.trace() > 1:  # one direction is blind, and what the match made of it must not leak into the other
        covariance = np.diag([_BLIND, _BLIND, covariance[2, 2]])
    return np.concatenate(
        [(start, end, found.sweep, found.sweep_information), found.step, found.slope, covariance.ravel()]
    )


def fit(pairs: Sequence[Floats], trail: Trail, claimed: Setup, last: Fitted) -> Fitted:
    """Gauss-Newton with outliers weighted down, from the last fit. What the pairs do not show stays as claimed."""
    rows = np.array(pairs)
    starts, ends = rows[:, 0], rows[:, 1]
    sweep, sweep_sigma = _fit_sweep(rows[:, 2], rows[:, 3], claimed.sweep)
    laser = twists(rows[:, 4:7] + rows[:, 7:10] * ((sweep - rows[:, 2]) * (rows[:, 3] > 0))[:, None])
    wheels, by_time = _odometry(trail, starts, ends, last.value.middle)
    flipped, now = _begin(laser, wheels, rows[:, 10] + rows[:, 14] < 0.01, last)
    signs = np.array([1.0, -1.0, -1.0]) if flipped else np.ones(3)
    laser, scatter = laser * signs, rows[:, 10:].reshape(-1, 3, 3) * np.outer(signs, signs)
    distance, turn = np.hypot(wheels[:, 0], wheels[:, 1]), np.abs(wheels[:, 2])
    amounts = np.array([distance + turn / 4, distance + turn / 4, distance / 2 + turn]).T + 0.002
    noise, prior = np.array(last.noise), 1 / _WIDE[:7] ** 2
    for _ in range(10):
        to_wheels, jacobian = _model(now, laser, by_time)
        residuals = wheels - laser @ to_wheels.T
        covariances = to_wheels @ scatter @ to_wheels.T
        covariances[:, (0, 1, 2), (0, 1, 2)] += noise**2 * amounts
        inverses = np.linalg.inv(covariances)
        pulls = (inverses @ residuals[:, :, None])[:, :, 0]
        weights = 1 / (1 + ((pulls * residuals).sum(axis=1) / _OUTLIER) ** 2)
        weighted = (inverses @ jacobian * weights[:, None, None]).reshape(-1, 7)
        covariance = np.linalg.inv(jacobian.reshape(-1, 7).T @ weighted + np.diag(prior))
        away = np.subtract(claimed[:7], now)
        away[2] = wrap(away[2])
        step = covariance @ (residuals.ravel() @ weighted + prior * away)
        now += step
        squares = (pulls**2 / inverses[:, (0, 1, 2), (0, 1, 2)]).clip(max=6.0)
        told = inverses[:, (0, 1, 2), (0, 1, 2)] * amounts * noise**2  # how much of each residual is the wheels'
        ratio = ((told * squares).sum(axis=0) + _SETTLED * (_NOISE / noise) ** 2 / len(rows)) / (
            told.sum(axis=0) + 1e-3
        )
        noise = (noise * np.sqrt(ratio)).clip(_NOISE * _SETTLED / (_SETTLED + len(rows)), 0.5)
        if np.all(step**2 < covariance.diagonal()):
            break
        wheels, by_time = _odometry(trail, starts, ends, now[6])
    if now[3] < 0:  # the same motion, from a laser that faces the other way
        now[[0, 1, 3, 5]], now[2] = -now[[0, 1, 3, 5]], now[2] + math.pi
    now[2] = wrap(now[2])
    sigmas = np.sqrt(np.append(covariance.diagonal(), sweep_sigma**2) + _FLOOR**2)
    shows = laser[:, 0] ** 2 + laser[:, 1] ** 2 > 4 * (scatter[:, 0, 0] + scatter[:, 1, 1])
    value, witnesses = Setup._make([*now.tolist(), sweep]), int(np.count_nonzero(shows & (weights > 0.5)))
    return Fitted(value, Setup(*sigmas.tolist()), flipped, tuple(noise.tolist()), len(rows), witnesses)


def _odometry(trail: Trail, starts: Floats, ends: Floats, middle: float) -> tuple[Floats, Floats]:
    """Its twists, and how they change with `middle`.

    A slight change is the odometry's noise. It would draw the fit to between two samples, where that is averaged.
    """
    shifts = middle + np.array([[0.0], [-_LOOK], [_LOOK]])
    now, early, late = twists(trail.steps((starts + shifts).ravel(), (ends + shifts).ravel())).reshape(3, -1, 3)
    change = (late - early) / (2 * _LOOK)
    return now, change * (np.abs(change) > BRISK)


def _model(now: Floats, laser: Floats, by_time: Floats) -> tuple[Floats, Floats]:
    """The matrix that takes the laser's twist to the odometry's, and the residuals' negated derivatives."""
    x, y, yaw, distance_scale, turn_scale, pull, _ = now.tolist()
    c, s = math.cos(yaw), math.sin(yaw)
    to_base = np.array([[c, -s, y], [s, c, -x], [0, 0, 1]])
    scales = np.array([[distance_scale, 0, 0], [0, distance_scale, 0], [pull, 0, turn_scale]])
    changes = np.zeros((6, 3, 3))
    changes[0, 1, 2], changes[1, 0, 2], changes[2, :2, :2] = -1, 1, ((-s, -c), (c, -s))
    changes[:3] = scales @ changes[:3]
    changes[3, :2], changes[4, 2], changes[5, 2] = to_base[:2], to_base[2], to_base[0]
    jacobian = np.empty((len(laser), 3, 7))
    jacobian[:, :, :6], jacobian[:, :, 6] = (changes @ laser.T).T, -by_time
    return scales @ to_base, jacobian


def _begin(laser: Floats, wheels: Floats, pinned: Array, last: Fitted) -> tuple[bool, Floats]:
    """Votes and medians find what is grossly other than thought, which a climb would take for outliers."""
    now, flipped = np.array(last.value[:7]), last.flipped
    turned = (np.abs(wheels[:, 2]) > 0.03) & (np.abs(laser[:, 2]) > 0.02)
    ratios = np.sort(wheels[turned, 2] / laser[turned, 2])
    if len(ratios) > 1:
        low, high = ratios[(len(ratios) - 1) // 3], ratios[-1 - (len(ratios) - 1) // 3]
        flipped = bool(high < 0) if low * high > 0 else flipped
        if low * high > 0 and not min(abs(low), abs(high)) / 1.2 < now[4] < max(abs(low), abs(high)) * 1.2:
            now[4] = abs(ratios[len(ratios) // 2])
    own, told = laser[:, 0] + (-1j if flipped else 1j) * laser[:, 1], wheels[:, 0] + 1j * wheels[:, 1]
    reach = 0.7  # m; the laser may sit this far from the axis, unless turns on the spot have shown where
    if np.count_nonzero(spun := pinned & turned & (np.abs(told) < 0.05 * np.abs(wheels[:, 2]))) > 2:
        own, reach = own - _median(own[spun] / laser[spun, 2]) * laser[:, 2], 0.1
    straight = pinned & (np.abs(own) > 0.015) & (np.abs(told) > reach * np.abs(wheels[:, 2]) + 0.015)
    if straight.any():
        middle = _median(told[straight] / own[straight])
        if abs(middle - now[3] * np.exp(1j * now[2])) > 0.25 * abs(middle):
            place = complex(*now[:2]) * np.exp(1j * (np.angle(middle) - now[2]))  # as the laser itself sees it
            now[:4] = place.real, place.imag, np.angle(middle), abs(middle)
    return flipped, now


def _median(values: Array) -> complex:
    return complex(np.sort(values.real)[len(values) // 2], np.sort(values.imag)[len(values) // 2])


def _fit_sweep(sweeps: Floats, information: Floats, claimed: float) -> tuple[float, float]:
    """Its length and deviation. The odometry's velocity is noisy, so no one pair says it better than to 15 ms."""
    weights = information / (1 + information * 0.015**2)
    total = weights.sum()
    if total < 1 / _WIDE[7] ** 2:
        return claimed, float(_WIDE[7])
    order = sweeps.argsort()
    median = sweeps[order[weights[order].cumsum().searchsorted(total / 2)]]
    squares = (weights * (sweeps - median) ** 2).clip(max=25.0)
    scatter = max(squares.sum() / max(np.count_nonzero(weights) - 1, 1), 1.0)
    weights = weights / (1 + squares / (4 * scatter))
    return float(weights @ sweeps / weights.sum()), math.sqrt(scatter / weights.sum())
