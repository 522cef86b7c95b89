"""Feeds the flight recorder, and has it saved on a thread a moment after each incident."""

from __future__ import annotations

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from estimator_nodes.errors import EstimatorError
from estimator_nodes.missions import flight_recorder
from estimator_nodes.missions.flight_recorder import FlightRecorder, Message
from estimator_nodes.missions.journal import Journal
from estimator_nodes.missions.settings import ExecutorParameters
from estimator_nodes.navigation.orders import Status
from estimator_nodes.nodes.common import messages

_AFTER, _APART = 2.0, 20.0  # s that a recording goes on, and at least between two
_STATES = ("localization_state", "navigation_state", "safety_state")


class Incidents:
    def __init__(self, node: Node, journal: Journal, parameters: ExecutorParameters) -> None:
        self._node, self._journal, self.problem = node, journal, ""
        self._recorder = FlightRecorder(journal.path.with_name("incidents"), parameters.incident_megabytes)
        self._is_on, self._writer = parameters.incident_megabytes > 0, ThreadPoolExecutor(1, "incident")
        self._now, self._saved_at, self._hears_commands = 0.0, -math.inf, False
        self._due: tuple[float, str] | None = None
        self._saving: tuple[Future[str], str, object] | None = None
        self._poses: deque[tuple[float, object]] = deque()
        if self._is_on:
            self._record(TFMessage, "/tf", messages.TF)
            self._record(TFMessage, "/tf_static", messages.TF_STATIC, latched=100)
            self._record(PoseWithCovarianceStamped, "amcl_pose", messages.LATCHED)
            for topic in filter(None, (parameters.scan_topic, *parameters.extra_scan_topics)):
                self._record(LaserScan, topic, qos_profile_sensor_data)
            for topic in _STATES:
                self._record(String, topic, messages.LATCHED, latched=1)

    def close(self) -> None:
        self._writer.shutdown()
        self._note_saved()

    def follow(self, now: float, status: Status, incident: str) -> None:
        if not self._is_on:
            return
        self._now = now
        self._poses.append((now, status.pose if status.localization == "tracking" else None))
        while not 0 <= now - self._poses[0][0] <= flight_recorder.SECONDS:
            self._poses.popleft()
        if not self._hears_commands and status.is_busy:
            self._record_commands()
        if incident and not self._due:
            self._due = (max(now + _AFTER, min(self._saved_at, now) + _APART), incident)
        self._note_saved()
        if self._due and now >= self._due[0] and not self._saving:
            job = self._writer.submit(self._recorder.save, self._recorder.snapshot(), self._journal.time)
            self._saving, self._due, self._saved_at = (job, self._due[1], self._poses[0][1]), None, now

    def _note_saved(self) -> None:
        if self._saving and self._saving[0].done():
            (job, what, start), self._saving = self._saving, None
            try:
                self._journal.add("incident", what, name=job.result(), start=start)
                self.problem = ""
            except EstimatorError as error:
                self.problem = str(error)
                self._journal.add("alert", self.problem)

    def _record_commands(self) -> None:
        """In the type that is sent. The navigator knows not to take this node for the base."""
        sent = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name("cmd_vel"))
        if sent:
            self._hears_commands = True
            self._record(TwistStamped if sent[0].topic_type.endswith("Stamped") else Twist, "cmd_vel", 10)

    def _record(self, kind: Any, topic: str, qos: Any, latched: int = 0) -> None:
        name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        add = partial(self._add, "/" + topic.lstrip("/"), name, latched)
        self._node.create_subscription(kind, topic, add, qos, raw=True)

    def _add(self, topic: str, kind: str, latched: int, data: bytes) -> None:
        self._recorder.add(Message(self._node.get_clock().now().nanoseconds * 1e-9, topic, kind, data), latched)
