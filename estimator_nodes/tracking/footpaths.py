"""The lines along which people have lately walked. Where one has walked, someone will again."""

from __future__ import annotations

import cmath

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.tracking.drift import Drift

_MEMORY = 90.0  # s in which a footpath fades
_CONTINUES, _EXTRAPOLATION = 5.0, 2.5  # m beyond each end of what was seen, and at most so many times its length
_SHORTEST, _BEND = 0.6, 0.5  # m that show a direction, and rad off it at which another footpath begins
_SAME = 0.3  # m to the side
_MAX_COUNT = 12


class Footpath:
    """One straight stretch of one person's walk."""

    def __init__(self, place: complex, stamp: float) -> None:
        self.start = self.end = place
        self.began = self.stamp = stamp

    @property
    def direction(self) -> complex:
        """Of length 1, or 0 while it is too short."""
        step = self.end - self.start
        return step / abs(step) if abs(step) > _SHORTEST else 0j

    def leads_on(self, velocity: complex) -> bool:
        return not self.direction or abs(cmath.phase(velocity / self.direction)) < _BEND

    def holds(self, place: complex, beyond: float) -> bool:
        """Whether the place is on it, or at most so far beyond an end."""
        local = (place - self.start) / self.direction
        return abs(local.imag) < _SAME and -beyond < local.real < abs(self.end - self.start) + beyond


class Footpaths:
    def __init__(self) -> None:
        self._paths: list[Footpath] = []
        self._short: list[Footpath] = []  # those that have no direction yet

    def walk(self, path: Footpath | None, place: complex, velocity: complex, stamp: float) -> Footpath:
        """Someone who was on `path` is now here. Returns the one that they are on."""
        path = path if path and path.leads_on(velocity) else Footpath(place, stamp)
        path.end, path.stamp = place, stamp
        if path.direction:
            near = _CONTINUES / 2
            others = [one for one in self._paths if not (path.holds(one.start, near) and path.holds(one.end, near))]
            self._paths = [path, *others[: _MAX_COUNT - 1]]
        elif path not in self._short:
            self._short = [path, *self._short[: _MAX_COUNT - 1]]
        return path

    def course_at(self, place: complex) -> complex:
        """The direction of the latest footpath through the place, or 0."""
        return next((path.direction for path in self._paths if path.direction and path.holds(place, _CONTINUES)), 0j)

    def move(self, drift: Drift) -> None:
        for path in {*self._paths, *self._short}:
            path.start, path.end = drift.of_place(path.start, path.began), drift.of_place(path.end, path.stamp)

    def rows(self, now: float) -> Floats:
        """(x0, y0, x1, y1, weight). The weight falls from 1 to 0 with the age."""
        rows = []
        for path in self._paths:
            if path.direction and (weight := 1 - (abs(now - path.stamp) / _MEMORY) ** 2) > 0:
                more = min(_CONTINUES, _EXTRAPOLATION * abs(path.end - path.start)) * path.direction
                start, end = path.start - more, path.end + more
                rows.append((start.real, start.imag, end.real, end.imag, weight))
        return np.array(rows).reshape(-1, 5)
