"""Which pieces of a scan are the legs of someone who stands."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array, Floats

_ONE_LEG, _STANCE, _ALONE = 0.22, 0.45, 0.9  # m across, between two legs, and to any other small thing


def count_legs(pieces: Floats) -> Array:
    """For rows (x, y, length, whether it may be a leg or two): how many legs stand there, by themselves.

    A thicket of thin things is furniture, and counts as none.
    """
    apart = np.hypot(*(pieces[:, None, :2] - pieces[:, :2]).T)
    counts = (1 + (pieces[:, 2] > _ONE_LEG)) @ (apart < _STANCE)
    return counts * (pieces[:, 3] > 0) * ~np.any((apart >= _STANCE) & (apart < _ALONE), axis=0)
