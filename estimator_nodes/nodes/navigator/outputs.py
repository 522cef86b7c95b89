"""What the navigator node publishes."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header, String
from visualization_msgs.msg import Marker, MarkerArray

from estimator_nodes.errors import EstimatorError
from estimator_nodes.navigation.alert_mail import send_alert
from estimator_nodes.navigation.motion import STOP
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.nodes.common import handover, messages

_STOPS_FOR = 1.0  # s of zero commands, after which the base is left to whoever else may drive it
_DISPLAY_PERIOD = 0.2  # s
_MOST_SHOWN = 20_000  # edges


class NavigatorOutputs:
    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._node, self._navigator, publisher = node, navigator, node.create_publisher
        self._velocity: Any = None
        self._state = publisher(String, "navigation_state", messages.LATCHED)
        self._notices = {
            "request": publisher(String, "help_request", 10),
            "alert": publisher(String, "alert", messages.LATCHED),
        }
        self._door = publisher(DiagnosticStatus, handover.REQUEST_TOPIC, 10)
        self._graph, self._plan = (
            publisher(MarkerArray, "graph", messages.LATCHED),
            publisher(Path, "plan", messages.LATCHED),
        )
        self._open_paths = publisher(Marker, "open_paths", 1)
        self._mailer, self.mail_problem = ThreadPoolExecutor(1, "mail"), ""
        self._shown: dict[str, object] = {}
        self._moved_at = self._shown_at = -math.inf

    def connect(self) -> None:
        kind = TwistStamped if self._navigator.parameters.enable_stamped_cmd_vel else Twist
        if self._is_new("type", kind):
            if self._velocity is not None:
                self._node.destroy_publisher(self._velocity)
            self._velocity = self._node.create_publisher(kind, "cmd_vel", 10)

    def close(self) -> None:
        self._mailer.shutdown(wait=False)

    def publish(self, now: float) -> None:
        navigator = self._navigator
        self._moved_at = now if navigator.command != STOP else min(self._moved_at, now)
        if now - self._moved_at < _STOPS_FOR:
            self._command(now)
        if navigator.door_request:
            self._door.publish(handover.request_message(navigator.door_request))
        if self._is_new("state", state := f"{navigator.phase.value}: {navigator.text}"):
            self._state.publish(String(data=state))
        while navigator.notices:
            kind, text = navigator.notices.pop(0)
            self._notices[kind].publish(String(data=text))
            self._node.get_logger().warning(text)
            if kind == "alert" and navigator.parameters.email.to:
                self._mailer.submit(self._mail, text)
        if abs(now - self._shown_at) >= _DISPLAY_PERIOD and navigator.floors:
            self._shown_at = now
            self._show(Header(stamp=messages.time_message(now), frame_id=navigator.parameters.global_frame_id))

    def _command(self, now: float) -> None:
        parameters, twist = self._navigator.parameters, Twist()
        twist.linear.x, twist.linear.y, twist.angular.z = map(float, self._navigator.command)
        if parameters.enable_stamped_cmd_vel:
            header = Header(stamp=messages.time_message(now), frame_id=parameters.frames.base_frame_id)
            self._velocity.publish(TwistStamped(header=header, twist=twist))
        else:
            self._velocity.publish(twist)

    def _mail(self, text: str) -> None:
        try:
            robot = self._node.get_namespace().strip("/") or self._navigator.parameters.email.sender
            send_alert(robot, text, self._navigator.parameters.email)
            self.mail_problem = ""
        except EstimatorError as error:
            self.mail_problem = str(error)

    def _is_new(self, what: str, value: object) -> bool:
        before, self._shown[what] = self._shown.get(what), value
        return before != value

    def _show(self, header: Header) -> None:
        navigator = self._navigator
        graph, driver = navigator.floors[navigator.floor], navigator.driver
        if self._is_new("graph", graph):
            edges = messages.line_marker(header, "edges", graph.segments[:_MOST_SHOWN], 0.04, (0.6, 0.6, 0.6, 1.0))
            markers = [Marker(header=header, action=Marker.DELETEALL), edges]
            for number, (name, pose) in enumerate(list(graph.places.items())[:1000]):
                label = Marker(header=header, ns="places", id=number, type=Marker.TEXT_VIEW_FACING, text=name)
                label.pose, label.scale.z = messages.pose_message(pose), 0.3
                label.color = ColorRGBA(r=0.0, g=0.45, b=0.7, a=1.0)
                markers.append(label)
            self._graph.publish(MarkerArray(markers=markers))
        if self._is_new("driver", driver):
            legs = driver.route.legs + navigator.later_legs if driver else []
            poses = [(*point, leg.heading) for leg in legs for point in (leg.start, leg.end)]
            stamped = [PoseStamped(header=header, pose=messages.pose_message(pose)) for pose in poses]
            self._plan.publish(Path(header=header, poses=stamped))
        if driver and self._open_paths.get_subscription_count():
            (bearings, lengths), (x, y, _) = driver.open_paths, navigator.pose
            rays = np.stack([0 * lengths, 0 * lengths, lengths * np.cos(bearings), lengths * np.sin(bearings)], axis=1)
            marker = messages.line_marker(header, "open paths", rays + (x, y, x, y), 0.01, (0.9, 0.3, 0.15, 1.0))
            marker.lifetime.sec = 1
            self._open_paths.publish(marker)
