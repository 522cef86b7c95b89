"""Matching from a prior too wide for one climb. `_matcher_kernel.py` has the matcher itself."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.registration._features_kernel import Features
from estimator_nodes.registration._matcher_kernel import MOVED, Match, Target, match, residuals

__all__ = ["MOVED", "SCAN_SHARES", "Features", "Match", "Target", "match", "match_modes", "residuals"]

SCAN_SHARES = (0.85, 0.03)  # of a scan's samples, those that lie on an earlier scan's surfaces, and just off them

_BASIN = 0.1  # m; the deviation of a point that one climb is sure to put right
_SCALE = np.array([1.0, 1.0, 2.0])  # a heading counts by what it does to a point this far away
_SIGMAS, _MAX_GUESSES, _MAX_MODES = 2.5, 120, 7
_EXPLAINED = 0.9  # share of a scan, with which no other mode can fit much better


def match_modes(
    target: Target, scan: Features, pose: Pose, covariance: Floats, shares: tuple[float, float], every: bool = False
) -> list[Match]:
    """The separate modes of the posterior, likeliest first, by climbs from a lattice of guesses.

    Unless `every` mode is wanted, one that explains the scan is enough.
    """
    first = match(target, scan, pose, covariance, shares)
    spread = covariance.item(0) + covariance.item(4) + 4 * covariance.item(8)
    if spread < 2 * _BASIN**2 or (first.inliers >= _EXPLAINED * scan.weight and not every):
        return [first]
    offsets, narrow = _lattice(covariance)
    rough = scan.thinned().thinned()
    found = [match(target, rough, pose, covariance, shares, (guess, narrow)) for guess in (offsets + pose).tolist()]
    found = [match(target, scan, pose, covariance, shares, (one.pose, narrow / 16)) for one in _distinct(found)]
    return _distinct([first, *found])


def _distinct(matches: list[Match]) -> list[Match]:
    modes: list[Match] = []
    for one in sorted(matches, key=lambda one: -one.log_likelihood):
        if len(modes) < _MAX_MODES and all(_apart(one.pose, mode.pose) > _BASIN for mode in modes):
            modes.append(one)
    return modes


def _apart(a: Pose, b: Pose) -> float:
    return abs(a.x - b.x) + abs(a.y - b.y) + 2 * abs(wrap(a.yaw - b.yaw))


def _lattice(covariance: Floats) -> tuple[Floats, Floats]:
    """Offsets that cover a Gaussian, and the covariance that is left around each."""
    variances, axes = np.linalg.eigh(covariance * np.outer(_SCALE, _SCALE))
    axes, sigmas, basin = axes / _SCALE[:, None], np.sqrt(np.maximum(variances, 1e-12)), _BASIN
    while np.prod(2 * (counts := (_SIGMAS * sigmas / (2.5 * basin) + 0.3).astype(int)) + 1) > _MAX_GUESSES:
        basin *= 1.2
    offsets = 2.5 * basin * (np.indices(2 * counts + 1).reshape(3, -1).T - counts)
    inside = np.sum((offsets / sigmas) ** 2, axis=1) < (_SIGMAS + 1) ** 2
    return offsets[inside] @ axes.T, (axes * np.minimum(sigmas, basin) ** 2) @ axes.T
