"""What the two nodes that move the robot hear of its pose and of its surroundings."""

from __future__ import annotations

import math
from collections.abc import Callable

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform_buffer import TransformError, frame_name
from estimator_nodes.navigation import safety
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.clouds import read_cloud
from estimator_nodes.perception.feed import Feed, FrameParameters, stamp_seconds
from estimator_nodes.perception.points import Points, SensorFault
from estimator_nodes.perception.settings import LASER_POINTS_TOPIC

_JUMP = 0.5  # m or rad between two odometry messages
_UNPLACED = 0.3  # s after a cloud's stamp up to which the newest odometry stands in for that at the stamp


class PoseListener:
    """Calls `heard(kind, stamp)` for odometry and for the pose, and `on_scan(stamp, odom_from_base, points)`.

    A scan with no return goes to `on_blind` instead, with no points: the laser may be covered, or in an open hall.
    After a jump in the odometry it calls `on_jump`, and is not settled until the localizer has caught up.
    """

    def __init__(
        self,
        node: Node,
        heard: Callable[[str, float], None],
        on_scan: Callable[[float, Pose, Points], None],
        on_jump: Callable[[], None] = lambda: None,
        on_blind: Callable[[float, Pose, Points], None] = lambda *_: None,
    ) -> None:
        self._node, self._heard, self._on_scan, self._on_jump = node, heard, on_scan, on_jump
        self._on_blind = on_blind
        self.feed, self.map_frame = Feed(FrameParameters()), "map"
        self.map_from_odom = self.odom_from_base = Pose()
        self._odometry_stamp, self._awaited = -math.inf, 0
        for row in messages.tf_rows(self._on_tf):
            node.create_subscription(*row)
        node.create_subscription(PointCloud2, LASER_POINTS_TOPIC, self._on_points, qos_profile_sensor_data)

    @property
    def now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    @property
    def is_settled(self) -> bool:
        return not self._awaited

    def odometry_at(self, stamp: float) -> Pose | None:
        try:
            return self.feed.odometry(stamp)
        except TransformError:
            return self.odom_from_base if abs(stamp - self._odometry_stamp) <= _UNPLACED else None

    def _on_tf(self, message: TFMessage, static: bool) -> None:
        feed, odom = self.feed, frame_name(self.feed.frames.odom_frame_id)
        feed.add_transforms(message, static)
        for link in message.transforms:
            try:
                if frame_name(link.child_frame_id) == odom:
                    self.map_from_odom = feed.transforms.lookup(self.map_frame, odom).planar()
                    self._awaited = max(self._awaited - 1, 0)
                    self._heard(safety.POSE, self.now)  # its stamp lies in the future
                elif frame_name(link.header.frame_id) == odom:
                    self._on_odometry(
                        feed.transforms.lookup(odom, feed.base_frame).planar(), stamp_seconds(link.header.stamp)
                    )
            except TransformError:
                continue

    def _on_odometry(self, odometry: Pose, stamp: float) -> None:
        step = self.odom_from_base.inverse() @ odometry
        if max(step.distance, abs(step.yaw)) > _JUMP:
            self._awaited = 3  # the first may still stem from before the jump
            self._on_jump()
        self.odom_from_base, self._odometry_stamp = odometry, stamp
        self._heard(safety.ODOMETRY, stamp)

    def _on_points(self, message: PointCloud2) -> None:
        try:
            cloud = read_cloud(message)
        except SensorFault:
            return  # the laser then counts as silent
        if cloud.frame == self.feed.base_frame and (odometry := self.odometry_at(cloud.stamp)):
            (self._on_blind if cloud.blind else self._on_scan)(cloud.stamp, odometry, cloud.points)
