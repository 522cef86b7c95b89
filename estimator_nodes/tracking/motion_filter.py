"""A walker's place and velocity, by an interacting multiple model filter (Blom and Bar-Shalom 1988).

Both models are of constant velocity: one for walking on, and one for turning, stopping and setting off. Places and
velocities are complex numbers, and the two axes share one covariance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

_ACCELERATION_NOISE = (0.004, 1.5)  # m²/s³ of each model
_SOJOURN = (6.0, 1.0)  # s that a walker keeps to each


class Estimate(NamedTuple):
    place: complex
    velocity: complex
    place_variance: float
    covariance: float
    velocity_variance: float

    def predicted(self, seconds: float, noise: float = 0.0) -> Estimate:
        place, velocity, pp, pv, vv = self
        return Estimate(
            place + seconds * velocity,
            velocity,
            pp + seconds * (2 * pv + seconds * (vv + noise * seconds / 3)),
            pv + seconds * (vv + noise * seconds / 2),
            vv + noise * seconds,
        )

    def corrected(self, measured: complex, variance: float) -> tuple[Estimate, float]:
        """Also returns the measurement's likelihood."""
        place, velocity, pp, pv, vv = self
        innovation, total = measured - place, pp + variance
        kept = variance / total
        place, velocity = place + pp / total * innovation, velocity + pv / total * innovation
        after = Estimate(place, velocity, pp * kept, pv * kept, vv - pv**2 / total)
        return after, math.exp(-(abs(innovation) ** 2) / (2 * total)) / total + 1e-12


def mixture(one: Estimate, other: Estimate, share: float) -> Estimate:
    """The Gaussian with the moments of both. `share` is the other's."""
    apart, faster, both = other.place - one.place, other.velocity - one.velocity, share * (1 - share) / 2
    spread = (abs(apart) ** 2, (apart * faster.conjugate()).real, abs(faster) ** 2)
    pp, pv, vv = (a + share * (b - a) + both * more for a, b, more in zip(one[2:], other[2:], spread, strict=True))
    return Estimate(one.place + share * apart, one.velocity + share * faster, pp, pv, vv)


class MotionFilter:
    """`estimate` leans to the likelier model. The other is a heavy tail, which would swamp a Gaussian's width."""

    def __init__(self, first: Estimate) -> None:
        self.estimate, self._models = first, (first, first)
        self._turning = _SOJOURN[1] / sum(_SOJOURN)  # the second model's probability

    def update(self, seconds: float, measured: complex, variance: float) -> None:
        begins, ends = (1 - math.exp(-seconds / sojourn) for sojourn in _SOJOURN)
        turning, models, weights = self._turning, [], []
        arrivals = (((1 - turning) * (1 - begins), turning * ends), ((1 - turning) * begins, turning * (1 - ends)))
        for (from_steady, from_turning), noise in zip(arrivals, _ACCELERATION_NOISE, strict=True):
            prior = from_steady + from_turning + 1e-12
            mixed = mixture(*self._models, from_turning / prior)
            model, likelihood = mixed.predicted(seconds, noise).corrected(measured, variance)
            models.append(model)
            weights.append(prior * likelihood)
        self._models, self._turning = (models[0], models[1]), weights[1] / sum(weights)
        self.estimate = mixture(*self._models, weights[1] ** 2 / (weights[0] ** 2 + weights[1] ** 2))
