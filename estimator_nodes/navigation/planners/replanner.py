"""Keeps the local path current, with a search that is spread over several control steps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from estimator_nodes.navigation.costmap.corridor_layer import ASIDE
from estimator_nodes.navigation.costmap.cost_field import CostField
from estimator_nodes.navigation.planners.local_planner import SPACING, LocalPath, plan_path
from estimator_nodes.navigation.planners.route import Point, Route
from estimator_nodes.safety.settings import GateParameters

_PERIOD = 0.29  # s between searches
_STUCK, _DEAD_END_LASTS = 1.5, 30.0  # s


class Replanner:
    """`ahead` is the length of the route that is searched."""

    def __init__(self, route: Route, ahead: float, parameters: GateParameters) -> None:
        self._route, self._ahead, self._parameters = route, ahead, parameters
        self.path: LocalPath | None = None
        self._search: Iterator[LocalPath | None] | None = None
        self._began_at, self._stalled_for = -math.inf, 0.0
        self._dead_ends: list[tuple[float, float, float]] = []  # x, y and when

    @property
    def is_searching(self) -> bool:
        return self._search is not None

    def is_due(self, now: float) -> bool:
        return self.path is None or (not self.is_searching and abs(now - self._began_at) > _PERIOD)

    def forget(self) -> None:
        self.path = self._search = None

    def begin(self, now: float, start: Point, progress: float, field: CostField, instead: Point | None) -> None:
        """Along the route, or else to another place."""
        route, last = self._route, min(progress + self._ahead, self._route.length)
        stretch = route.points(np.linspace(progress, last, 2 + int((last - progress) / SPACING)))
        ends = last == route.length
        if instead:
            stretch, ends = np.linspace(start, instead, 2 + int(math.dist(start, instead) / SPACING)), True
        aside = min(ASIDE, max(leg.width / 2 for _, leg in route.between(progress, last)))
        self._dead_ends = [one for one in self._dead_ends if abs(now - one[2]) < _DEAD_END_LASTS]
        dead_ends = np.array(self._dead_ends).reshape(-1, 3)[:, :2]
        self._search = plan_path(start, stretch, ends, field, aside, self._parameters, self.path, dead_ends)
        self._began_at = now

    def advance(self, now: float) -> LocalPath:
        """One step's share of the search, or all of it while there is no path."""
        if self._search and (path := next(self._search if self.path else filter(None, self._search))):
            self.path, self._search = path, None
            if path.gave_up:  # noise opens and closes a gap that only just fits, and the robot would turn to and fro
                self._dead_ends.append((*path.gave_up, now))
        assert self.path is not None
        return self.path

    def note_stall(self, now: float, seconds: float, stalled: bool) -> None:
        """The search knows the outline only by its width. Where the whole of it gets stuck, it tries another path."""
        self._stalled_for = (self._stalled_for + seconds) * stalled
        if self._stalled_for > _STUCK and self.path:
            x, y = self.path.rows[min(4, len(self.path.rows) - 1), :2].tolist()
            self._stalled_for = 0.0
            self._dead_ends.append((x, y, now))
