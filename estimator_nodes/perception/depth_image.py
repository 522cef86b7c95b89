"""Depth images and their cameras, checked and viewed in place."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.perception.depth_lens import Lens
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.points import SensorFault

_ENCODINGS = {"16UC1": ("u2", 0.001), "mono16": ("u2", 0.001), "32FC1": ("f4", 1.0)}  # and metres for each unit
MAX_SIDE = 16_384  # pixels
_MOST_DISTORTED = 1 << 23  # pixels of an image whose lens needs a table of rays
_NO_RAYS = np.zeros((0, 0, 2), np.float32)


@dataclass(frozen=True)
class Intrinsics:
    """In pixels."""

    fx: float
    fy: float
    cx: float
    cy: float
    lens: Lens = Lens()

    def __post_init__(self) -> None:
        if not (1 <= self.fx < 1e6 and 1 <= self.fy < 1e6 and math.hypot(self.cx, self.cy) < 1e6):
            raise SensorFault(
                f"the camera's fx, fy, cx, cy ({self.fx:g}, {self.fy:g}, {self.cx:g}, {self.cy:g}) are not valid. "
                "Calibrate it."
            )

    def rays(self, columns: Floats, rows: Floats) -> Floats:
        """For each pixel, the point at a depth of 1 m. NaN where the lens's model does not hold."""
        x, y = self.lens.undistort((columns - self.cx) / self.fx, (rows - self.cy) / self.fy)
        return np.stack([x, y, np.ones_like(x)], axis=-1)


@lru_cache(maxsize=4)
def _ray_table(camera: Intrinsics, shape: tuple[int, ...]) -> Array:
    rows, columns = np.indices(shape, dtype=float)
    return camera.rays(columns, rows)[..., :2].astype(np.float32, order="C")


def _field(info: Any, name: str) -> Any:
    return getattr(info, name if hasattr(info, name) else name.upper(), ())  # as ROS 1 writes it


def info_for(image_topic: str, info: Any) -> Any:
    """The CameraInfo as it holds for the images on a topic.

    One message describes both the raw image and the rectified one. Only the name, such as image_rect, tells them apart.
    """
    if "rect" not in image_topic.rpartition("/")[2].split("_") and "rectified" not in image_topic:
        return info
    rectified, projection = copy.copy(info), np.reshape(_field(info, "p"), (3, 4))
    changes = {"d": [], "k": projection[:, :3].ravel()} if projection[0, 0] else {"d": []}
    for name, value in changes.items():
        setattr(rectified, name if hasattr(info, name) else name.upper(), value)
    return rectified


@dataclass(frozen=True, eq=False)
class DepthImage:
    """`pixels` is uint16 or float32, and `unit` its metres. The frame is optical: x right, y down, z forward."""

    stamp: float
    frame: str
    pixels: Array
    unit: float
    intrinsics: Intrinsics
    sweep: float = 0.0

    @cached_property
    def writable_pixels(self) -> Array:
        """Kernels only read them, but under Cython 3.0 they cannot say so."""
        return np.require(self.pixels, requirements="W")

    @staticmethod
    def from_messages(image: Any, info: Any) -> DepthImage:
        """From objects with the fields of sensor_msgs/Image and CameraInfo. Raises SensorFault for what is unusable."""
        if info is None:
            raise SensorFault("depth images arrive, but no CameraInfo. Check depth_info_topic.")
        if image.encoding not in _ENCODINGS:
            raise SensorFault(
                f"the image's encoding is {image.encoding[:40]!r}. Choose a depth topic with 16UC1 or 32FC1."
            )
        binning_x, binning_y = info.binning_x or 1, info.binning_y or 1
        size = ((info.roi.width or info.width) // binning_x, (info.roi.height or info.height) // binning_y)
        if (image.width, image.height) != size or not 0 < min(size) <= max(size) <= MAX_SIDE:
            raise SensorFault(
                f"the image is {image.width} x {image.height}, but CameraInfo says {size[0]} x {size[1]}. "
                "Choose the CameraInfo of the depth camera."
            )
        code, unit = _ENCODINGS[image.encoding]
        dtype = np.dtype((">" if image.is_bigendian else "<") + code)
        row_bytes = image.width * dtype.itemsize
        if image.step < row_bytes or len(image.data) < image.step * (image.height - 1) + row_bytes:
            raise SensorFault(
                f"the image is cut short: {len(image.data)} bytes for {image.height} rows of "
                f"{max(image.step, row_bytes)}. Check the driver."
            )
        pixels = np.ndarray((image.height, image.width), dtype, image.data, strides=(image.step, dtype.itemsize))
        if not (dtype.isnative and pixels.flags.aligned):
            pixels = pixels.astype(code)
        fx, _, cx, _, fy, cy, *_ = map(float, _field(info, "k"))
        centre = ((cx - info.roi.x_offset) / binning_x, (cy - info.roi.y_offset) / binning_y)
        lens = Lens.from_model(getattr(info, "distortion_model", ""), _field(info, "d"))
        if lens.coefficients and pixels.size > _MOST_DISTORTED:
            raise SensorFault(f"the image has over {_MOST_DISTORTED:,} pixels, and distortion. Choose a smaller one.")
        intrinsics = Intrinsics(fx / binning_x, fy / binning_y, *centre, lens)
        return DepthImage(
            stamp_seconds(image.header.stamp), frame_name(image.header.frame_id), pixels.view(code), unit, intrinsics
        )

    @property
    def camera(self) -> dict[str, float]:
        """As the kernels take it."""
        return {name: getattr(self.intrinsics, name) for name in ("fx", "fy", "cx", "cy")} | {"unit": self.unit}

    @property
    def ray_table(self) -> Array:
        """x / z and y / z of each pixel, for the kernels. It is empty for a pinhole."""
        return _ray_table(self.intrinsics, self.pixels.shape) if self.intrinsics.lens.coefficients else _NO_RAYS
