"""What a depth image means to a robot on the floor: walls to localize by, obstacles, and whether the camera is well."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.parameters import group, parameter
from estimator_nodes.perception import _depth_kernel
from estimator_nodes.perception.depth_image import DepthImage, Intrinsics
from estimator_nodes.perception.planes import PlaneParameters, Planes
from estimator_nodes.perception.points import Points

_UPRIGHT = math.sin(math.radians(12))  # most vertical part of a wall's normal
_WALL_ROUGHNESS = 0.003  # m
_CELL, _CELLS = 0.05, 180  # m, and cells along the square around the camera in which obstacles are kept
_SAMPLED_SIZE = (120, 320)  # rows and columns of the sweep: a 2 cm leg at 4 m still meets one column
_FLOOR_SLOPE = 0.015  # m more clearance for each metre of depth, for noise and a mount that is 1° off
_TILES = (12, 16)
_BLIND_TILE, _SURE_DEPTH = 0.8, 3.0  # share of invalid pixels; m within which the floor must give a reading
_NEAREST_DEPTH = 0.6  # m
_BLIND_RANGE = 0.3  # m from the camera at which a blind patch counts as an obstacle


@dataclass(frozen=True)
class DepthParameters:
    floor_height: float = parameter(0.0, "Height of the floor in the base frame; below 0 for a base_link.", "m", -2, 2)
    floor_clearance: float = parameter(0.04, "Anything lower is floor, which the robot drives over.", "m", 0, 1)
    robot_height: float = parameter(1.5, "Anything higher is no obstacle.", "m", 0.05, 5)
    wall_sigma: float = parameter(0.03, "Noise of a point on a wall.", "m", 0.001, 1)
    blind_share: float = parameter(0.05, "An invalid patch over this share of the image is reported.", "", 0.005, 1)
    fspf: PlaneParameters = group(PlaneParameters)


def wall_points(planes: Planes, base_from_camera: Transform, parameters: DepthParameters) -> Points:
    """The upright planes from above, in order of bearing. Floor, ceiling and table tops are left out."""
    mount = base_from_camera.matrix()
    upright = np.abs(planes.normals @ mount[2, :3]) < _UPRIGHT
    # People side by side can pass FSPF's test, but they are not as flat as the camera's noise allows.
    upright &= planes.roughness < _WALL_ROUGHNESS + 1.5 * parameters.fspf.noise * planes.points[:, 2] ** 2
    normals = planes.normals[upright]
    offsets = (planes.points[upright] - planes.offsets[upright, None] * normals) @ mount[:2, :3].T
    flat = normals @ mount[:2, :3].T
    ahead = mount[:2, 2]
    order = np.argsort(np.arctan2(offsets @ (-ahead[1], ahead[0]), offsets @ ahead))
    rows = np.hstack([offsets + mount[:2, 3], flat / np.hypot(*flat.T)[:, None]])[order]
    return Points(rows, (base_from_camera.x, base_from_camera.y), parameters.wall_sigma)


class Obstacles(NamedTuple):
    """A point for each cell with an obstacle, in the base frame, and the share of the image in a large blind patch.

    `blind_points` stand for that patch, close before the camera.
    """

    points: Floats
    blind: float = 0.0
    blind_points: Floats = np.empty((0, 2))


def find_obstacles(image: DepthImage, base_from_camera: Transform, parameters: DepthParameters) -> Obstacles:
    """A regular sweep, since random samples can miss a thin leg. One stray pixel is no obstacle; a blind patch is."""
    from scipy import ndimage  # the nodes without a camera start sooner

    mount, shape = base_from_camera.matrix(), image.pixels.shape
    strides = (max(1, shape[0] // _SAMPLED_SIZE[0]), max(1, shape[1] // _SAMPLED_SIZE[1]))
    floor = parameters.floor_height
    heights = (floor + parameters.floor_clearance, _FLOOR_SLOPE, floor + parameters.robot_height)
    cells, invalid = np.zeros((_CELLS, _CELLS, 3), np.float32), np.zeros(_TILES, np.intc)
    _depth_kernel.sweep(
        image.writable_pixels,
        image.camera,
        image.ray_table,
        mount,
        heights,
        parameters.fspf.max_depth,
        strides,
        _CELL,
        cells,
        invalid,
    )
    sums = cells[cells[..., 0] >= 2]
    points = sums[:, 1:] / sums[:, :1] + mount[:2, 3]

    blind = invalid > _BLIND_TILE * image.pixels.size / math.prod(strides) / invalid.size
    if blind.mean() < parameters.blind_share:
        return Obstacles(points)
    # Looking into the distance also gives no reading. So only tiles count that would otherwise show near floor.
    rows, columns = (np.indices(_TILES) + 0.5) * np.divide(shape, _TILES)[:, None, None]
    rays = image.intrinsics.rays(columns, rows) @ mount[:, :3].T
    everywhere = blind.all()
    blind &= np.isfinite(rays[..., 2])
    if not everywhere:
        blind &= mount[2, 3] + _SURE_DEPTH * rays[..., 2] < floor
    labels, _ = ndimage.label(blind)
    large = blind & (np.bincount(labels.ravel())[labels] >= parameters.blind_share * blind.size)
    directions = rays[large, :2] / np.maximum(np.hypot(*rays[large, :2].T), 1e-9)[:, None]
    return Obstacles(points, float(large.mean()), mount[:2, 3] + _BLIND_RANGE * directions)


def floor_in_view(
    camera: Intrinsics, shape: tuple[int, ...], base_from_camera: Transform, parameters: DepthParameters
) -> Floats:
    """Counter-clockwise corners, in the base frame, of the floor on which any obstacle would be seen. May be none."""
    # A lens bends the image's edges, so the view may end at their middles as well as at the corners.
    columns = np.array([0.05, 0.95, 0.5, 0.05, 0.95]) * shape[1]
    rows = np.array([*[0.97 * shape[0]] * 3, camera.cy, camera.cy])
    edge, mount = camera.rays(columns, rows), base_from_camera.matrix()
    lowest = edge[:3] if np.isfinite(edge[:3]).all() else edge[2:3]
    rays = lowest @ mount[:, :3].T
    height = base_from_camera.z - parameters.floor_height
    if not (np.all(height + _SURE_DEPTH * rays[:, 2] < 0) and height > 0 and np.isfinite(edge[3:]).all()):
        return np.empty((0, 2))
    near = rays[:, :2] * np.maximum(height / -rays[:, 2:], _NEAREST_DEPTH)
    ahead = near[:2].mean(axis=0) / np.hypot(*near[:2].mean(axis=0))
    side = np.array([-ahead[1], ahead[0]]) * min(abs(edge[3:, 0]))  # at the camera's own height the view is narrowest
    first = float((near @ ahead).max())
    return mount[:2, 3] + np.array(
        [first * (ahead + side), first * (ahead - side), *(_SURE_DEPTH * (ahead + k * side) for k in (-1, 1))]
    )


class MountCheck:
    """Compares the floor that the camera sees with the floor that tf promises, over many frames."""

    _LEVEL = math.cos(math.radians(35))  # a plane that is tilted more is not taken for the floor
    _LEAST_POINTS, _FRAMES = 150, 15
    _MOST_TILT, _MOST_HEIGHT = math.radians(2), 0.04

    def __init__(self) -> None:
        self._errors: list[tuple[float, float]] = []

    def add(self, points: Floats, normals: Floats, base_from_camera: Transform, floor_height: float) -> None:
        up, camera_height = base_from_camera.matrix()[2, :3], base_from_camera.z - floor_height
        level = normals @ up > self._LEVEL
        heights = -np.einsum("ij,ij->i", points[level], normals[level])  # of the camera over each plane
        if len(heights) < self._LEAST_POINTS:
            return
        floor = heights > max(heights.max() - 0.15, 0.6 * camera_height)  # the lowest, and no table top
        if np.count_nonzero(floor) >= self._LEAST_POINTS:
            normal = normals[level][floor].mean(axis=0)
            tilt = math.acos(min(1.0, normal @ up / np.linalg.norm(normal)))
            self._errors = [*self._errors[1 - self._FRAMES :], (tilt, float(heights[floor].mean()) - camera_height)]

    @property
    def checked(self) -> bool:
        return len(self._errors) > self._FRAMES // 3

    @property
    def problem(self) -> str:
        tilt, height = np.median(self._errors, axis=0) if self.checked else (0.0, 0.0)
        if tilt <= self._MOST_TILT and abs(height) <= self._MOST_HEIGHT:
            return ""
        return (
            f"the floor that the camera sees is tilted {math.degrees(tilt):.1f}° against tf, and lies "
            f"{100 * abs(height):.0f} cm "
            f"{'lower' if height > 0 else 'higher'}. Correct the camera's transform, or depth_floor_height."
        )
