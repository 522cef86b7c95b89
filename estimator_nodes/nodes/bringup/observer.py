"""A node that watches a simulated run from outside, as any user of the localizer would."""

from __future__ import annotations

import json
from collections import deque
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformError
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.feed import Feed, FrameParameters, Placed, stamp_seconds
from estimator_nodes.perception.laser import Scan


class Observer:
    """A context manager. For each true pose it takes the newest map -> odom, so that it sees no future."""

    def __init__(self) -> None:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node("observer")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self.navigation = ""
        self.scenes: list[dict[str, Any]] = []
        self._feed = Feed(FrameParameters())
        self._truths: deque[tuple[float, Pose]] = deque(maxlen=100)
        self._scan_stamp = 0.0
        self._covariance, self._state = np.eye(3), State.SEARCHING
        self._goal = self._node.create_publisher(String, "goal_place", 10)
        subscribe = self._node.create_subscription
        for row in messages.tf_rows(self._feed.add_transforms):
            subscribe(*row)
        subscribe(LaserScan, "scan", self._on_scan, qos_profile_sensor_data)
        subscribe(PoseStamped, "ground_truth", self._on_truth, 100)
        subscribe(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, messages.LATCHED)
        subscribe(String, "navigation_state", lambda text: setattr(self, "navigation", text.data), messages.LATCHED)
        subscribe(String, "ground_truth_scene", self._on_scene, 100)
        subscribe(String, "localization_state", self._on_state, messages.LATCHED)

    def __enter__(self) -> Observer:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.try_shutdown()

    def poll(self) -> list[tuple[Localization, Pose | None, Placed]]:
        """Wait briefly for a message. Returns the localizer's pose and the true one for each new scan."""
        self._executor.spin_once(timeout_sec=0.1)
        seen: list[tuple[Localization, Pose | None, Placed]] = []
        if not self._truths or self._truths[-1][0] < self._scan_stamp:
            return seen
        for placed in self._feed.ready():
            try:
                map_from_odom = self._feed.transforms.lookup("map", "odom").planar()
            except TransformError:
                continue
            stamp = placed.measurement.stamp
            result = Localization(
                stamp, map_from_odom @ placed.odom_from_base, map_from_odom, self._covariance, self._state, True
            )
            seen.append((result, dict(self._truths).get(stamp), placed))
        return seen

    def send_goal(self, place: str) -> None:
        self._goal.publish(String(data=place))

    def _on_scene(self, message: String) -> None:
        self.scenes.append(json.loads(message.data) | {"navigation": self.navigation})

    def _on_scan(self, message: LaserScan) -> None:
        self._scan_stamp = stamp_seconds(message.header.stamp)
        self._feed.add(Scan.from_message(message))

    def _on_truth(self, message: PoseStamped) -> None:
        stamp = stamp_seconds(message.header.stamp)
        self._truths.append((stamp, Transform.from_fields(message.pose.position, message.pose.orientation).planar()))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._covariance = messages.estimate_from(message).covariance

    def _on_state(self, message: String) -> None:
        self._state = State(message.data)
