"""The moments that the report's slider can show, in memory that does not grow with the run's length."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.perception.points import Points, SensorFault
from estimator_nodes.tools.report.map_changes import MapChanges
from estimator_nodes.tools.report.readings import ReadingLabels
from estimator_nodes.tools.run_log import EvenSample, Measures

_MAX_MOMENTS, _MAX_EVENTS, _MAX_POINTS, _MAX_ALTERNATIVES, _MAX_DOORS = 4000, 2000, 240, 8, 4
_WORST, _APART = 3, 5.0  # moments of each measure, and s between them
_NO_MEASURES = Measures(None, None, None, 0.0, 0.0)


class Moment(NamedTuple):
    """`points` are centimetres in the base frame. `doing` is what the navigator said."""

    result: Localization
    measures: Measures
    points: Array
    labels: Array
    alternatives: Sequence[tuple[Pose, float]]
    doors: Sequence[DoorEstimate]
    doing: str


class Peaks:
    """The few highest, each from another part of the run."""

    def __init__(self) -> None:
        self.kept: list[tuple[float, float, Moment]] = []  # value and stamp too, the highest first

    def offer(self, value: float, stamp: float, make: Callable[[], Moment]) -> None:
        if len(self.kept) == _WORST and value <= self.kept[-1][0]:
            return
        if all(value > other for other, when, _ in self.kept if abs(when - stamp) < _APART):
            others = [one for one in self.kept if abs(one[1] - stamp) >= _APART]
            self.kept = sorted([*others, (value, stamp, make())], key=lambda one: -one[0])[:_WORST]


class Reel:
    """The worst moment of each of many equal stretches, the `peaks` of each measure, and each change of state."""

    def __init__(self, surfaces: Surfaces, grid: OccupancyGrid) -> None:
        self.grid, self.changes, self._labels = grid, MapChanges(surfaces), ReadingLabels(surfaces)
        self._even, self._events = EvenSample[Moment](_MAX_MOMENTS), list[Moment]()
        self.peaks = {name: Peaks() for name in Measures._fields}
        self._state: tuple[State, str] | None = None

    @property
    def moments(self) -> list[Moment]:
        peaks = [moment for one in self.peaks.values() for *_, moment in one.kept]
        distinct = {id(moment): moment for moment in self._even.items + self._events + peaks}
        return sorted(distinct.values(), key=lambda moment: moment.result.stamp)

    def add(
        self,
        result: Localization,
        points: Callable[[], Points],
        measures: Measures = _NO_MEASURES,
        alternatives: Callable[[], Sequence[tuple[Pose, float]]] = list,
        doors: Sequence[DoorEstimate] = (),
        doing: str = "",
    ) -> None:
        """`points` and `alternatives` are called only for a moment that is kept."""

        @cache
        def make() -> Moment:
            seen = _or_empty(points).thinned(0.03, _MAX_POINTS)
            centimetres = np.clip(np.rint(100 * seen.xy), -32767, 32767).astype("<i2")
            labels = self._labels.of(result.map_from_base, seen, doors)
            known = sorted((door for door in doors if door.is_measured), key=lambda door: not door.near)[:_MAX_DOORS]
            return Moment(result, measures, centimetres, labels, alternatives()[:_MAX_ALTERNATIVES], known, doing)

        self._even.offer(make, (measures.scan_error or 0.0) if measures.error is None else 1 + measures.error)
        for peaks, value in zip(self.peaks.values(), measures, strict=True):
            if value:
                peaks.offer(value, result.stamp, make)
        if (result.state, doing) != self._state and len(self._events) < _MAX_EVENTS:
            self._events.append(make())
        self._state = (result.state, doing)
        if result.state is State.TRACKING and self.changes.is_due(result.map_from_base):
            self.changes.add(result.stamp, result.map_from_base, _or_empty(points), [door for door, *_ in doors])


def _or_empty(points: Callable[[], Points]) -> Points:
    try:
        return points()
    except SensorFault:
        return Points(np.empty((0, 4)))
