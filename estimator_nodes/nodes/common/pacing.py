"""The simulator's side of waiting for the nodes: it listens for what each makes of a tick."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from estimator_nodes.navigation.handover import Outcome
from estimator_nodes.nodes.common import handover, messages, orders
from estimator_nodes.perception.settings import LASER_BEAMS_TOPIC
from estimator_nodes.simulation.lockstep import Lockstep

_PERIOD, _IDLE_ARM = 0.1, 0.7  # s


def paced(node: Node, now: Callable[[], float], go_on: Callable[[], None]) -> Lockstep:
    lockstep = Lockstep()

    def hear(source: str, period: float = _PERIOD) -> None:
        lockstep.hear(source, now(), period)
        go_on()

    def on_tf(message: Any) -> None:
        if any(link.child_frame_id == "odom" for link in message.transforms):
            hear("localizer")

    def on_door(message: Any) -> None:
        if report := handover.report_from(message):
            hear(
                "door",
                _PERIOD if report.ticket and report.outcome is Outcome.WORKING and not report.stowed else _IDLE_ARM,
            )

    for kind, topic, qos in (
        (PointCloud2, LASER_BEAMS_TOPIC, qos_profile_sensor_data),
        (PointCloud2, "camera_rays", messages.CLOUD),
        (String, orders.STATUS_TOPIC, 10),
    ):
        node.create_subscription(kind, topic, lambda _, topic=topic: hear(topic), qos, raw=True)
    node.create_subscription(TFMessage, "/tf", on_tf, messages.TF)
    node.create_subscription(String, handover.REPORT_TOPIC, on_door, 10)
    return lockstep
