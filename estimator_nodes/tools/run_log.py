"""What is kept of a run for its summary and report, in memory that does not grow with its length."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization

T = TypeVar("T")
_STILL, _STOP_SECONDS = 0.03, 2.0  # m or rad, and s
_MAX_SPELLS = 100


class EvenSample(Generic[T]):
    """Up to `size` items, evenly spread over however many are offered."""

    def __init__(self, size: int) -> None:
        self.items: list[T] = []
        self._size, self._stride, self._offered = size, 1, 0

    def offer(self, make: Callable[[], T]) -> None:
        if self._offered % self._stride == 0:
            self.items.append(make())
            if len(self.items) > self._size:
                self.items = self.items[::2]
                self._stride *= 2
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
        if not holds:
            self._open = None
        elif self._open:
            self._open.ended = result.stamp
        else:
            self._open = Spell(result.stamp if since is None else since, result.stamp, result.map_from_base, cause)
            self.count += 1
            self.kept += [self._open] * (self.count <= _MAX_SPELLS)


class RunLog:
    def __init__(self) -> None:
        self.results: EvenSample[Localization] = EvenSample(8000)
        self.errors: EvenSample[tuple[float, Pose, float, float]] = EvenSample(8000)  # stamp, truth, metres, radians
        self.doors: dict[str, DoorEstimate] = {}  # each as it was last followed
        self.door_angles: dict[str, EvenSample[tuple[float, ...]]] = {}  # stamp, angle, sigma
        self._states: Counter[State] = Counter()
        self._last: Pose | None = None
        self._distance = self._squares = self._yaw_squares = self._worst = 0.0
        self._compared = 0
        self.stops, self.unsure = Spells(), Spells()
        self._rest = (0.0, Pose(1e12))

    def add(self, result: Localization, truth: Pose | None, doing: str = "") -> None:
        """`doing` is what the navigator said at the time."""
        self._note_stop(result, doing)
        self.unsure.note(result.state is not State.TRACKING, result, result.state.value)
        self.results.offer(lambda: result)
        self._states[result.state] += 1
        if self._last is not None:
            self._distance += (self._last.inverse() @ result.odom_from_base).distance
        self._last = result.odom_from_base
        if truth is not None:
            pose = result.map_from_base
            error, yaw_error = math.hypot(pose.x - truth.x, pose.y - truth.y), wrap(pose.yaw - truth.yaw)
            self.errors.offer(lambda: (result.stamp, truth, error, yaw_error))
            self._compared += 1
            self._squares += error**2
            self._yaw_squares += yaw_error**2
            self._worst = max(self._worst, error)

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
            if estimate.near:
                self.door_angles.setdefault(name, EvenSample(1000)).offer(partial(tuple, (stamp, *estimate[1:3])))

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
