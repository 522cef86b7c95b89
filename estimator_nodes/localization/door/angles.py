"""What is known of each door's angle, and how that fades while nobody looks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps.doors import Door

_DIFFUSION = 0.04  # variance for each second, as a share of the squared range: 20° in a second, for a usual door
_FORGETTING = 120.0  # s in which the mean of a door that could be anywhere returns to the middle


class DoorEstimate(NamedTuple):
    door: Door
    angle: float
    sigma: float
    near: bool  # whether the door filter is following it

    @property
    def is_measured(self) -> bool:
        """Whether the angle rests on readings, and is not just the middle of its range."""
        low, high = self.door.model.angle_range
        return self.sigma < (high - low) / 8


class DoorAngles:
    """`beliefs[door]` is a mean and a variance. The prior is that of an angle spread evenly over its range."""

    def __init__(self, doors: list[Door]) -> None:
        self.doors = doors
        self.ranges = np.reshape([door.model.angle_range for door in doors], (-1, 2))
        self.priors = np.stack([self.ranges.mean(axis=1), np.diff(self.ranges)[:, 0] ** 2 / 12], axis=1)
        self.beliefs = self.priors.copy()

    def relaxed(self, beliefs: Floats, which: Array | slice, seconds: float) -> Floats:
        """The mean holds until the variance has reached the prior's, so a briefly hidden door stays put."""
        mean, variance = beliefs[..., 0], beliefs[..., 1]
        middle, most = self.priors[which].T
        rate = 12 * _DIFFUSION * most
        saturated = np.clip(seconds - (most - variance) / rate, 0, seconds)
        return np.stack(
            [middle + (mean - middle) * np.exp(-saturated / _FORGETTING), np.minimum(variance + rate * seconds, most)],
            axis=-1,
        )

    def relax(self, seconds: float) -> None:
        self.beliefs = self.relaxed(self.beliefs, slice(None), seconds)

    def estimates(self, near: Array) -> list[DoorEstimate]:
        angles = np.clip(self.beliefs[:, 0], *self.ranges.T).tolist()
        return [
            DoorEstimate(door, angles[k], math.sqrt(self.beliefs[k, 1]), k in near) for k, door in enumerate(self.doors)
        ]
