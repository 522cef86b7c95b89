"""Simulated range sensors and wheel odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.feed import Measurement
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.sonar import Echo
from estimator_nodes.simulation.world import World


class Sensor(Protocol):
    @property
    def mount(self) -> Transform: ...

    def measure(self, world: World, map_from_base: Pose, stamp: float, rng: np.random.Generator) -> Measurement: ...


@dataclass(frozen=True)
class Laser:
    """The defaults are a SICK LMS at ankle height."""

    beams: int = 361
    field_of_view: float = math.pi
    reach: float = 30.0
    sigma: float = 0.01
    mount: Transform = Transform(0.15, 0.0, 0.3)
    frame: str = "laser"

    def measure(
        self, world: World, map_from_base: Pose, stamp: float, rng: np.random.Generator, pitch: float = 0.0
    ) -> Scan:
        """A base that pitches tilts the beams, and those that dip may meet the floor."""
        sensor = Transform.from_pose(map_from_base) @ self.mount
        angles = np.linspace(-self.field_of_view / 2, self.field_of_view / 2, self.beams)
        x, y = sensor.matrix()[:2, :2] @ (np.cos(angles), np.sin(angles))
        ranges = world.ranges(sensor.x, sensor.y, sensor.z, np.arctan2(y, x), self.reach, stamp)
        if pitch:
            dips = pitch * (self.mount.matrix()[0, :2] @ (np.cos(angles), np.sin(angles)))
            to_floor = sensor.z / np.maximum(dips, 1e-9)
            ranges = np.minimum(ranges, np.where(to_floor < self.reach, to_floor, np.inf))
        ranges = (ranges + rng.normal(0, self.sigma, self.beams)).astype(np.float32)
        return Scan(stamp, self.frame, ranges, float(angles[0]), float(angles[1] - angles[0]), 0.02, self.reach)


HOKUYO_URG = Laser(beams=683, field_of_view=math.radians(240), reach=4.0, sigma=0.015)


@dataclass(frozen=True)
class Wheels:
    """Odometry with scale errors, a pull to one side in rad/m, and noise for each root metre or radian."""

    distance_scale: float = 1.02
    turn_scale: float = 0.97
    pull: float = 0.01
    sigma: float = 0.015
    turn_sigma: float | None = None  # the heading's noise, where it differs from sigma

    def measure(self, step: Pose, rng: np.random.Generator) -> Pose:
        sigmas = (self.sigma, self.sigma, self.sigma if self.turn_sigma is None else self.turn_sigma)
        noise = rng.standard_normal(3) * sigmas * np.sqrt([abs(step.x), abs(step.y), step.distance + abs(step.yaw)])
        x, y, yaw = noise.tolist()
        turn = step.yaw * self.turn_scale + self.pull * step.x
        return Pose(step.x * self.distance_scale + x, step.y * self.distance_scale + y, turn + yaw)


@dataclass(frozen=True)
class Sonar:
    """One transducer. It hears the nearest surface in its cone, and now and then nothing or a false echo."""

    mount: Transform
    frame: str
    cone: float = math.radians(15)
    reach: float = 5.0
    sigma: float = 0.02
    failure_rate: float = 0.05

    def measure(self, world: World, map_from_base: Pose, stamp: float, rng: np.random.Generator) -> Echo:
        sensor = Transform.from_pose(map_from_base) @ self.mount
        bearings = sensor.planar().yaw + np.linspace(-self.cone / 2, self.cone / 2, 7)
        distance = world.ranges(sensor.x, sensor.y, sensor.z, bearings, self.reach, stamp).min() + rng.normal(
            0, self.sigma
        )
        if rng.random() < self.failure_rate:
            distance = rng.uniform(0.2, 2 * self.reach)
        return Echo(stamp, self.frame, min(float(distance), self.reach), self.cone, 0.1, self.reach)


def sonar_ring(count: int = 24, radius: float = 0.25) -> list[Sonar]:
    poses = [Pose(0, 0, math.tau * k / count) @ Pose(radius, 0, 0) for k in range(count)]
    return [Sonar(Transform.from_pose(pose, z=0.5), f"sonar_{k}") for k, pose in enumerate(poses)]
