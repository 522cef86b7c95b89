"""A simulated depth camera."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.depth import LINK_FROM_OPTICAL
from estimator_nodes.perception.depth_image import DepthImage, Intrinsics
from estimator_nodes.simulation.world import World


def camera_mount(height: float = 0.95, tilt: float = math.radians(20), forward: float = 0.05) -> Transform:
    """`base_from_optical`, for a camera that looks ahead and down."""
    return Transform.from_angles(forward, 0.0, height, 0.0, tilt, 0.0) @ LINK_FROM_OPTICAL


@dataclass(frozen=True)
class Kinect:
    """At waist height, tilted down. `noise` is that at 1 m, and grows with the square of the depth."""

    width: int = 640
    noise: float = 0.0015
    depths: tuple[float, float] = (0.45, 6.0)
    mount: Transform = camera_mount()
    frame: str = "camera_depth_optical_frame"

    @property
    def intrinsics(self) -> Intrinsics:
        focal = 525 * self.width / 640
        return Intrinsics(focal, focal, (self.width - 1) / 2, (self.width * 3 // 4 - 1) / 2)

    @property
    def shape(self) -> tuple[int, int]:
        return self.width * 3 // 4, self.width

    @cached_property
    def _rays(self) -> Floats:
        camera, (rows, columns) = self.intrinsics, np.indices(self.shape).reshape(2, -1)
        return np.stack([(columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy, np.ones(len(rows))], axis=1)

    def measure(self, world: World, map_from_base: Pose, stamp: float, rng: np.random.Generator) -> DepthImage:
        placed, reach = Transform.from_pose(map_from_base) @ self.mount, 1.5 * self.depths[1]
        rays = self._rays @ placed.matrix()[:, :3].T
        depth = np.minimum(world.cast(placed[:3], rays, reach, stamp), world.to_floor(placed[:3], rays)).clip(max=reach)
        depth += rng.standard_normal(len(depth)) * self.noise * depth**2
        depth[(depth < self.depths[0]) | (depth > self.depths[1])] = 0
        pixels = np.rint(1000 * depth).astype(np.uint16).reshape(self.shape)
        return DepthImage(stamp, self.frame, pixels, 0.001, self.intrinsics)
