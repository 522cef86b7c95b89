"""What the laser and depth filter nodes share: tf, sensor topics, and a finding for each sensor."""

from __future__ import annotations

import time
from typing import Any, Generic, TypeVar

from rclpy.node import Node
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from estimator_nodes.calibration.findings import listed
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import (
    ERROR,
    OK,
    WARN,
    Diagnostics,
    Finding,
    NodeParameters,
    Subscriptions,
    check_topic,
)
from estimator_nodes.perception.feed import Feed, Placed
from estimator_nodes.perception.measurements import MessageReader
from estimator_nodes.perception.points import ImplausibleReading, SensorFault
from estimator_nodes.perception.settings import DepthFilterParameters, LaserFilterParameters

P = TypeVar("P", LaserFilterParameters, DepthFilterParameters)
_SILENCE = 2.0  # s of wall time


class SensorFilterNode(Node, Generic[P]):
    """A faulty message is reported and gives no point, so that nothing downstream takes it for free space."""

    def __init__(self, name: str, defaults: P) -> None:
        super().__init__(name)
        self._reader, self._inputs = MessageReader(), Subscriptions(self)
        self._heard: dict[str, float] = {}  # by topic
        self._faults: dict[str, tuple[float, SensorFault]] = {}  # by frame
        self._count = 0
        self.parameters: P = NodeParameters(self, defaults, self._apply).value
        self._feed = Feed(self.parameters.frames, needs_odometry=False)
        self._apply(self.parameters)
        Diagnostics(self, self._diagnose)

    def process(self, placed: Placed, base_header: Header) -> None:
        """Filter and publish one measurement. May raise SensorFault."""
        raise NotImplementedError

    def finding(self) -> Finding:
        """How things stand while measurements arrive and are usable."""
        return Finding(OK, "working")

    def _apply(self, parameters: P) -> None:
        for topic in parameters.sensor_topics:
            check_topic(topic)
        sensors: list[Any] = messages.sensor_rows(parameters.sensor_topics, self._on_message)
        self._inputs.replace(
            [*messages.tf_rows(self._on_tf), *(messages.fitted_to_camera(self, row) for row in sensors)]
        )
        self._names = {topic: self.resolve_topic_name(topic) for topic in parameters.sensor_topics}
        self.parameters, self._feed.frames = parameters, parameters.frames
        if isinstance(parameters, LaserFilterParameters):
            self._feed.given_mount = parameters.laser.mount.of
        else:
            self._feed.given_mount, self._reader.depth = parameters.depth.mount.of, parameters.depth

    def _on_tf(self, message: TFMessage, static: bool) -> None:
        self._feed.add_transforms(message, static)
        self._drain()

    def _on_message(self, topic: str, kind: str, message: Any) -> None:
        self._heard[topic] = time.monotonic()
        try:
            if measurement := self._reader.read(kind, message, self._names[topic]):
                self._feed.add(measurement, messages.stamp_of(measurement, message))
        except SensorFault as fault:
            self._faults[message.header.frame_id] = (time.monotonic(), fault)
        self._drain()

    def _drain(self) -> None:
        for placed in self._feed.ready():
            try:
                self.process(placed, Header(stamp=placed.token, frame_id=self._feed.base_frame))
                self._count += 1
            except SensorFault as fault:
                self._faults[placed.measurement.frame] = (time.monotonic(), fault)

    def _diagnose(self) -> Finding:
        self._apply(self.parameters)  # publishers come and go
        now = time.monotonic()
        for topic, kind in self.parameters.sensor_topics.items():
            if kind != "CameraInfo" and now - self._heard.get(topic, -_SILENCE) >= _SILENCE:
                return Finding(
                    ERROR,
                    f"nothing arrives on {self.resolve_topic_name(topic)}. Check the driver and the topic's name.",
                )
        self._faults = {frame: fault for frame, fault in self._faults.items() if now - fault[0] < 1.0}
        if self._faults:
            faults = [fault for _, fault in self._faults.values()]
            level = WARN if all(isinstance(fault, ImplausibleReading) for fault in faults) else ERROR
            return Finding(level, " ".join(map(str, faults)))
        if self._feed.problem:
            cure = f"It knows {listed(self._feed.transforms.frames())}. Check the sensor's transform and base_frame_id."
            return Finding(ERROR, f"cannot place the sensor: {self._feed.problem}. {cure}")
        level, text, values = self.finding()
        return Finding(level, text, {**values, "processed": self._count})
