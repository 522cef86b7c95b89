"""How fast the battery drains while the robot works, and so what a drive will cost."""

from __future__ import annotations

from estimator_nodes.missions.settings import BatteryParameters
from estimator_nodes.navigation.orders import Status

_MEASURED = 0.05  # charge that must have gone, since many batteries report whole per cents
_MARGIN = 1.2


class Energy:
    """`rate` is the charge that a second of work takes."""

    def __init__(self, parameters: BatteryParameters, rate: float | None) -> None:
        self._parameters, self.rate = parameters, rate or 1 / (3600 * parameters.hours)
        self._last, self._used, self._seconds = -1.0, 0.0, 0.0

    def observe(self, status: Status, seconds: float) -> None:
        """It believes a faster drain at once, and a slower one by halves."""
        if status.is_busy and not status.is_charging and min(status.charge, self._last) >= 0:
            self._used, self._seconds = self._used + self._last - status.charge, self._seconds + seconds
        self._last = status.charge
        if self._used >= _MEASURED and self._seconds > 0:
            measured = self._used / self._seconds
            self.rate, self._used, self._seconds = max(measured, (self.rate + measured) / 2), 0.0, 0.0

    def needed(self, seconds: float, share_of_reserve: float = 1.0) -> float:
        return _MARGIN * self.rate * seconds + share_of_reserve * self._parameters.reserve
