"""The `depth_filter` node: planes, outliers, walls and obstacles from a depth camera."""

from __future__ import annotations

import dataclasses
import sys
from typing import Any

import numpy as np
from geometry_msgs.msg import Point32, PolygonStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import OK, WARN, Finding, spin
from estimator_nodes.nodes.common.sensor_filter import SensorFilterNode
from estimator_nodes.perception.clouds import FOR_LOCALIZATION, OBSTACLES, WITH_NORMALS, XYZ, localization_rows
from estimator_nodes.perception.depth import MountCheck, find_obstacles, floor_in_view, wall_points
from estimator_nodes.perception.depth_image import DepthImage, info_for
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.planes import filter_planes
from estimator_nodes.perception.points import sensor_number
from estimator_nodes.perception.settings import OBSTACLES_TOPIC, VIEW_TOPIC, WALLS_TOPIC, DepthFilterParameters


class DepthFilterNode(SensorFilterNode[DepthFilterParameters]):
    def __init__(self) -> None:
        super().__init__("depth_filter", DepthFilterParameters())
        self._rng, self._mount, self._blind = np.random.default_rng(0), MountCheck(), 0.0
        self._planes, self._outliers, self._walls, self._obstacles = (
            self.create_publisher(PointCloud2, topic, messages.CLOUD)
            for topic in ("planes", "outliers", WALLS_TOPIC, OBSTACLES_TOPIC)
        )
        self._view = self.create_publisher(PolygonStamped, VIEW_TOPIC, messages.LATCHED)
        self._setup: object = None
        self._floor = PolygonStamped()

    def _on_message(self, topic: str, kind: str, message: Any) -> None:
        if kind == "CameraInfo":
            message = info_for(self.resolve_topic_name(self.parameters.depth_topic), message)
        super()._on_message(topic, kind, message)

    def process(self, placed: Placed, base_header: Header) -> None:
        image, mount, parameters = placed.measurement, placed.base_from_sensor, self.parameters.depth
        assert isinstance(image, DepthImage)
        obstacles = find_obstacles(image, mount, parameters)
        rows = np.pad(np.vstack([obstacles.points, obstacles.blind_points]), ((0, 0), (0, 2)))
        rows[len(obstacles.points) :, 3] = 1
        self._obstacles.publish(messages.cloud_message(base_header, OBSTACLES, rows))
        if (setup := (image.intrinsics, image.pixels.shape, mount, parameters)) != self._setup:
            self._setup = setup
            self._floor.polygon.points = [Point32(x=x, y=y) for x, y in floor_in_view(*setup).tolist()]
        self._floor.header = base_header
        self._view.publish(self._floor)  # each time, since RViz draws it where the robot was when it came
        planes = filter_planes(image, parameters.fspf, self._rng)
        walls = dataclasses.replace(wall_points(planes, mount, parameters), sensor=sensor_number(image.frame))
        self._walls.publish(messages.cloud_message(base_header, FOR_LOCALIZATION, localization_rows(walls)))
        header = Header(stamp=base_header.stamp, frame_id=image.frame)
        self._planes.publish(messages.cloud_message(header, WITH_NORMALS, np.hstack([planes.points, planes.normals])))
        self._outliers.publish(messages.cloud_message(header, XYZ, planes.outliers))
        self._mount.add(planes.points, planes.normals, mount, parameters.floor_height)
        self._blind = obstacles.blind

    def finding(self) -> Finding:
        if self._blind:
            return Finding(
                WARN,
                f"{self._blind:.0%} of the image is one invalid patch, which counts as an obstacle. Check for "
                "sunlight, or a cover.",
            )
        if self._mount.problem:
            return Finding(WARN, self._mount.problem)
        return Finding(
            OK, "working", {"mount": "agrees with the floor" if self._mount.checked else "no floor seen yet"}
        )


def main(arguments: list[str] | None = None) -> int:
    return spin(DepthFilterNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
