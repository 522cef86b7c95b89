"""What a battery reports."""

import math
from typing import NamedTuple

_OVERFULL = 1.5  # no battery reports more than this share of its capacity, so a larger number is in percent


class Battery(NamedTuple):
    """`charge` runs from 0 to 1, or is NaN."""

    charge: float
    is_charging: bool


class Gauge:
    """ROS wants a percentage from 0 to 1. Many drivers give 0 to 100, and 0.8 from one of those is all but empty."""

    def __init__(self) -> None:
        self._full = 1.0

    def charge(self, percentage: float) -> float:
        """NaN for one that fits neither scale."""
        if _OVERFULL < percentage <= 100 * _OVERFULL:
            self._full = 100.0
        charge = percentage / self._full
        return charge if 0 <= charge <= (1.1 if self._full == 1 else _OVERFULL) else math.nan
