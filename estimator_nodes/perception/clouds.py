"""The PointCloud2 layout in which the filter nodes hand points to the localizer."""

from __future__ import annotations

from typing import Any

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.points import Cloud, Points, SensorFault

XYZ = ("x", "y", "z")
WITH_NORMALS = (*XYZ, "normal_x", "normal_y", "normal_z")
FOR_LOCALIZATION = (*WITH_NORMALS, "vp_x", "vp_y", "sigma")  # vp is the sensor's position, as PCL names it
OBSTACLES = (*XYZ, "blind")  # 1 for a point that only stands for an invalid patch
FLOAT32 = 7  # sensor_msgs/PointField
_MOST_POINTS = 100_000


def localization_rows(points: Points) -> Floats:
    rows = np.zeros((len(points), len(FOR_LOCALIZATION)))
    rows[:, :2], rows[:, 3:5], rows[:, 6:8], rows[:, 8] = points.xy, points.normals, points.origin, points.sigma
    return rows


def read_columns(message: Any, names: tuple[str, ...]) -> Floats:
    """From any object with the fields of sensor_msgs/PointCloud2. Points that are not finite are left out."""
    offsets = {field.name: field.offset for field in message.fields if field.datatype == FLOAT32}
    if missing := [name for name in names if name not in offsets]:
        raise SensorFault(
            f"a point cloud has no float32 field {missing[0]}. Use the output of laser_filter or depth_filter."
        )
    count, step = message.width * message.height, message.point_step
    if count > _MOST_POINTS or len(message.data) < count * step or max(offsets.values()) + 4 > step:
        raise SensorFault(f"a point cloud of {count} points is too large, or cut short. Check its publisher.")
    rows = np.empty((count, len(names)))
    for column, name in enumerate(names if count else []):
        rows[:, column] = np.ndarray(count, ">f4" if message.is_bigendian else "<f4", message.data, offsets[name], step)
    return rows[np.all(np.abs(rows) < 1000, axis=1)]


def read_cloud(message: Any) -> Cloud:
    """The points stay in the message's frame."""
    rows = read_columns(message, tuple(name for name in FOR_LOCALIZATION if not name.endswith("z")))
    x, y, sigma = rows[0, 4:].tolist() if len(rows) else (0.0, 0.0, 0.0)
    points = Points(np.ascontiguousarray(rows[:, :4]), (x, y), max(sigma, 0.001))
    return Cloud(stamp_seconds(message.header.stamp), frame_name(message.header.frame_id), points)
