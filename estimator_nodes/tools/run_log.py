"""What is kept of a run for its summary and report, in memory that does not grow with its length."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization

T = TypeVar("T")
_STILL, _STOP_SECONDS = 0.03, 2.0  # m or rad, and s
_MAX_SPELLS = 1000


class EvenSample(Generic[T]):
    """Up to `size` items, one from each of as many equal stretches: the first of those that rank highest there."""

    def __init__(self, size: int) -> None:
        self._kept: list[tuple[float, T]] = []
        self._size, self._stride, self._offered = size, 1, 0

    @property
    def items(self) -> list[T]:
        return [item for _, item in self._kept]

    def offer(self, make: Callable[[], T], rank: float = 0.0) -> None:
        if self._offered % self._stride == 0:
            self._kept.append((rank, make()))
            if len(self._kept) > self._size:
                pairs = (self._kept[k : k + 2] for k in range(0, len(self._kept), 2))
                self._kept, self._stride = [max(pair, key=lambda one: one[0]) for pair in pairs], 2 * self._stride
        elif rank > self._kept[-1][0]:
            self._kept[-1] = (rank, make())
        self._offered += 1


@dataclass
class Spell:
    began: float
    ended: float
    pose: Pose
    cause: str


class Spells:
    """The stretches of time in which something held. All are counted, and the first are kept."""

    def __init__(self) -> None:
        self.count, self.kept = 0, list[Spell]()
        self._open: Spell | None = None

    def note(self, holds: bool, result: Localization, cause: str, since: float | None = None) -> None:
        """A spell lasts until the first result that it does not hold for."""
        if self._open:
            self._open.ended = max(result.stamp, self._open.ended)
        if not holds:
            self._open = None
        elif not self._open:
            self._open = Spell(result.stamp if since is None else since, result.stamp, result.map_from_base, cause)
            self.count += 1
            self.kept += [self._open] * (self.count <= _MAX_SPELLS)


class Measures(NamedTuple):
    """Of one pose, in metres and radians. The errors need a reference, and not every scan has a `scan_error`."""

    error: float | None
    yaw_error: float | None
    scan_error: float | None
    sigma: float
    yaw_sigma: float


class RunLog:
    """`series` has stamps and values by the names in `Measures`, and keeps the peaks."""

    def __init__(self) -> None:
        self.results: EvenSample[Localization] = EvenSample(8000)
        self.truths: EvenSample[Pose] = EvenSample(8000)
        self.series = {name: EvenSample[tuple[float, float]](6000) for name in Measures._fields}
        self.doors: dict[str, DoorEstimate] = {}  # each as it was last followed
        self.door_angles: dict[str, list[EvenSample[tuple[float, ...]]]] = {}  # stamp, angle, sigma: lows and highs
        self._states: Counter[State] = Counter()
        self._last: Pose | None = None
        self._distance = self._squares = self._yaw_squares = self._worst = 0.0
        self._compared = 0
        self.stops, self.unsure = Spells(), Spells()
        self._rest = (0.0, Pose(1e12))

    def add(
        self, result: Localization, truth: Pose | None, doing: str = "", scan_error: float | None = None
    ) -> Measures:
        """`doing` is what the navigator said at the time."""
        self._note_stop(result, doing)
        self.unsure.note(result.state is not State.TRACKING, result, result.state.value)
        self.results.offer(lambda: result)
        self._states[result.state] += 1
        if self._last is not None:
            self._distance += (self._last.inverse() @ result.odom_from_base).distance
        self._last = result.odom_from_base
        error = yaw_error = None
        if truth is not None:
            pose = result.map_from_base
            error, yaw_error = math.hypot(pose.x - truth.x, pose.y - truth.y), abs(wrap(pose.yaw - truth.yaw))
            self.truths.offer(lambda: truth)
            self._compared += 1
            self._squares += error**2
            self._yaw_squares += yaw_error**2
            self._worst = max(self._worst, error)
        xx, yy, yaw = (max(result.covariance.item(k), 0.0) for k in (0, 4, 8))
        measures = Measures(error, yaw_error, scan_error, math.sqrt(xx + yy), math.sqrt(yaw))
        for sample, value in zip(self.series.values(), measures, strict=True):
            if value is not None:
                sample.offer(partial(tuple, (result.stamp, value)), value)  # type: ignore[arg-type]
        return measures

    def _note_stop(self, result: Localization, doing: str) -> None:
        odometry = result.odom_from_base
        step = self._rest[1].inverse() @ odometry
        if max(step.distance, abs(step.yaw)) > _STILL:
            self._rest = (result.stamp, odometry)
        self.stops.note(result.stamp - self._rest[0] >= _STOP_SECONDS, result, doing, self._rest[0])

    def add_doors(self, stamp: float, doors: list[DoorEstimate]) -> None:
        for estimate in doors:
            name = estimate.door.name
            if estimate.near or name not in self.doors:
                self.doors[name] = estimate
            if estimate.near and estimate.is_measured:
                samples = self.door_angles.setdefault(name, [EvenSample(500), EvenSample(500)])
                for sign, sample in zip((-1, 1), samples, strict=True):
                    sample.offer(partial(tuple, (stamp, *estimate[1:3])), sign * estimate.angle)

    def summary(self) -> dict[str, Any]:
        scans = sum(self._states.values())
        summary: dict[str, Any] = {"scans": scans, "odometry_metres": round(self._distance, 2)}
        summary |= {f"{state.value}_share": round(self._states[state] / max(scans, 1), 4) for state in State}
        summary |= {"stops": self.stops.count, "times_unsure": self.unsure.count}
        if self._compared:
            summary |= {
                "compared_poses": self._compared,
                "rmse_m": round(math.sqrt(self._squares / self._compared), 5),
                "max_error_m": round(self._worst, 5),
                "yaw_rms_deg": round(math.degrees(math.sqrt(self._yaw_squares / self._compared)), 3),
            }
        return summary
