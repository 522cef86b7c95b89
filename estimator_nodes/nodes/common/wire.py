"""The most frequent messages, read from and written to their serialized form (CDR).

rclpy builds a Python object for every part of a message, which costs more than localizing on it. The readers give
tuples with the same fields.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose

_START = 4  # bytes that name the encoding. A number is aligned to its size, counted from their end
_LITTLE_ENDIAN = b"\0\1\0\0"
_COUNT, _STAMP, _SEVEN_DOUBLES, _SEVEN_FLOATS = "I", "iI", "7d", "7f"
_LAYOUTS = {
    order: {code: struct.Struct(order + code) for code in (_COUNT, _STAMP, _SEVEN_DOUBLES, _SEVEN_FLOATS)}
    for order in "<>"
}
_COVARIANCE = struct.Struct("<2d24x3d24xd144x2d24xd")  # the places of x, y and yaw in ROS's 6 x 6 matrix


class Stamp(NamedTuple):
    sec: int
    nanosec: int


class Header(NamedTuple):
    stamp: Any
    frame_id: str


class Vector(NamedTuple):
    x: float
    y: float
    z: float
    w: float = 0.0


class Shift(NamedTuple):
    translation: Vector
    rotation: Vector


class Link(NamedTuple):
    header: Header
    child_frame_id: str
    transform: Shift


class Links(NamedTuple):
    transforms: list[Link]


class Scan(NamedTuple):
    """Its stamp is a real message, since it goes on into others. Intensities are not read."""

    header: Header
    angle_min: float
    angle_max: float
    angle_increment: float
    time_increment: float
    scan_time: float
    range_min: float
    range_max: float
    ranges: Array


class _Reader:
    def __init__(self, data: bytes) -> None:
        if data[:2] not in (b"\0\0", b"\0\1"):
            raise ValueError("not plain CDR")
        self._data, self._at, self._order = data, _START, "><"[data[1]]
        self._layouts = _LAYOUTS[self._order]

    def numbers(self, code: str, alignment: int = 4) -> tuple[Any, ...]:
        layout, at = self._layouts[code], self._at + (_START - self._at) % alignment
        self._at = at + layout.size
        return layout.unpack_from(self._data, at)

    def text(self) -> str:
        (size,) = self.numbers(_COUNT)
        self._at += size
        return self._data[self._at - size : self._at - 1].decode(errors="replace")

    def floats(self) -> Array:
        (size,) = self.numbers(_COUNT)
        return np.frombuffer(self._data, self._order + "f4", size, self._at)


def read_links(data: bytes) -> Links:
    reader, links = _Reader(data), []
    for _ in range(*reader.numbers(_COUNT)):
        header, child = Header(Stamp(*reader.numbers(_STAMP)), reader.text()), reader.text()
        values = reader.numbers(_SEVEN_DOUBLES, 8)
        links.append(Link(header, child, Shift(Vector(*values[:3]), Vector(*values[3:]))))
    return Links(links)


def read_scan(data: bytes) -> Scan:
    reader = _Reader(data)
    seconds, nanoseconds = reader.numbers(_STAMP)
    header = Header(Time(sec=seconds, nanosec=nanoseconds), reader.text())
    return Scan._make((header, *reader.numbers(_SEVEN_FLOATS), reader.floats()))


READERS: dict[Any, Callable[[bytes], Any]] = {TFMessage: read_links, LaserScan: read_scan}
UNREADABLE = (ValueError, struct.error)  # what they raise


@lru_cache(16)
def _texts(offset: int, *texts: str) -> bytes:
    """From this offset up to the next double."""
    data = b""
    for text in map(str.encode, texts):
        data += bytes(-len(data) % 4) + struct.pack("<I", len(text) + 1) + text + b"\0"
    return data + bytes(-(offset + len(data)) % 8)


def _pose(pose: Pose) -> bytes:
    return struct.pack("<7d", pose.x, pose.y, 0, 0, 0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))


def link_bytes(stamp: Time, later: float, parent: str, child: str, pose: Pose) -> bytes:
    """A TFMessage with one link, stamped so many seconds later."""
    seconds, nanoseconds = divmod(stamp.sec * 10**9 + stamp.nanosec + round(later * 1e9), 10**9)
    start = struct.pack("<IiI", 1, min(seconds, 2**31 - 1), nanoseconds)
    return _LITTLE_ENDIAN + start + _texts(len(start), parent, child) + _pose(pose)


def estimate_bytes(stamp: Time, frame: str, pose: Pose, covariance: Floats) -> bytes:
    """A PoseWithCovarianceStamped."""
    start, spread = struct.pack("<iI", stamp.sec, stamp.nanosec), _COVARIANCE.pack(*covariance.ravel().tolist())
    return _LITTLE_ENDIAN + start + _texts(len(start), frame) + _pose(pose) + spread
