"""What the navigator hears of the depth cameras."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import PolygonStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.perception.clouds import OBSTACLES, read_columns
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.observation import Observation, observe_points, read_observation
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.settings import OBSTACLES_TOPIC, RAYS_TOPIC, VIEW_TOPIC


class Cameras:
    """Each depth_filter sends `camera_rays`. Where none runs, another program may send `obstacles` and `camera_view`.

    A message that cannot be read is passed over, and its camera then counts as silent.
    """

    def __init__(self, node: Node, navigator: Navigator, listener: PoseListener) -> None:
        self._node, self._navigator, self._listener = node, navigator, listener
        self._view: Floats = np.empty((0, 2))
        self._has_filter = self._has_other_source = False
        subscribe = node.create_subscription
        self._topic = subscribe(PointCloud2, RAYS_TOPIC, self._on_observation, qos_profile_sensor_data).topic_name
        self._points_topic = subscribe(
            PointCloud2, OBSTACLES_TOPIC, self._on_obstacles, qos_profile_sensor_data
        ).topic_name
        subscribe(PolygonStamped, VIEW_TOPIC, self._on_view, messages.LATCHED)
        node.create_timer(0.5, self._count)

    def _count(self) -> None:
        """A filter whose camera has never worked is a witness too. One that has restarted may be listed twice."""
        filters, sources = (self._publishers(topic) for topic in (self._topic, self._points_topic))
        self._navigator.gate.evidence.expected_cameras = len(filters)
        self._has_filter |= bool(filters)
        self._has_other_source = bool(sources) and not self._has_filter

    def _publishers(self, topic: str) -> set[tuple[str, str]]:
        offers = self._node.get_publishers_info_by_topic(topic)
        return {(one.node_namespace, one.node_name) for one in offers if "UNKNOWN" not in one.node_name}

    def _on_observation(self, message: PointCloud2) -> None:
        self._has_filter, self._has_other_source = True, False
        try:
            self._hear(message, read_observation(message))
        except SensorFault:
            return

    def _on_obstacles(self, message: PointCloud2) -> None:
        if self._has_other_source:
            try:
                rows = read_columns(message, OBSTACLES)
            except SensorFault:
                return
            self._hear(message, observe_points(rows[rows[:, 3] == 0, :2], self._view, bool(rows[:, 3].any())))

    def _on_view(self, message: PolygonStamped) -> None:
        view = np.reshape([(point.x, point.y) for point in message.polygon.points], (-1, 2))
        self._view = view if np.isfinite(view).all() else view[:0]

    def _hear(self, message: PointCloud2, observation: Observation) -> None:
        stamp = stamp_seconds(message.header.stamp)
        if odometry := self._listener.odometry_at(stamp):
            self._navigator.hear_camera(self._listener.now, stamp, odometry, observation)
