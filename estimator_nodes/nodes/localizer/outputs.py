"""What the localizer node publishes."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from nav2_msgs.msg import ParticleCloud
from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.localization.filter import Filter, State, WheelState
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.localization.models.particles import low_variance_resample
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.nodes.common import messages, wire
from estimator_nodes.nodes.common.runtime import no_events
from estimator_nodes.nodes.localizer.door_outputs import DoorOutputs
from estimator_nodes.nodes.localizer.search_display import SearchDisplay
from estimator_nodes.nodes.localizer.status_display import StatusDisplay

_DISPLAY_PERIOD = 0.2  # s of wall time between particle messages
_MAP_PERIOD = 2.0  # and between pictures of a changing map
_MAX_SHOWN = 500  # particles; rclpy takes long to build more


class LocalizerOutputs:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._tf = node.create_publisher(TFMessage, "/tf", messages.TF)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", messages.LATCHED)
        self._cloud = node.create_publisher(ParticleCloud, "particle_cloud", qos_profile_sensor_data)
        self._particles = node.create_publisher(PoseArray, "particles", qos_profile_sensor_data)
        self._state = node.create_publisher(String, "localization_state", messages.LATCHED)
        self._wheels = node.create_publisher(String, "wheel_state", messages.LATCHED)
        self._wheel_state: WheelState | None = None
        self._current_map = node.create_publisher(GridMessage, "current_map", messages.LATCHED)
        self._doors = DoorOutputs(node)
        self._search = SearchDisplay(node)
        self._status = StatusDisplay(node)
        self._map: Any = None
        self._link = ("", "")
        self.state: State | None = None
        self._shown_at = self._mapped_at = 0.0

    def publish_state(self, state: State, result: Localization | None = None) -> None:
        if state is not self.state:
            self.state = state
            self._state.publish(String(data=state.value))
            self._status.publish(state, result)

    def publish(self, result: Localization, stamp: Time, source: Filter, parameters: LocalizerParameters) -> None:
        frame = self._status.frame = frame_name(parameters.global_frame_id)
        self.publish_state(result.state, result)
        if result.wheels is not self._wheel_state:
            self._wheel_state = result.wheels
            self._wheels.publish(String(data=result.wheels.value))
        if parameters.tf_broadcast:
            self._link = (frame, frame_name(parameters.frames.odom_frame_id))
            self._tf.publish(wire.link_bytes(stamp, parameters.transform_tolerance, *self._link, result.map_from_odom))
        now = time.monotonic()
        shows = now - self._shown_at >= _DISPLAY_PERIOD
        if result.updated:
            self._pose.publish(wire.estimate_bytes(stamp, frame, result.map_from_base, result.covariance))
        elif not (shows and self._status.is_watched):  # RViz may be opened while the robot stands
            return
        doors = source.doors()
        if not (doors or shows):
            return
        header = Header(stamp=stamp, frame_id=frame)
        if result.updated and doors and (frames := self._doors.publish(header, doors)).transforms:
            self._tf.publish(frames)
        if shows:
            self._shown_at = now
            if self._status.is_watched:
                self._status.publish(result.state, result)
            self._show(header, source)
            self._search.publish(header, source)
            if doors:
                self._doors.show(header, doors)
            if now - self._mapped_at >= _MAP_PERIOD and self._current_map.get_subscription_count():
                self._mapped_at = now
                if current := source.current_map():
                    self._current_map.publish(messages.grid_message(header, current))

    def is_correction(self, message: TFMessage) -> bool:
        """Whether it is only map -> odom, which comes back to us with every scan, and places no sensor."""
        links = message.transforms
        return len(links) == 1 and (links[0].header.frame_id, links[0].child_frame_id) == self._link

    def publish_odometry(self, result: Localization, stamp: Time, odom_frame: str, base_frame: str) -> None:
        link = (frame_name(odom_frame), base_frame, Transform.from_pose(result.odom_from_base))
        self._tf.publish(messages.tf_message(stamp, [link]))

    def publish_map(self, grid: OccupancyGrid | None, parameters: LocalizerParameters) -> None:
        """The map from a file, for RViz and for Nav2's costmaps. None withdraws it."""
        if self._map is not None:
            self._node.destroy_publisher(self._map)
            self._map = None
        if grid is not None:
            self._map = self._node.create_publisher(
                GridMessage, parameters.map_topic, messages.LATCHED, **no_events("Publisher")
            )
            header = Header(
                stamp=self._node.get_clock().now().to_msg(), frame_id=frame_name(parameters.global_frame_id)
            )
            self._map.publish(messages.grid_message(header, grid))

    def _show(self, header: Header, source: Filter) -> None:
        if not (self._cloud.get_subscription_count() or self._particles.get_subscription_count()):
            return
        poses, weights = source.particles()
        if len(poses) > _MAX_SHOWN:
            poses = poses[low_variance_resample(weights, _MAX_SHOWN, np.random.default_rng(0))]
            weights = np.full(_MAX_SHOWN, 1 / _MAX_SHOWN)
        if self._cloud.get_subscription_count():
            self._cloud.publish(messages.particle_cloud(header, poses, weights))
        if self._particles.get_subscription_count():
            self._particles.publish(messages.pose_array(header, poses))
