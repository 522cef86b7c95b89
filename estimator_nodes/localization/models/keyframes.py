"""Which scans are worth a test against the map, how much of each is new, and whether the robot was carried off."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models.beam import AS_MAPPED, ELSEWHERE, Counts
from estimator_nodes.registration._submap_kernel import Submap
from estimator_nodes.registration.matcher import Features

KEYFRAME_STEP, KEYFRAME_SECONDS = 0.25, 0.45  # m or rad, and s, between a sensor's keyframes
_MIN_DEPTH, _SONAR_DEPTH = 2.0, 0.5  # m; a view is a new one after driving as far as it is deep
_CARRIED = math.log(1e-5)  # the odds of being carried off, for each keyframe with nothing to compare
CONFIRMED, CONTRADICTED = math.log(AS_MAPPED.on / ELSEWHERE.on), math.log(AS_MAPPED.through / ELSEWHERE.through)
SUSPECT = math.log(2e-3)  # odds from which it is worth asking whether the robot is somewhere else
_AT_REST = 0.003  # share of a view
_MAX_SENSORS = 8


class Keyframe(NamedTuple):
    """`novelty` is the share of the scan that is new evidence, and `carried` the log odds of a kidnapping before it."""

    scan: Features
    novelty: float
    carried: float
    at_rest: bool = False


@dataclass
class _Sensor:
    """`pose`, `time` and `blind` are of its last keyframe. `unspent` is what looking again at rest can still add."""

    pose: Pose
    time: float
    blind: bool
    submap: Submap = field(default_factory=Submap)
    unspent: float = 1.0


class Keyframes:
    """Each sensor has its own keyframes and its own submap. Poses are in any one frame in which they do not jump."""

    def __init__(self) -> None:
        self._sensors: dict[int, _Sensor] = {}
        self.time = self._odometer = 0.0

    def submap(self, scan: Features) -> Submap | None:
        sensor = self._sensors.get(scan.points.sensor)
        return sensor.submap if sensor and len(sensor.submap) else None

    def is_due(self, sensor: int, pose: Pose, step: float = KEYFRAME_STEP) -> bool:
        """With a longer `step`, the time between keyframes is longer too."""
        if (last := self._sensors.get(sensor)) is None:
            return True
        x, y, yaw = last.pose.step_to(pose)
        return (
            math.hypot(x, y) >= step
            or abs(yaw) >= KEYFRAME_STEP
            or self.time - last.time >= KEYFRAME_SECONDS * step / KEYFRAME_STEP
        )

    def assess(self, scan: Features, pose: Pose) -> Keyframe:
        """The map's error is the same from one scan to the next, so only a change of view is new. This also marks the
        scan's moving samples."""
        if (last := self._sensors.get(scan.points.sensor)) is None:
            return Keyframe(scan, 1.0, 2 * _CARRIED)
        step, seconds = last.pose.step_to(pose), self.time - last.time
        confirmed, contradicted = last.submap.compare(scan, pose)
        carried = _CARRIED - CONFIRMED * confirmed - CONTRADICTED * contradicted
        if carried > SUSPECT or last.blind != (not scan.count):
            last.unspent = 1.0
            return Keyframe(scan, 1.0, carried)
        last.submap.mark_moving(scan, pose)
        again = last.unspent * min(seconds, 0.5)
        last.unspent -= again
        depth = _SONAR_DEPTH if scan.cone else max(scan.depth, _MIN_DEPTH)
        moved = step.distance / depth + abs(step.yaw) / math.pi
        return Keyframe(scan, min(moved + again, 1.0), carried, moved < _AT_REST)

    def add(self, frame: Keyframe, pose: Pose, counts: Counts | None = None) -> None:
        """`counts` are what the scan did on the map, if that is known."""
        scan, sensors = frame.scan, self._sensors
        if frame.carried > 0:
            sensors.clear()
        if scan.points.sensor not in sensors and len(sensors) == _MAX_SENSORS:
            del sensors[next(iter(sensors))]
        sensor = sensors.get(scan.points.sensor) or sensors.setdefault(scan.points.sensor, _Sensor(pose, 0.0, False))
        step = sensor.pose.step_to(pose)
        self._odometer += (step.distance + abs(step.yaw) / 2) / len(sensors)
        sensor.pose, sensor.time, sensor.blind = pose, self.time, not scan.count
        if not scan.cone:  # an echo does not say where in its cone the thing is
            clutter = counts.clutter / scan.weight if counts and scan.count else 0.0
            sensor.submap.insert(scan, pose, self.time, self._odometer, clutter)
