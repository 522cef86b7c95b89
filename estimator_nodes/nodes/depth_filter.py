"""The `depth_filter` node: planes, outliers, walls and obstacles from a depth camera."""

from __future__ import annotations

import sys

import numpy as np
from geometry_msgs.msg import Point32, PolygonStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import OK, WARN, Finding, spin
from estimator_nodes.nodes.common.sensor_filter import SensorFilterNode
from estimator_nodes.perception.clouds import FROM_CAMERA, OBSTACLES, WITH_NORMALS, XYZ, localization_rows
from estimator_nodes.perception.depth import DepthParameters, floor_in_view, wall_points
from estimator_nodes.perception.depth_camera import DepthCamera
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.observation import FIELDS, Observation, observation_rows, observe, obstacle_rows
from estimator_nodes.perception.planes import filter_planes
from estimator_nodes.perception.settings import (
    OBSTACLES_TOPIC,
    RAYS_TOPIC,
    VIEW_TOPIC,
    WALLS_TOPIC,
    DepthFilterParameters,
)

_MAX_CAMERAS = 8


class DepthFilterNode(SensorFilterNode[DepthFilterParameters]):
    def __init__(self) -> None:
        super().__init__("depth_filter", DepthFilterParameters())
        self._rng, self._camera = np.random.default_rng(0), DepthCamera(self.parameters.depth)
        self._cameras: dict[tuple[str, DepthParameters], DepthCamera] = {}
        self._planes, self._outliers, self._walls, self._obstacles, self._rays = (
            self.create_publisher(PointCloud2, topic, messages.CLOUD)
            for topic in ("planes", "outliers", WALLS_TOPIC, OBSTACLES_TOPIC, RAYS_TOPIC)
        )
        self._view = self.create_publisher(PolygonStamped, VIEW_TOPIC, messages.LATCHED)
        self._setup: object = None
        self._floor, self._finding = PolygonStamped(), Finding(OK, "working")

    def process(self, placed: Placed, base_header: Header) -> None:
        image, parameters = placed.measurement, self.parameters.depth
        assert isinstance(image, DepthImage)
        if len(self._cameras) > _MAX_CAMERAS:
            self._cameras.clear()
        self._camera = camera = self._cameras.setdefault((image.frame, parameters), DepthCamera(parameters))
        mount = camera.observe(image, placed.base_from_sensor)
        observation = observe(image, mount, parameters)
        self._rays.publish(messages.cloud_message(base_header, FIELDS, observation_rows(observation)))
        self._obstacles.publish(messages.cloud_message(base_header, OBSTACLES, obstacle_rows(observation)))
        if (setup := (image.intrinsics, image.pixels.shape, placed.base_from_sensor, parameters)) != self._setup:
            self._setup = setup
            self._floor.polygon.points = [Point32(x=x, y=y) for x, y in floor_in_view(*setup).tolist()]
        self._floor.header = base_header
        self._view.publish(self._floor)  # each time, since RViz draws it where the robot was when it came
        walls = localization_rows(wall_points(image, mount, parameters))
        walls = np.column_stack([walls, np.full(len(walls), mount.z)])
        self._walls.publish(messages.cloud_message(base_header, FROM_CAMERA, walls))
        if self._planes.get_subscription_count() or self._outliers.get_subscription_count():
            self._publish_planes(image, Header(stamp=base_header.stamp, frame_id=image.frame))
        self._finding = _finding(camera, observation)

    def finding(self) -> Finding:
        return self._finding

    def _diagnose(self) -> Finding:
        """The monitor reads `mount`."""
        level, text, values = super()._diagnose()
        return Finding(level, text, {**values, "mount": self._camera.report})

    def _publish_planes(self, image: DepthImage, header: Header) -> None:
        planes = filter_planes(image, self.parameters.depth.fspf, self._rng)
        self._planes.publish(messages.cloud_message(header, WITH_NORMALS, np.hstack([planes.points, planes.normals])))
        self._outliers.publish(messages.cloud_message(header, XYZ, planes.outliers))


def _finding(camera: DepthCamera, observation: Observation) -> Finding:
    if observation.too_near:
        return Finding(
            WARN, f"something is too near to measure in {observation.blind:.0%} of the image, and is an obstacle."
        )
    if observation.blind:
        return Finding(
            WARN,
            f"{observation.blind:.0%} of the image is one invalid patch, which counts as an obstacle. "
            "Check for sunlight, or "
            "a cover. If the floor gives no return, raise depth_blind_share.",
        )
    if camera.problem:
        return Finding(WARN, camera.problem)
    return Finding(OK, "working")


def main(arguments: list[str] | None = None) -> int:
    return spin(DepthFilterNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
