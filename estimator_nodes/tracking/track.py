"""One thing that may be a person: whether it walks, how long it is remembered, and what it may do next."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise

from estimator_nodes.tracking.drift import Drift
from estimator_nodes.tracking.footpaths import Footpath
from estimator_nodes.tracking.motion_filter import Estimate, MotionFilter
from estimator_nodes.tracking.prediction import BODY

MISSED = 0.8  # s that a person's track lasts in plain view with nothing there
_HIDDEN, FLICKER = 6.0, 0.3  # s that it lasts out of view, and that any other track does
_LATELY, _STILL = 2.0, 15.0  # s since it was seen to move within which it may walk, and is a person with no legs seen
_NOISE, _PACE, _CHANGE_OF_PACE = 0.08, 1.3, 0.15  # deviations: m of a sighting, m/s before the first, and m/s to come
_NEGLIGIBLE = 0.015  # m of drift
_WALKING, _FASTEST = 0.25, 3.0  # m/s
_CONFIRMED, _WALKED = 3, 0.5  # sightings, and m after which it is a person
_SETS_OFF, _PAUSE = 0.5, 5.0  # chance for each direction just after stopping, and s in which that fades
_SETTING_OFF = (0.7, 0.3)  # m/s on average from now on, and the deviation of that


class Track:
    """Places and velocities are complex numbers. `course` is the direction in which people walk there, or 0."""

    def __init__(self, place: complex, stamp: float, moved: bool) -> None:
        self._recent = deque([(stamp, place, _NOISE**2)])  # sightings, with their variances
        self._refit()
        self.seen_at = self.hidden_at = self._born_at = stamp
        self.moved_at, self.legs_at = (stamp, -math.inf) if moved else (-math.inf, stamp)
        self._sightings, self._walked = 1, 0.0  # and m
        self.footpath: Footpath | None = None
        self.course = 0j

    @property
    def velocity(self) -> complex:
        return self.filter.estimate.velocity

    @property
    def walks(self) -> bool:
        lately = self.seen_at - self.moved_at < _LATELY
        return lately and self._sightings >= _CONFIRMED and _WALKING < abs(self.velocity) < _FASTEST

    @property
    def is_person(self) -> bool:
        has_walked = self._walked > _WALKED and self.seen_at - self.moved_at < _STILL
        return has_walked or (self._sightings >= _CONFIRMED and self.seen_at - self.legs_at < _LATELY)

    def lasts(self, stamp: float) -> bool:
        unseen = abs(stamp - self.seen_at)
        if self.is_person:
            return unseen < _HIDDEN and stamp - self.hidden_at < MISSED
        return unseen < (MISSED if self.walks else FLICKER) and self.seen_at - max(self.moved_at, self.legs_at) < 1

    def place(self, stamp: float) -> complex:
        return self.filter.estimate.place + self.walks * (stamp - self.seen_at) * self.velocity

    def walks_from(self, now: float) -> list[tuple[complex, ...]]:
        """Rows of `People`. Someone who stands may set off either way, the less likely the longer they have stood."""
        if self.walks:
            return [(*self.filter.estimate.predicted(now - self.seen_at), _CHANGE_OF_PACE, 1.0)]
        if not (self.course and self.is_person):
            return []
        chance, (pace, spread) = _SETS_OFF * math.exp((max(self.moved_at, self._born_at) - now) / _PAUSE), _SETTING_OFF
        return [(self.place(now), sign * pace * self.course, _NOISE**2, 0, 0, spread, chance) for sign in (-1, 1)]

    def is_twin(self, other: Track) -> bool:
        """Of one person's other leg."""
        apart = abs(self.place(self.seen_at) - other.place(self.seen_at))
        return apart < 1.5 * BODY and abs(self.velocity - other.velocity) < _PACE

    def add(self, place: complex, stamp: float, blur: float) -> None:
        seconds = max(stamp - self.seen_at, 0.0)
        self._walked += self.walks * abs(self.velocity) * seconds
        self.seen_at = self.hidden_at = self.seen_at + seconds
        self._sightings += 1
        self._recent.append((self.seen_at, place, _NOISE**2 + blur**2))
        self.filter.update(seconds, *self._recent[-1][1:])
        while self._recent[0][0] < self.seen_at - _LATELY:
            self._recent.popleft()

    def move(self, drift: Drift) -> None:
        """The drift is taken out of each recent sighting, since at a distance it would pass for a velocity."""
        before = self._recent[0][1]
        self._recent = deque((stamp, drift.of_place(place, stamp), more) for stamp, place, more in self._recent)
        if abs(self._recent[0][1] - before) > _NEGLIGIBLE:
            self._refit()

    def halt(self, stamp: float) -> None:
        """Out of view, it has come up against a wall."""
        self._recent = deque([(self.seen_at, self.place(stamp - FLICKER), _NOISE**2)])
        self._refit()

    def _refit(self) -> None:
        _, first, variance = self._recent[0]
        self.filter = MotionFilter(Estimate(first, 0j, variance, 0.0, _PACE**2))
        for (before, _, _), (stamp, place, variance) in pairwise(self._recent):
            self.filter.update(stamp - before, place, variance)
