"""A scripted drive: the true path, and the odometry that a robot would report along it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation.sensors import Sensor, Wheels
from estimator_nodes.simulation.world import World

PERIOD = 0.1  # s
_TURN_RATE = 1.0  # rad/s


class Moment(NamedTuple):
    stamp: float
    truth: Pose
    odom_from_base: Pose


def follow(
    start: Pose, waypoints: Iterable[tuple[float, float]], speed: float = 0.6, period: float = PERIOD
) -> Iterator[Pose]:
    """A pose for each period: turn on the spot to face a waypoint, then drive straight to it."""
    pose = start
    yield pose
    for x, y in waypoints:
        turn = wrap(math.atan2(y - pose.y, x - pose.x) - pose.yaw)
        distance = math.hypot(x - pose.x, y - pose.y)
        for whole, seconds in ((Pose(0, 0, turn), abs(turn) / _TURN_RATE), (Pose(distance, 0, 0), distance / speed)):
            count = math.ceil(seconds / period - 1e-6)
            for _ in range(count):
                pose = pose @ Pose(whole.x / count, 0, whole.yaw / count)
                yield pose


def with_odometry(
    path: Iterable[Pose], wheels: Wheels, rng: np.random.Generator, period: float = PERIOD
) -> Iterator[Moment]:
    """The clock starts at one period, because ROS reads a stamp of zero as "the latest"."""
    odometry, last = Pose(), None
    for count, truth in enumerate(path, 1):
        if last is not None:
            odometry = odometry @ wheels.measure(last.inverse() @ truth, rng)
        last = truth
        yield Moment(round(count * period, 6), truth, odometry)


def record(
    path: Iterable[Pose],
    world: World,
    sensors: Sequence[Sensor],
    wheels: Wheels | None = None,
    seed: int = 0,
    period: float = PERIOD,
) -> list[tuple[Pose, Placed]]:
    """Each sensor's measurement at each pose of the path, beside that true pose."""
    rng = np.random.default_rng(seed)
    return [
        (truth, Placed(sensor.measure(world, truth, stamp, rng), odometry, sensor.mount))
        for stamp, truth, odometry in with_odometry(path, wheels or Wheels(), rng, period)
        for sensor in sensors
    ]


def joined(first: list[tuple[Pose, Placed]], second: list[tuple[Pose, Placed]]) -> list[tuple[Pose, Placed]]:
    """One recording after another, with no jump in time or odometry: a kidnapping."""
    _, last = first[-1]
    return first + [
        (
            truth,
            placed._replace(
                measurement=_later(placed.measurement, last.measurement.stamp),
                odom_from_base=last.odom_from_base @ placed.odom_from_base,
            ),
        )
        for truth, placed in second
    ]


def _later(measurement: Any, seconds: float) -> Any:
    return dataclasses.replace(measurement, stamp=measurement.stamp + seconds)
