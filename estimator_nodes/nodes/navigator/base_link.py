"""The commands to the base, in the type that the base subscribes to."""

from __future__ import annotations

import math
import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from std_msgs.msg import Header

from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.nodes.common import messages
from estimator_nodes.safety.velocity import STOP, Velocity

_TOPIC = "cmd_vel"
_KINDS = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}
_ONLOOKERS = ("_ros2cli", "rosbag2", "rviz", "rqt", "foxglove", "plotjuggler")  # they take whatever type is there
_RECORDER = "mission_executor"
_STOPS_FOR = 1.0  # s of zero commands, after which the base is left to whoever else may drive it
_CHECK_PERIOD = 0.5  # s of wall time


class BaseLink:
    """`problem` says why no base can hear the commands, and `doubt` why it may not. The type changes only at rest."""

    def __init__(self, node: Node, parameters: NavigatorParameters) -> None:
        self._node, self._kind = node, Twist
        self._publisher: Any = None
        self._moved_at = self._checked_at = -math.inf
        self._moving, self.problem, self.doubt = False, "", ""
        self.configure(parameters)

    def configure(self, parameters: NavigatorParameters) -> None:
        self._parameters, self._checked_at = parameters, -math.inf
        self.check()

    def check(self) -> None:
        """Call this often."""
        if time.monotonic() - self._checked_at < _CHECK_PERIOD:
            return
        self._checked_at, told = time.monotonic(), self._parameters.enable_stamped_cmd_vel
        everyone = self._node.get_subscriptions_info_by_topic(_TOPIC)
        everyone = [one for one in everyone if one.node_name != _RECORDER]
        bases = [one for one in everyone if not one.node_name.startswith(_ONLOOKERS)]
        kinds = {_KINDS[one.topic_type] for one in bases or everyone if one.topic_type in _KINDS}
        kind = kinds.pop() if len(kinds) == 1 else self._kind
        if told != "auto":
            kind = TwistStamped if told else Twist
        if self._publisher is None or (kind is not self._kind and not self._moving):
            if self._publisher is not None:
                self._node.destroy_publisher(self._publisher)
            self._kind, self._publisher = kind, self._node.create_publisher(kind, _TOPIC, 10)
        self.problem, self.doubt = self._judge(bases or everyone)

    def send(self, command: Velocity, now: float) -> None:
        self._moving = command != STOP
        self._moved_at = now if self._moving else min(self._moved_at, now)
        if now - self._moved_at < _STOPS_FOR:
            twist = messages.twist_message(command)
            header = Header(stamp=messages.time_message(now), frame_id=self._parameters.frames.base_frame_id)
            self._publisher.publish(twist if self._kind is Twist else TwistStamped(header=header, twist=twist))

    def _judge(self, listeners: list[Any]) -> tuple[str, str]:
        topic, ours = self._publisher.topic_name, self._kind.__name__
        others = [one for one in listeners if _KINDS.get(one.topic_type) is not self._kind]
        if not listeners:
            return f"nobody listens on {topic}. Start the base's driver, or remap cmd_vel to its topic.", ""
        if others:
            wants = f"{others[0].node_name} listens on {topic} for {others[0].topic_type.rpartition('/')[2]}"
            text = f"{wants}, and gets {ours}. Set enable_stamped_cmd_vel to suit the base, or check the topic."
            return (text, "") if len(others) == len(listeners) else ("", text)
        if not self._publisher.get_subscription_count():
            return f"{listeners[0].node_name} does not hear {topic}. Check that its QoS is volatile.", ""
        return "", ""
