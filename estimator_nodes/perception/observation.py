"""What one depth image says of the space around the robot: what is filled, what is empty, and where there is floor."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception import _observation_kernel
from estimator_nodes.perception.beams import BEARINGS, SECTORS, sectors_of
from estimator_nodes.perception.clouds import read_columns
from estimator_nodes.perception.depth import FLOOR_RANGE, DepthParameters
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.points import SensorFault, sensor_number

FIELDS = ("a", "b", "c", "d", "kind")
DROP = -1.0  # the bottom and top of a column that stands for missing floor
_CELL, _CELLS = 0.05, 180  # m, and cells along the square around the camera in which obstacles are found
_PITCH, _BINS = 0.03, 120  # of x / z and y / z, and bins along each
_SAMPLED_SIZE = (120, 320)  # rows and columns of the sweep: a 2 cm leg at 4 m still meets one column
_FLOOR_SLOPE = 0.015  # m more clearance for each metre of depth, for noise and a floor that is not quite flat
_TILES, _BLIND_TILE, _NEAR_TILE = (12, 16), 0.8, 0.2  # and shares of a tile's pixels
_BLIND_RANGE = 0.3  # m from the camera at which a blind patch counts as an obstacle
_FAR = 1000.0  # m, for a ray that nothing stops above the floor
_RINGS = np.arange(0.1, FLOOR_RANGE, 0.1)  # m
_HEADER, _COLUMN = -1, -2  # kinds of rows in a message, beside those of `Ray`
_CELL_TYPE = np.dtype([*((name, "f4") for name in ("weight", "x", "y", "low", "high")), ("levels", "i4")])
_BIN_TYPE = np.dtype([*((name, "i4") for name in ("valid", "invalid", "corner", "low", "sunken")), ("nearest", "f4")])


class Ray(IntEnum):
    """How the rays of a bin ended."""

    UNSEEN = 0
    CORNER = 1  # with no return, in a part of the image that some cameras never measure
    HIT = 2  # one at least, above the floor
    FLOOR = 3  # all
    LOW = 4  # on floor, or just over the rim of a drop: too low, or too near one, to tell
    SUNKEN = 5  # under the floor: in a drop, or in a reflection
    NO_RETURN = 6  # most


@dataclass(frozen=True, eq=False)
class Observation:
    """In the base frame, with heights counted from the floor. A row of `columns` is (x, y, bottom, top) of an obstacle.

    `kinds` and `depths` say, for each bin of rays, how they ended and up to which depth all were free. `blind` is the
    share of the image in a large invalid patch, and `blind_points` stand for that, close before the camera.
    """

    sensor: int
    mount: Transform
    columns: Floats
    kinds: Array
    depths: Array
    checksum: int | None = None
    blind: float = 0.0
    too_near: bool = False
    blind_points: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def heading(self) -> float:
        x, y, _ = self.mount.rotate(0, 0, 1)
        return math.atan2(y, x)

    def look(self, points: Floats) -> tuple[Array, Array, Floats]:
        """For each point (x, y, height): how the rays towards it ended, how far they were free, and its own depth."""
        matrix = self.mount.matrix()
        local = (points - matrix[:, 3]) @ matrix[:, :3]
        depth = local[..., 2]
        scale = 1 / (_PITCH * np.maximum(depth, 1e-6))
        columns, rows = ((local[..., k] * scale + _BINS / 2).clip(0, _BINS - 1).astype(int) for k in (0, 1))
        index = (rows * _BINS + columns) * (depth > 0)
        return self.kinds.take(index), self.depths.take(index), depth

    @cached_property
    def floor_ranges(self) -> Floats:
        """For each sector about the camera, how far it looks before floor is missing or its view ends. 0: not at all.

        Floor that is too near to be in view counts if the first that is in view does.
        """
        sectors = np.flatnonzero(np.cos(BEARINGS - self.heading) > 0.4)
        points = np.zeros((len(sectors), len(_RINGS), 3))
        points[..., 0] = self.mount.x + np.outer(np.cos(BEARINGS[sectors]), _RINGS)
        points[..., 1] = self.mount.y + np.outer(np.sin(BEARINGS[sectors]), _RINGS)
        kinds, depths, _ = self.look(points)
        good = (kinds == Ray.FLOOR) | (kinds == Ray.LOW) | ((kinds == Ray.HIT) & (depths > 0))
        ended = np.logical_or.accumulate(~good & np.logical_or.accumulate(kinds > Ray.CORNER, axis=1), axis=1)
        ranges = np.zeros(SECTORS)
        ranges[sectors] = ((good & ~ended) * _RINGS).max(axis=1)
        return ranges

    def free_ranges(self, min_top: float = DROP) -> Floats:
        """As `floor_ranges`, but no further than the nearest obstacle that is at least so high."""
        offsets = self.columns[self.columns[:, 3] >= min_top, :2] - self.mount[:2]
        distances, ranges = np.hypot(*offsets.T), self.floor_ranges.copy()
        widths = np.minimum(0.7 * _CELL / (distances + 1e-6) * SECTORS / math.tau, 6).round().astype(int)
        spread = np.clip(np.arange(-6, 7), -widths[:, None], widths[:, None])
        np.minimum.at(ranges, ((sectors_of(offsets)[:, None] + spread) % SECTORS).ravel(), distances.repeat(13))
        return ranges


def observe(image: DepthImage, base_from_camera: Transform, parameters: DepthParameters) -> Observation:
    """A regular sweep, since random samples can miss a thin leg. One stray pixel is no obstacle."""
    mount, shape = base_from_camera._replace(z=base_from_camera.z - parameters.floor_height), image.pixels.shape
    strides = (max(1, shape[0] // _SAMPLED_SIZE[0]), max(1, shape[1] // _SAMPLED_SIZE[1]))
    limits = {
        "clearance": parameters.floor_clearance,
        "step_down": parameters.max_step_down,
        "slope": _FLOOR_SLOPE,
        "height": parameters.robot_height,
        "max_depth": parameters.fspf.max_depth,
        "floor_range": FLOOR_RANGE,
        "noise": parameters.fspf.noise,
        "cell": _CELL,
        "pitch": _PITCH,
    }
    cells, holes = np.zeros((2, _CELLS, _CELLS), _CELL_TYPE)
    bins, tiles = np.zeros((_BINS, _BINS), _BIN_TYPE), np.zeros((*_TILES, 3), np.intc)
    bins["nearest"] = _FAR
    scratch = np.empty(((shape[0] // strides[0] + 1) * (shape[1] // strides[1] + 1) + 1, 5), np.float32)
    camera = (image.writable_pixels, image.camera, image.ray_table, mount.matrix())
    _observation_kernel.sweep(*camera, limits, strides, cells, holes, bins, tiles, scratch)
    columns = np.empty((6 * np.count_nonzero(cells["weight"] >= 2) + 1, 4))
    columns = columns[: _observation_kernel.columns_of(cells, parameters.robot_height, columns)]
    holes = holes[holes["weight"] >= 2]
    drops = np.full((len(holes), 4), DROP)
    drops[:, 0], drops[:, 1] = holes["x"] / holes["weight"], holes["y"] / holes["weight"]
    columns = np.concatenate([columns, drops])
    columns[:, :2] += mount[:2]
    checksum = image.checksum if tiles[..., 0].sum() > tiles[..., 1:].sum() else None
    blindness = _blind_patch(image, mount, tiles, parameters.blind_share)
    return Observation(
        sensor_number(image.frame), mount, columns, _kinds(bins), bins["nearest"].copy(), checksum, *blindness
    )


def _kinds(bins: Array) -> Array:
    """A bin at the rim of the view is only partly covered, so it says nothing."""
    valid, invalid = bins["valid"], bins["invalid"]
    kinds = np.full(bins.shape, Ray.FLOOR, np.uint8)
    low = (bins["sunken"] > 0) | (4 * bins["low"] > valid)
    kinds[1:-1, 1:-1][low[1:-1, 1:-1] | low[:-2, 1:-1] | low[2:, 1:-1] | low[1:-1, :-2] | low[1:-1, 2:]] = Ray.LOW
    kinds[bins["sunken"] > 0] = Ray.SUNKEN
    kinds[bins["nearest"] < _FAR] = Ray.HIT
    kinds[invalid > valid] = Ray.NO_RETURN
    seen, whole = valid + invalid > 0, np.zeros(bins.shape, bool)
    whole[1:-1, 1:-1] = seen[1:-1, 1:-1] & seen[:-2, 1:-1] & seen[2:, 1:-1] & seen[1:-1, :-2] & seen[1:-1, 2:]
    kinds *= whole
    kinds[1:-1, 1:-1][(~whole & (bins["corner"] > valid))[1:-1, 1:-1]] = Ray.CORNER
    return kinds


def _blind_patch(image: DepthImage, mount: Transform, tiles: Array, min_share: float) -> tuple[float, bool, Floats]:
    """Its share of the image, whether something is too near to measure, and points that stand for it."""
    from scipy import ndimage  # the nodes without a camera start sooner

    blind, near = tiles[..., 1] > _BLIND_TILE * tiles[..., 0], tiles[..., 2] > _NEAR_TILE * tiles[..., 0]
    near &= near.mean() >= min_share / 5
    if blind.mean() < min_share and not near.any():
        return 0.0, False, np.empty((0, 2))
    rows, columns = (np.indices(_TILES) + 0.5) / np.reshape(_TILES, (2, 1, 1))
    rays = image.intrinsics.rays(columns * image.pixels.shape[1], rows * image.pixels.shape[0])
    rays = rays @ mount.matrix()[:, :3].T
    if not blind.all():
        # Four dark corners are the shape of the camera's view. Looking into the distance gives no reading either.
        dark = tiles[..., 1] > 0.5 * tiles[..., 0]
        corners = dark[::-1] & dark[:, ::-1] & dark[::-1, ::-1] & (np.abs(rows - 0.5) + np.abs(columns - 0.5) > 0.5)
        blind &= ~corners & (mount.z + FLOOR_RANGE * rays[..., 2] < 0)
    labels, _ = ndimage.label(blind)
    large = near | (blind & (np.bincount(labels.ravel())[labels] >= min_share * blind.size))
    large &= np.isfinite(rays[..., 2])
    directions = rays[large, :2] / np.maximum(np.hypot(*rays[large, :2].T), 1e-9)[:, None]
    return float(large.mean()), bool(near.any()), mount[:2] + _BLIND_RANGE * directions


def observe_points(points: Floats, view: Floats, blind: bool) -> Observation:
    """For a source that gives obstacles with no heights, and the convex polygon of floor in which it would see any.

    It is taken to look down on that floor from above, and its obstacles to be knee-high.
    """
    x, y = view.mean(axis=0).tolist() if len(view) else (0.0, 0.0)
    mount = Transform(x, y, 2.0, 1.0, 0.0, 0.0, 0.0)
    rows, columns = (np.indices((_BINS, _BINS)) + 0.5 - _BINS / 2) * _PITCH * mount.z
    floor = np.stack([mount.x + columns, mount.y - rows], axis=-1)
    sides = np.roll(view, -1, axis=0) - view
    inward = np.stack([-sides[:, 1], sides[:, 0]])
    inside = np.all(floor @ inward > np.sum(view * inward.T, axis=1), axis=-1) & (len(view) >= 3) & (not blind)
    inside[[0, -1]] = inside[:, [0, -1]] = False
    kinds, depths = (inside * Ray.FLOOR).astype(np.uint8), np.full(inside.shape, _FAR, np.float32)
    return Observation(
        0, mount, np.column_stack([points, np.tile((0.0, 0.5), (len(points), 1))]), kinds, depths, None, float(blind)
    )


def obstacle_rows(observation: Observation) -> Floats:
    """For a cloud with `OBSTACLES`: a point for each cell, seen from above, and those of a blind patch."""
    places = observation.columns[:, :2]
    places = places[np.any(np.diff(places, axis=0, prepend=np.inf), axis=1)]  # a cell's columns follow each other
    rows = np.zeros((len(places) + len(observation.blind_points), 4))
    rows[:, :2], rows[len(places) :, 3] = np.concatenate([places, observation.blind_points]), 1
    return rows


def observation_rows(observation: Observation) -> Floats:
    """For a cloud with `FIELDS`: three rows that describe the image, one for each column, and one for each bin."""
    checksum = -1 if observation.checksum is None else observation.checksum
    header = [
        (*observation.mount[:3], observation.sensor),
        observation.mount[3:],
        (checksum, observation.blind, observation.too_near, 0),
    ]
    rows, columns = np.nonzero(observation.kinds)
    bins = np.stack(
        [rows, columns, observation.depths[rows, columns], 0 * rows, observation.kinds[rows, columns]], axis=1
    )
    described = np.column_stack(
        [np.vstack([header, observation.columns]), [_HEADER] * 3 + [_COLUMN] * len(observation.columns)]
    )
    return np.concatenate([described, bins])


def read_observation(message: Any) -> Observation:
    """From any object with the fields of sensor_msgs/PointCloud2. Raises SensorFault."""
    rows = read_columns(message, FIELDS, 2**24)
    header, bins = rows[rows[:, 4] == _HEADER].tolist(), rows[rows[:, 4] > 0]
    mount = Transform(*header[0][:3], *header[1][:4]).normalized() if len(header) == 3 else None
    if mount is None or np.any((bins[:, :2] < 1) | (bins[:, :2] >= _BINS - 1)):
        raise SensorFault("a cloud of camera rays is malformed. Check its publisher.")
    kinds, depths = np.zeros((_BINS, _BINS), np.uint8), np.zeros((_BINS, _BINS), np.float32)
    index = tuple(bins[:, :2].astype(int).T)
    kinds[index], depths[index] = bins[:, 4], bins[:, 2]
    checksum, blind, too_near = header[2][:3]
    columns, repeats = rows[rows[:, 4] == _COLUMN, :4], None if checksum < 0 else int(checksum)
    return Observation(int(header[0][3]), mount, columns, kinds, depths, repeats, blind, bool(too_near))
