"""The one way in for depth images: any message and its CameraInfo as metres and rays, by REP 117 and REP 118."""

from __future__ import annotations

import copy
import io
import math
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.perception.depth_lens import Lens
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.points import ImplausibleReading, SensorFault

_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
MAX_SIDE = 16_384  # pixels
_MAX_COPIED = 1 << 23  # pixels of an image that is compressed, or whose lens needs a table of rays
_WIDEST = math.tan(math.radians(80))  # of a pinhole, from its axis to the image's edge
_OFF_CENTRE = 0.15  # share of both sides by which the principal point must be off, to belong to another size of image
_SATURATED = 65535  # which some drivers send for no reading
COMPRESSED = "/compressedDepth"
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


@lru_cache(maxsize=8)
def _sampled_rays(camera: Intrinsics, shape: tuple[int, ...], strides: tuple[int, int]) -> Array:
    rows, columns = np.mgrid[strides[0] // 2 : shape[0] : strides[0], strides[1] // 2 : shape[1] : strides[1]]
    return camera.rays(columns.astype(float), rows.astype(float)).astype(np.float32)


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
    from_camera: ClassVar[bool] = True

    @cached_property
    def writable_pixels(self) -> Array:
        """Kernels only read them, but under Cython 3.0 they cannot say so."""
        return np.require(self.pixels, requirements="W")

    @staticmethod
    def from_messages(image: Any, info: Any, topic: str = "") -> DepthImage:
        """From objects with the fields of sensor_msgs/Image or CompressedImage, and CameraInfo.

        Raises SensorFault for what is unusable.
        """
        if info is None:
            raise SensorFault("depth images arrive, but no CameraInfo. Check depth_info_topic.")
        if not (stamp := stamp_seconds(image.header.stamp)):
            raise SensorFault("a depth image has a stamp of zero. Check the camera driver's clock.")
        info = info_for(topic.removesuffix(COMPRESSED), info)
        size = (
            (info.roi.width or info.width) // (info.binning_x or 1),
            (info.roi.height or info.height) // (info.binning_y or 1),
        )
        pixels = _decompressed(image, size) if hasattr(image, "format") else _viewed(image, size)
        unit = 1.0 if pixels.dtype.kind == "f" else 0.001
        return DepthImage(stamp, frame_name(image.header.frame_id), pixels, unit, _intrinsics(info, size))

    def sampled(self, rows: int, columns: int) -> tuple[Array, Array]:
        """The rays of an even grid of at least so many pixels, and their depths: NaN where there is no reading."""
        strides = (max(1, self.pixels.shape[0] // rows), max(1, self.pixels.shape[1] // columns))
        pixels = self.pixels[strides[0] // 2 :: strides[0], strides[1] // 2 :: strides[1]]
        valid = (pixels > 0) & (pixels < (np.inf if pixels.dtype.kind == "f" else _SATURATED))
        depths = np.where(valid, pixels, np.nan).astype(np.float32) * np.float32(self.unit)
        return _sampled_rays(self.intrinsics, self.pixels.shape, strides), depths

    @property
    def checksum(self) -> int:
        """Of enough pixels to tell an image that is repeated. It fits a float32."""
        return zlib.crc32(self.pixels[::5, ::5].tobytes()) & 0xFFFFFF

    @property
    def camera(self) -> dict[str, float]:
        """As the kernels take it."""
        return {name: getattr(self.intrinsics, name) for name in ("fx", "fy", "cx", "cy")} | {"unit": self.unit}

    @property
    def ray_table(self) -> Array:
        """x / z and y / z of each pixel, for the kernels. It is empty for a pinhole."""
        return _ray_table(self.intrinsics, self.pixels.shape) if self.intrinsics.lens.coefficients else _NO_RAYS


def _check_size(width: int, height: int, size: tuple[int, int]) -> None:
    if (width, height) != size or not 0 < min(size) <= max(size) <= MAX_SIDE:
        raise SensorFault(
            f"the image is {width} x {height}, but CameraInfo says {size[0]} x {size[1]}. "
            "Choose the CameraInfo of the depth camera."
        )


def _viewed(image: Any, size: tuple[int, int]) -> Array:
    if image.encoding not in _ENCODINGS:
        raise SensorFault(f"the image's encoding is {image.encoding[:40]!r}. Choose a depth topic with 16UC1 or 32FC1.")
    _check_size(image.width, image.height, size)
    code = _ENCODINGS[image.encoding]
    dtype = np.dtype((">" if image.is_bigendian else "<") + code)
    row_bytes = image.width * dtype.itemsize
    if image.step < row_bytes or len(image.data) < image.step * (image.height - 1) + row_bytes:
        raise SensorFault(
            f"the image is cut short: {len(image.data)} bytes for {image.height} rows of "
            f"{max(image.step, row_bytes)}. Check the driver."
        )
    pixels = np.ndarray((image.height, image.width), dtype, image.data, strides=(image.step, dtype.itemsize))
    return (pixels if dtype.isnative and pixels.flags.aligned else pixels.astype(code)).view(code)


def _decompressed(image: Any, size: tuple[int, int]) -> Array:
    """compressed_depth_image_transport sends 12 bytes and then a PNG. Floats are stored as a / depth + b."""
    from PIL import PngImagePlugin

    data, encoding = bytes(image.data), image.format.partition(";")[0].strip()
    cure = "Use its PNG format, or decompress the topic with `ros2 run image_transport republish`."
    if encoding not in _ENCODINGS or data[12:16] != b"\x89PNG":
        raise SensorFault(f"the compressed image's format, {image.format[:60]!r}, cannot be read. {cure}")
    try:
        with PngImagePlugin.PngImageFile(io.BytesIO(data[12:])) as png:
            _check_size(png.width, png.height, size)
            if not png.mode.startswith("I") or png.width * png.height > _MAX_COPIED:
                raise ValueError(f"it must have 16 bits, and at most {_MAX_COPIED:,} pixels")
            pixels = np.array(png).astype(np.uint16)
    except (OSError, SyntaxError, ValueError) as error:
        raise SensorFault(f"a compressed depth image cannot be read ({error}). {cure}") from None
    if encoding != "32FC1":
        return pixels
    a, b = struct.unpack_from("<2f", data, 4)
    with np.errstate(all="ignore"):
        return np.where(pixels, a / (pixels.astype(np.float32) - b), np.nan).astype(np.float32)


def _intrinsics(info: Any, size: tuple[int, int]) -> Intrinsics:
    fx, _, cx, _, fy, cy, *_ = map(float, _field(info, "k"))
    lens = Lens.from_model(getattr(info, "distortion_model", ""), _field(info, "d"))
    if max(fx, fy) <= 1 and not lens.coefficients and len(projection := _field(info, "p")):  # only P was filled in
        fx, _, cx, _, _, fy, cy, *_ = map(float, projection)
    if lens.coefficients and size[0] * size[1] > _MAX_COPIED:
        raise SensorFault(f"the image has over {_MAX_COPIED:,} pixels, and distortion. Choose a smaller one.")
    binning_x, binning_y = info.binning_x or 1, info.binning_y or 1
    centre = ((cx - info.roi.x_offset) / binning_x, (cy - info.roi.y_offset) / binning_y)
    intrinsics = Intrinsics(fx / binning_x, fy / binning_y, *centre, lens)
    off = (cx / max(info.width, 1) - 0.5, cy / max(info.height, 1) - 0.5)
    if size[0] > 2 * _WIDEST * intrinsics.fx or min(off) > _OFF_CENTRE or max(off) < -_OFF_CENTRE:
        raise ImplausibleReading(
            f"CameraInfo's fx, cx, cy ({fx:g}, {cx:g}, {cy:g}) do not belong to an image of {info.width} x "
            f"{info.height}. Calibrate the camera at this size, or describe a crop in CameraInfo's roi."
        )
    return intrinsics
