"""A simulated depth camera."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.depth_image import DepthImage, Intrinsics
from estimator_nodes.simulation.world import Box, Cylinder, World


def camera_mount(height: float = 0.95, tilt: float = math.radians(20), forward: float = 0.05) -> Transform:
    """`base_from_optical`, for a camera that looks ahead and down."""
    body = Transform(forward, 0.0, height, 0.0, math.sin(tilt / 2), 0.0, math.cos(tilt / 2))
    return body @ Transform(qx=-0.5, qy=0.5, qz=-0.5, qw=0.5)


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

    def measure(self, world: World, map_from_base: Pose, stamp: float, rng: np.random.Generator) -> DepthImage:
        camera, shape = self.intrinsics, (self.width * 3 // 4, self.width)
        rows, columns = np.indices(shape).reshape(2, -1)
        placed = (Transform.from_pose(map_from_base) @ self.mount).matrix()
        rays = placed[:, :3] @ ((columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy, np.ones(len(rows)))
        depth = _cast(world, placed[:, 3], rays, stamp, 1.5 * self.depths[1])
        depth += rng.standard_normal(len(depth)) * self.noise * depth**2
        depth[(depth < self.depths[0]) | (depth > self.depths[1])] = 0
        return DepthImage(stamp, self.frame, np.rint(1000 * depth).astype(np.uint16).reshape(shape), 0.001, camera)


def _cast(world: World, eye: Floats, rays: Floats, stamp: float, reach: float) -> Floats:
    """How many of its own lengths each ray goes before it hits something; at most `reach`."""
    bearings = np.arctan2(rays[1], rays[0])
    ahead = math.atan2(rays[1].mean(), rays[0].mean())
    order = np.argsort(wrap(bearings - ahead))
    fan = wrap(bearings[order] - ahead)
    solids: list[Box | Cylinder] = [*world.all_boxes(), *world.cylinders(stamp)]
    with np.errstate(all="ignore"):
        lengths = world.walls.cast_rays(eye[0], eye[1], bearings, reach) / np.hypot(rays[0], rays[1])
        lengths = np.minimum(lengths, np.abs(np.where(rays[2] < 0, eye[2], world.ceiling - eye[2]) / rays[2]))
        for solid in solids:
            x, y, radius = _bounding_circle(solid)
            distance = math.hypot(x - eye[0], y - eye[1])
            half_angle = math.asin(radius / distance) if distance > radius else math.pi
            bearing = wrap(math.atan2(y - eye[1], x - eye[0]) - ahead)
            if distance - radius < reach:
                first, end = np.searchsorted(fan, [bearing - half_angle, bearing + half_angle])
                if len(chosen := order[first:end] if distance > radius else order):
                    lengths[chosen] = np.minimum(lengths[chosen], _enter(solid, eye, rays[:, chosen]))
    return np.minimum(lengths, reach)


def _bounding_circle(solid: Box | Cylinder) -> tuple[float, float, float]:
    if isinstance(solid, Cylinder):
        return solid.x, solid.y, solid.radius
    return (
        (solid.x0 + solid.x1) / 2,
        (solid.y0 + solid.y1) / 2,
        math.hypot(solid.x1 - solid.x0, solid.y1 - solid.y0) / 2,
    )


def _enter(solid: Box | Cylinder, eye: Floats, rays: Floats) -> Floats:
    """A ray is inside a solid where it is inside all of the solid's slabs."""
    spans = [((solid.bottom - eye[2]) / rays[2], (solid.top - eye[2]) / rays[2])]
    if isinstance(solid, Box):
        spans += [
            ((solid[axis] - eye[axis]) / rays[axis], (solid[axis + 2] - eye[axis]) / rays[axis]) for axis in (0, 1)
        ]
    else:
        x, y, square = solid.x - eye[0], solid.y - eye[1], rays[0] ** 2 + rays[1] ** 2
        middle = (x * rays[0] + y * rays[1]) / square
        half = np.sqrt(middle**2 + (solid.radius**2 - x * x - y * y) / square)
        spans.append((middle - half, middle + half))
    enter, leave = np.min(spans, axis=1).max(axis=0), np.max(spans, axis=1).min(axis=0)
    return np.where((enter > 0) & (enter <= leave), enter, np.inf)
