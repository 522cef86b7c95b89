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
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.beams import Beams, read_beams
from estimator_nodes.perception.feed import Feed, FrameParameters, stamp_seconds
from estimator_nodes.perception.points import SensorFault, sensor_number
from estimator_nodes.perception.settings import LASER_BEAMS_TOPIC

_UNPLACED = 0.3  # s after a cloud's stamp up to which the newest odometry stands in for that at the stamp
_DISORDER = 0.1  # s by which a link's stamp may fall back, as with two lasers, before the clock counts as set back


class PoseListener:
    """Calls `on_pose(now, map_from_odom)`, `on_odometry(now, stamp, odom_from_base)`, and `on_scan` with beams too."""

    def __init__(
        self,
        node: Node,
        on_pose: Callable[[float, Pose], None],
        on_scan: Callable[[float, float, Pose, Beams], None],
        on_odometry: Callable[[float, float, Pose], None] = lambda *_: None,
    ) -> None:
        self._node, self._on_pose, self._on_scan, self._on_odometry = node, on_pose, on_scan, on_odometry
        self.feed, self.map_frame = Feed(FrameParameters()), "map"
        self.map_from_odom = self.odom_from_base = Pose()
        self._odometry_stamp = -math.inf
        self._newest: dict[str, float] = {}  # stamps, by the link's child
        self._tf = [node.create_subscription(*row) for row in messages.tf_rows(self._on_tf)]
        node.create_subscription(PointCloud2, LASER_BEAMS_TOPIC, self._on_beams, qos_profile_sensor_data)

    @property
    def now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def catch_up(self) -> None:
        """rclpy takes one message of a topic in each round. On a busy computer tf would fall ever further behind."""
        for subscription in self._tf:
            for _ in range(subscription.qos_profile.depth):
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is None:
                    break
                subscription.callback(taken[0])

    def odometry_at(self, stamp: float) -> Pose | None:
        try:
            return self.feed.odometry(stamp)
        except TransformError:
            return self.odom_from_base if abs(stamp - self._odometry_stamp) <= _UNPLACED else None

    def frame_of(self, sensor: int) -> str:
        return next((frame for frame in self.feed.transforms.frames() if sensor_number(frame) == sensor), "")

    def _on_tf(self, message: TFMessage, static: bool) -> None:
        feed, odom = self.feed, frame_name(self.feed.frames.odom_frame_id)
        ours = [one for one in message.transforms if odom in map(frame_name, (one.child_frame_id, one.header.frame_id))]
        for link in ours if not static else ():
            self._drop_the_future(frame_name(link.child_frame_id), stamp_seconds(link.header.stamp))
        feed.add_transforms(message, static)
        for link in ours:
            try:
                if frame_name(link.child_frame_id) == odom:
                    self.map_from_odom = feed.transforms.lookup(self.map_frame, odom).planar()
                    self._on_pose(self.now, self.map_from_odom)
                elif frame_name(link.child_frame_id) in feed.transforms.ancestors(feed.base_frame):
                    self.odom_from_base = feed.transforms.lookup(odom, feed.base_frame).planar()
                    self._odometry_stamp = stamp_seconds(link.header.stamp)
                    self._on_odometry(self.now, self._odometry_stamp, self.odom_from_base)
            except TransformError:
                continue

    def _drop_the_future(self, child: str, stamp: float) -> None:
        """After the clock has stepped back, the transform with the latest stamp would be an old one."""
        newest = self._newest.get(child, stamp)
        if is_set_back := stamp < newest - _DISORDER:
            self.feed.transforms.clear(after=stamp)
        self._newest[child] = stamp if is_set_back else max(stamp, newest)

    def _on_beams(self, message: PointCloud2) -> None:
        try:
            beams = read_beams(message)
        except SensorFault:
            return  # the laser then counts as silent
        stamp = stamp_seconds(message.header.stamp)
        if frame_name(message.header.frame_id) == self.feed.base_frame and (odometry := self.odometry_at(stamp)):
            self._on_scan(self.now, stamp, odometry, beams)
