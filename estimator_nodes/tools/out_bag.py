"""A replay's result as an MCAP recording, for RViz and Foxglove."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces, rosbag2
from rosbags.typesys import Stores, get_typestore

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.output_files import output_folder
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.points import Points, SensorFault

_FOREVER = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _FOREVER,
    _FOREVER,
    interfaces.QosLiveliness.AUTOMATIC,
    _FOREVER,
    False,
)
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in ROS's 6 x 6 covariance
_FLOAT32 = 7


@contextmanager
def bag_writer(path: Path, source: Path, overwrite: bool) -> Iterator[rosbag2.Writer]:
    """A name that ends in .mcap gives that one file, and any other a rosbag2 folder. It appears once it is whole."""
    path = path.resolve()
    if source.resolve() in (path, path.parent if path.suffix == ".mcap" else path) or source.resolve().parent == path:
        raise EstimatorError(f"{path}: would be written into the recording itself. Give --out-bag another place.")
    stem = path.name.removesuffix(".mcap")
    folder, names = (path.parent, ()) if stem != path.name else (path, ("metadata.yaml",))
    with output_folder(folder, (f"{stem}.mcap", *names), overwrite) as scratch:
        with rosbag2.Writer(scratch / "new" / stem, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
            yield writer
        for file in writer.path.iterdir():
            file.rename(scratch / file.name)


class OutBag:
    """`frames` are those of the map, the odometry and the base. Each sensor's mount is the one that was used."""

    def __init__(self, writer: rosbag2.Writer, grid: OccupancyGrid, frames: tuple[str, str, str]) -> None:
        self._writer, self._grid, (self._map, self._odom, self._base) = writer, grid, frames
        self._store = get_typestore(Stores.ROS2_JAZZY)
        self._connections: dict[str, interfaces.Connection] = {}
        self._nanoseconds, self._state = 0, ""

    def add(self, result: Localization, placed: Placed, points: Callable[[], Points]) -> None:
        """A laser's scan goes to /scan as it came. Any other sensor's goes to /points, as the filter saw it."""
        self._nanoseconds, measurement = round(result.stamp * 1e9), placed.measurement
        if not self._connections:
            self._write("/map", self._occupancy_grid(), latched=True)
        links = [
            (self._map, self._odom, Transform.from_pose(result.map_from_odom)),
            (self._odom, self._base, Transform.from_pose(result.odom_from_base)),
        ]
        if isinstance(measurement, Scan) and measurement.frame != self._base:
            links.append((self._base, measurement.frame, placed.base_from_sensor))
        self._write("/tf", self._make("tf2_msgs/TFMessage", [self._link(*link) for link in links]))
        if isinstance(measurement, Scan):
            self._write("/scan", self._scan(measurement))
        else:
            with suppress(SensorFault):
                self._write("/points", self._cloud(points()))
        covariance = np.zeros((6, 6))
        covariance[_PLANAR] = result.covariance
        pose = self._pose(Transform.from_pose(result.map_from_base))
        pose = self._make("geometry_msgs/PoseWithCovariance", pose, covariance.ravel())
        self._write("/amcl_pose", self._make("geometry_msgs/PoseWithCovarianceStamped", self._header(self._map), pose))
        if result.state.value != self._state:
            self._state = result.state.value
            self._write("/localization_state", self._make("std_msgs/String", self._state), latched=True)

    def _write(self, topic: str, message: Any, latched: bool = False) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=[_LATCHED] * latched
            )
        self._writer.write(
            self._connections[topic], max(self._nanoseconds, 0), self._store.serialize_cdr(message, kind)
        )

    def _make(self, name: str, *fields: Any) -> Any:
        return self._store.types[name.replace("/", "/msg/")](*fields)

    def _header(self, frame: str) -> Any:
        return self._make(
            "std_msgs/Header", self._make("builtin_interfaces/Time", *divmod(self._nanoseconds, 10**9)), frame
        )

    def _pose(self, transform: Transform) -> Any:
        position = self._make("geometry_msgs/Point", *transform[:3])
        return self._make("geometry_msgs/Pose", position, self._make("geometry_msgs/Quaternion", *transform[3:]))

    def _link(self, parent: str, child: str, transform: Transform) -> Any:
        shift = self._make("geometry_msgs/Vector3", *transform[:3])
        fields = self._make("geometry_msgs/Transform", shift, self._make("geometry_msgs/Quaternion", *transform[3:]))
        return self._make("geometry_msgs/TransformStamped", self._header(parent), child, fields)

    def _occupancy_grid(self) -> Any:
        grid, header = self._grid, self._header(self._map)
        origin = self._pose(Transform.from_pose(grid.origin))
        info = self._make("nav_msgs/MapMetaData", header.stamp, grid.resolution, grid.width, grid.height, origin)
        return self._make("nav_msgs/OccupancyGrid", header, info, grid.cells.ravel())

    def _scan(self, scan: Scan) -> Any:
        angles = scan.angle_min, scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1), scan.angle_increment
        rest = (
            scan.time_increment,
            abs(scan.sweep),
            scan.range_min,
            scan.range_max,
            scan.ranges,
            np.zeros(0, np.float32),
        )
        return self._make("sensor_msgs/LaserScan", self._header(scan.frame), *angles, *rest)

    def _cloud(self, points: Points) -> Any:
        rows = np.zeros((len(points), 3), "<f4")
        rows[:, :2] = points.xy
        fields = [self._make("sensor_msgs/PointField", name, 4 * k, _FLOAT32, 1) for k, name in enumerate("xyz")]
        layout = (1, len(rows), fields, False, 12, rows.nbytes)
        return self._make(
            "sensor_msgs/PointCloud2", self._header(self._base), *layout, rows.view(np.uint8).ravel(), True
        )
