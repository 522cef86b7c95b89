"""The `monitor` node: checks the robot's sensors, transforms, clocks, QoS and battery."""

from __future__ import annotations

import sys
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import BatteryState
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.monitoring import checks
from estimator_nodes.monitoring.settings import MonitorParameters
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import (
    ERROR,
    OK,
    WARN,
    Diagnostics,
    Finding,
    NodeParameters,
    Subscriptions,
    qos_fault,
    spin,
)
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.settings import camera_topics, laser_topics


class MonitorNode(Node):
    def __init__(self) -> None:
        super().__init__("monitor")
        self._inputs = Subscriptions(self)
        parameters = NodeParameters(self, MonitorParameters(), self._apply).value
        self._checks = checks.Checks(parameters)
        self._apply(parameters)
        Diagnostics(self, self._diagnose)

    def _apply(self, parameters: MonitorParameters) -> None:
        if parameters.depth_floor_height:
            self.get_logger().warning("depth_floor_height has no effect here. Give it to depth_filter.")
        camera = camera_topics(parameters.depth_topic, parameters.depth_info_topic)
        sensors = laser_topics(parameters.scan_topic, *parameters.extra_scan_topics)
        sensors |= {topic: kind for topic, kind in camera.items() if kind == "CameraInfo"}
        self._inputs.replace(
            [
                *messages.tf_rows(self._on_tf),
                *messages.sensor_rows(sensors, self._on_sensor),
                (DiagnosticArray, "/diagnostics" if camera else "", self._on_diagnostics, QoSProfile(depth=20)),
                (BatteryState, parameters.battery_topic, self._on_battery, qos_profile_sensor_data),
            ]
        )
        self._sensors, self._checks.parameters, self._checks.feed.frames = sensors, parameters, parameters.frames

    @property
    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def _on_tf(self, message: TFMessage, static: bool) -> None:
        self._checks.feed.add_transforms(message, static)
        for link in message.transforms:
            wall = np.inf if static else time.monotonic()
            stamp = stamp_seconds(link.header.stamp)
            self._checks.heard_link(link.header.frame_id, link.child_frame_id, wall, self._now, stamp)

    def _on_sensor(self, topic: str, kind: str, message: Any) -> None:
        given, frame = self._checks.parameters, frame_name(message.header.frame_id)
        if given.laser_mount_given and kind == "LaserScan" and frame_name(given.laser_mount_frame) in ("", frame):
            frame = ""
        self._checks.heard(topic, time.monotonic(), self._now, stamp_seconds(message.header.stamp), frame)

    def _on_battery(self, message: BatteryState) -> None:
        self._checks.heard_battery(time.monotonic(), *messages.battery_from(message))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            report = next((pair.value for pair in status.values if pair.key == "mount"), "")
            if report and status.name.rpartition("/")[0] == self.get_namespace().strip("/"):
                self._checks.floor_reports[status.name] = report

    def _is_latched(self, topic: str) -> bool:
        """A CameraInfo that is sent once has no rate."""
        offers = self.get_publishers_info_by_topic(self.resolve_topic_name(topic))
        return self._sensors.get(topic) == "CameraInfo" and messages.is_latched(offers)

    def _qos(self) -> checks.Result:
        """On every topic in our namespace."""
        for topic, _ in self.get_topic_names_and_types():
            if not topic.startswith(self.get_namespace().rstrip("/") + "/"):
                continue
            offers = self.get_publishers_info_by_topic(topic)
            readers = self.get_subscriptions_info_by_topic(topic) if offers else []
            for name in {reader.node_name for reader in readers}:  # a node may subscribe with several profiles
                wanted = [reader.qos_profile for reader in readers if reader.node_name == name]
                if all(faults := [qos_fault(offer.qos_profile, one) for offer in offers for one in wanted]):
                    pair = f"{name} cannot hear {offers[0].node_name} on {topic}"
                    return checks.Result(
                        checks.ERROR, f"{pair}. Make the publisher {faults[0]}, or relax the subscriber."
                    )
        return checks.Result(checks.OK, "all subscribers match")

    def _diagnose(self) -> dict[str, Finding]:
        wall, subject = time.monotonic(), self._checks
        sources = [*(topic for topic in self._sensors if not self._is_latched(topic)), checks.ODOMETRY]
        results = {f"{source} rate": subject.rate(source, wall) for source in sources}
        results |= {"tf": subject.tree(wall), "clocks": subject.clocks(wall, self._now), "QoS": self._qos()}
        if subject.parameters.depth_topic:
            results["camera mount"] = subject.camera_mount()
        if subject.parameters.battery_topic:
            results["battery"] = subject.battery(wall)
        return {name: Finding((OK, WARN, ERROR)[level], text) for name, (level, text) in results.items()}


def main(arguments: list[str] | None = None) -> int:
    return spin(MonitorNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
