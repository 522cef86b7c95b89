"""Scaling Series (Petrovskaya et al.): an even cover of where a sharply peaked function is large."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from estimator_nodes.arrays import Array, Floats

_SAMPLES = 5  # in each neighbourhood
_PRUNE = 3.0  # nats below the best


def even_cover(centres: Floats, radius: float, each: int, rng: np.random.Generator) -> tuple[Floats, Array]:
    """Points of even density in the union of balls, and the ball of each. A point in an earlier ball is rejected."""
    balls = np.repeat(np.arange(len(centres)), each)
    dimensions = centres.shape[1]
    directions = rng.standard_normal((len(balls), dimensions))
    lengths = radius * rng.random(len(balls)) ** (1 / dimensions) / np.linalg.norm(directions, axis=1)
    middle = centres - centres[0]
    points = middle[balls] + directions * lengths[:, None]
    squares = np.sum(points**2, axis=1)[:, None] + np.sum(middle**2, axis=1) - 2 * points @ middle.T
    kept = np.argmax(squares <= radius**2 * (1 + 1e-6), axis=1) == balls
    return points[kept] + centres[0], balls[kept]


def scaling_series(
    points: Floats,
    radius: float,
    final_radius: float,
    log_weights: Callable[[Floats, Array, float], Floats],
    most: int,
    rng: np.random.Generator,
) -> tuple[Floats, Array]:
    """From points that cover a region at `radius`, to an even cover of its peaks at `final_radius`.

    Each round weighs the points, prunes them to at most `most`, halves the volume of their neighbourhoods, and covers
    those. `log_weights(points, parents, radius)` must weigh at the temperature (radius / final_radius)^2. `parents`
    index the points of the round before, and come back for the last points too.
    """
    parents = np.zeros(len(points), np.intp)
    while True:
        weights = log_weights(points, parents, max(radius, final_radius))
        best = np.argsort(-weights)[:most]
        best = best[weights[best] >= weights[best[0]] - _PRUNE]
        radius = max(radius * 2 ** (-1 / points.shape[1]), final_radius)
        points, balls = even_cover(points[best], radius, max(_SAMPLES, 2 * most // len(best)), rng)
        parents = best[balls]
        if radius == final_radius:
            return points, parents
