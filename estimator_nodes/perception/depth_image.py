"""Depth images and their cameras, checked and viewed in place."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.points import SensorFault

_ENCODINGS = {"16UC1": ("u2", 0.001), "mono16": ("u2", 0.001), "32FC1": ("f4", 1.0)}  # and metres for each unit
MAX_SIDE = 16_384  # pixels


@dataclass(frozen=True)
class Intrinsics:
    """A pinhole camera, in pixels."""

    fx: float
    fy: float
    cx: float
    cy: float

    def __post_init__(self) -> None:
        if not (1 <= self.fx < 1e6 and 1 <= self.fy < 1e6 and math.hypot(self.cx, self.cy) < 1e6):
            raise SensorFault(
                f"the camera's fx, fy, cx, cy ({self.fx:g}, {self.fy:g}, {self.cx:g}, {self.cy:g}) are not valid. "
                "Calibrate it."
            )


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
        fx, _, cx, _, fy, cy, *_ = map(float, info.k if hasattr(info, "k") else info.K)  # K in ROS 1
        intrinsics = Intrinsics(
            fx / binning_x, fy / binning_y, (cx - info.roi.x_offset) / binning_x, (cy - info.roi.y_offset) / binning_y
        )
        return DepthImage(
            stamp_seconds(image.header.stamp), frame_name(image.header.frame_id), pixels.view(code), unit, intrinsics
        )

    @property
    def camera(self) -> dict[str, float]:
        """As the kernels take it."""
        return {**vars(self.intrinsics), "unit": self.unit}
