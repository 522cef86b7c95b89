"""Reading PointCloud2, and the layout in which the filter nodes hand points to the localizer."""

from __future__ import annotations

from typing import Any

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.points import Cloud, Points, SensorFault, sensor_number
from estimator_nodes.perception.volume import Volume

XYZ = ("x", "y", "z")
WITH_NORMALS = (*XYZ, "normal_x", "normal_y", "normal_z")
FOR_LOCALIZATION = (*WITH_NORMALS, "vp_x", "vp_y", "sigma", "sensor")  # vp is the sensor's position, as in PCL
FROM_CAMERA = (*FOR_LOCALIZATION, "vp_z")  # only a camera's cloud says how high its sensor is
OBSTACLES = (*XYZ, "blind")  # 1 for a point that only stands for an invalid patch
_FLOATS = {7: "f4", 8: "f8"}  # by sensor_msgs/PointField
_MAX_POINTS, _MAX_PLAIN_POINTS = 100_000, 4_000_000


def localization_rows(points: Points) -> Floats:
    rows = np.zeros((len(points), len(FOR_LOCALIZATION)))
    rows[:, :2], rows[:, 3:5], rows[:, 6:8], rows[:, 8] = points.xy, points.normals, points.origin, points.sigma
    rows[:, 9] = points.sensor
    return rows


def blind_rows(points: Points) -> Floats:
    """A scan with no return is one invalid point, so that it still names its sensor. Its normal is its view."""
    row = (np.nan, np.nan, points.reach * np.cos(points.facing), points.reach * np.sin(points.facing))
    return localization_rows(points.with_rows(np.array([row])))


def read_columns(message: Any, names: tuple[str, ...], largest: float = 1000) -> Floats:
    """From any object with the fields of sensor_msgs/PointCloud2. Points that are not finite are left out."""
    rows = _columns(message, names, _MAX_POINTS)
    return rows[np.all(np.abs(rows) < largest, axis=1)]


def read_volume(message: Any) -> Volume:
    xyz = _columns(message, XYZ, _MAX_PLAIN_POINTS, _MAX_PLAIN_POINTS, np.float32)
    return Volume(stamp_seconds(message.header.stamp), frame_name(message.header.frame_id), xyz)


def is_plain(message: Any) -> bool:
    """Whether it comes from a sensor, and not from one of our filter nodes."""
    return not any(field.name == "sigma" for field in message.fields)


def _columns(message: Any, names: tuple[str, ...], first: int, most: int = _MAX_POINTS, kind: Any = float) -> Floats:
    """The first so many points. Rows may be padded."""
    order = ">" if message.is_bigendian else "<"
    fields = {
        one.name: (np.dtype(order + _FLOATS[one.datatype]), one.offset)
        for one in message.fields
        if one.datatype in _FLOATS
    }
    if missing := [name for name in names if name not in fields]:
        raise SensorFault(f"a point cloud has no floating-point field {missing[0]}. Check its publisher.")
    height, width, step = message.height, message.width, message.point_step
    row_step = max(message.row_step, width * step)
    if height * width > most:
        raise SensorFault(f"a point cloud of {height * width:,} points is too large. Send at most {most:,}.")
    if not height * width:
        return np.empty((0, len(names)), kind)
    end = max(fields[name][1] + fields[name][0].itemsize for name in names)
    if len(message.data) < (height - 1) * row_step + width * step or end > step:
        raise SensorFault("a point cloud is cut short. Check its publisher.")
    shape = (height, width) if height * width <= first else (1, min(first, width))
    rows = np.empty((*shape, len(names)), kind)
    for column, (dtype, offset) in enumerate(fields[name] for name in names):
        rows[..., column] = np.ndarray(shape, dtype, message.data, offset, (row_step, step))
    return rows.reshape(-1, len(names))


def read_cloud(message: Any) -> Cloud:
    """The points stay in the message's frame. Without the field `sensor`, frame and noise tell sensors apart."""
    frame, named = frame_name(message.header.frame_id), any(field.name == "sensor" for field in message.fields)
    rows = read_columns(message, ("x", "y", "normal_x", "normal_y"))
    source = _columns(message, ("vp_x", "vp_y", "sigma", "sensor" if named else "sigma"), 1)
    described = len(source) > 0 and bool(np.all(np.abs(source) < (1000, 1000, 1000, 2**24)))
    if len(rows) and not described:
        raise SensorFault("a point cloud has no valid vp_x, vp_y, sigma and sensor. Check its publisher.")
    x, y, sigma, number = source[0].tolist() if described else (0.0, 0.0, 0.0, 0.0)
    sensor = int(number) if named else sensor_number(f"{frame} {sigma}")
    points = Points(rows, (x, y), max(sigma, 0.001), 0.0, sensor)
    if blind := described and not len(rows):
        view = np.nan_to_num(_columns(message, ("normal_y", "normal_x"), 1)[0]).clip(-1e3, 1e3)
        points.facing, points.reach = float(np.arctan2(*view)), float(np.hypot(*view))
    from_camera = any(field.name == FROM_CAMERA[-1] for field in message.fields)
    return Cloud(stamp_seconds(message.header.stamp), frame, points, blind=blind, from_camera=from_camera)
