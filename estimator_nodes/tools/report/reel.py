"""The moments that the report's slider can show, in memory that does not grow with the run's length."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.maps._raycast_kernel import Ending, RayCaster
from estimator_nodes.maps.grid import FREE, OCCUPIED, OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.perception.points import Points, SensorFault
from estimator_nodes.tools.run_log import EvenSample

WALL, NEW, THROUGH, UNMAPPED = range(4)  # how a reading was explained
_EXPLAINED = np.full(len(Ending), THROUGH, np.uint8)
_EXPLAINED[[Ending.ON_WALL, Ending.SHORT, Ending.UNMAPPED]] = WALL, NEW, UNMAPPED
_MAX_MOMENTS, _MAX_TURNS, _MAX_POINTS, _MAX_ALTERNATIVES, _MAX_DOORS = 4000, 300, 240, 8, 4
_MAX_PICTURES, _MAX_CHANGED = 24, 20_000  # of what has changed, and cells in each
_CELLS_DRAWN = 4e7  # in all pictures that are kept
_PICTURE_SECONDS = 5.0
_NEAR_WALL = 0.15  # m


class Moment(NamedTuple):
    """`points` are centimetres in the base frame. `doing` is what the navigator said."""

    result: Localization
    points: Array
    labels: Array
    alternatives: Sequence[tuple[Pose, float]]
    doors: Sequence[DoorEstimate]
    doing: str


class Changed(NamedTuple):
    """The columns and rows of the cells in which something has come, and from which a wall has gone."""

    stamp: float
    come: Array
    gone: Array


class Reel:
    """Moments are spread evenly over the run, and there is one more wherever the state changed."""

    def __init__(self, surfaces: Surfaces, grid: OccupancyGrid) -> None:
        self._surfaces, self._rays, self.grid = surfaces, RayCaster(surfaces), grid
        self._even, self._turns = EvenSample[Moment](_MAX_MOMENTS), list[Moment]()
        self._pictures = EvenSample[Changed | None](int(np.clip(_CELLS_DRAWN / grid.cells.size, 2, _MAX_PICTURES)))
        self._last: Localization | None = None
        self._drawn_at = -math.inf

    @property
    def moments(self) -> list[Moment]:
        by_result = {id(moment.result): moment for moment in self._even.items + self._turns}
        return sorted(by_result.values(), key=lambda moment: moment.result.stamp)

    @property
    def changes(self) -> list[Changed]:
        return sorted(filter(None, self._pictures.items), key=lambda picture: picture.stamp)

    def add(
        self,
        result: Localization,
        points: Callable[[], Points],
        alternatives: Callable[[], Sequence[tuple[Pose, float]]] = list,
        doors: Sequence[DoorEstimate] = (),
        doing: str = "",
    ) -> None:
        make = partial(self._moment, result, points, alternatives, doors, doing)
        self._even.offer(make)
        if self._last and result.state is not self._last.state and len(self._turns) < _MAX_TURNS:
            self._turns.append(make())
        self._last = result

    def add_changes(self, current: Callable[[], OccupancyGrid | None], last: bool = False) -> None:
        """Call it after each `add`, and once more for the `last` picture."""
        assert self._last is not None
        if last:
            self._pictures.items.append(self._changed(self._last.stamp, current))
        elif abs(self._last.stamp - self._drawn_at) >= _PICTURE_SECONDS:
            self._drawn_at = self._last.stamp
            self._pictures.offer(partial(self._changed, self._last.stamp, current))

    def _moment(
        self,
        result: Localization,
        look: Callable[[], Points],
        alternatives: Callable[[], Sequence[tuple[Pose, float]]],
        doors: Sequence[DoorEstimate],
        doing: str,
    ) -> Moment:
        try:
            points = look().thinned(0.03, _MAX_POINTS)
        except SensorFault:
            points = Points(np.empty((0, 4)))
        tolerance = (max(_NEAR_WALL, 2 * self.grid.resolution), 0.005 + points.cone / 4)
        labels = _EXPLAINED[self._rays.endings(result.map_from_base, points, tolerance)]
        centimetres = np.clip(np.rint(100 * points.xy), -32767, 32767).astype("<i2")
        near = [door for door in doors if door.near][:_MAX_DOORS]
        return Moment(result, centimetres, labels, alternatives()[:_MAX_ALTERNATIVES], near, doing)

    def _changed(self, stamp: float, current: Callable[[], OccupancyGrid | None]) -> Changed | None:
        if (now := current()) is None:
            return None
        come = (now.cells == OCCUPIED) & (self._surfaces.centimetres > 100 * _NEAR_WALL)
        gone = (now.cells == FREE) & self.grid.occupied
        cells = (np.argwhere(mask)[:, ::-1] for mask in (come, gone))
        return Changed(stamp, *(np.array(rows[:: 1 + 2 * len(rows) // _MAX_CHANGED], "<u4") for rows in cells))
