"""What the navigator node publishes, but for its commands."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header, String
from visualization_msgs.msg import Marker, MarkerArray

from estimator_nodes.errors import EstimatorError
from estimator_nodes.monitoring.alert_mail import send_alert
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.nodes.common import handover, messages

_DISPLAY_PERIOD, _MAIL_PERIOD = 0.2, 600.0  # s
_MAX_SHOWN = 20_000  # edges


class NavigatorOutputs:
    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._node, self._navigator, publisher = node, navigator, node.create_publisher
        self._state = publisher(String, "navigation_state", messages.LATCHED)
        self._safety = publisher(String, "safety_state", messages.LATCHED)
        self._notices = {
            "request": publisher(String, "help_request", 10),
            "alert": publisher(String, "alert", messages.LATCHED),
        }
        self._door = publisher(String, handover.REQUEST_TOPIC, 10)
        self._graph, self._plan = (
            publisher(MarkerArray, "graph", messages.LATCHED),
            publisher(Path, "plan", messages.LATCHED),
        )
        self._open_paths = publisher(Marker, "open_paths", 1)
        self._mailer, self.mail_problem = ThreadPoolExecutor(1, "mail"), ""
        self._shown: dict[str, object] = {}
        self._shown_at, self._mailed = -math.inf, ("", 0.0)

    def close(self) -> None:
        self._mailer.shutdown(wait=False)

    def publish(self, now: float) -> None:
        navigator = self._navigator
        if navigator.door_request:
            self._door.publish(handover.request_message(navigator.door_request))
        if self._is_new("state", state := f"{navigator.phase.value}: {navigator.text}"):
            self._state.publish(String(data=state))
        reason = navigator.gate.fault or navigator.gate.evidence.on_probation or navigator.gate.restraint
        if self._is_new("safety", cause := reason.cause.value if reason else "clear"):
            self._safety.publish(String(data=cause))
        while navigator.notices:
            kind, text = navigator.notices.pop(0)
            self._notices[kind].publish(String(data=text))
            self._node.get_logger().warning(text)
            if kind == "alert" and navigator.parameters.email.to and self._is_due(text):
                self._mailer.submit(self._mail, text)
        if abs(now - self._shown_at) >= _DISPLAY_PERIOD and navigator.floors:
            self._shown_at = now
            self._show(Header(stamp=messages.time_message(now), frame_id=navigator.parameters.global_frame_id))

    def _is_due(self, text: str) -> bool:
        """A goal that is sent again and again, and fails each time, must not flood anyone's inbox."""
        now = time.monotonic()
        if is_due := text != self._mailed[0] or now - self._mailed[1] > _MAIL_PERIOD:
            self._mailed = (text, now)
        return is_due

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
        graph, follower = navigator.floors[navigator.floor], navigator.follower
        if self._is_new("graph", graph):
            edges = messages.line_marker(header, "edges", graph.segments[:_MAX_SHOWN], 0.04, (0.6, 0.6, 0.6, 1.0))
            markers = [Marker(header=header, action=Marker.DELETEALL), edges]
            for number, (name, pose) in enumerate(list(graph.places.items())[:1000]):
                label = Marker(header=header, ns="places", id=number, type=Marker.TEXT_VIEW_FACING, text=name)
                label.pose, label.scale.z = messages.pose_message(pose), 0.3
                label.color = ColorRGBA(r=0.0, g=0.45, b=0.7, a=1.0)
                markers.append(label)
            self._graph.publish(MarkerArray(markers=markers))
        if self._is_new("follower", follower):
            legs = navigator.legs
            poses = [(*point, leg.heading) for leg in legs for point in (leg.start, leg.end)]
            stamped = [PoseStamped(header=header, pose=messages.pose_message(pose)) for pose in poses]
            self._plan.publish(Path(header=header, poses=stamped))
        if follower and follower.path and self._open_paths.get_subscription_count():
            path, people = follower.path.rows[:, :2], navigator.costmap.tracker.rows(navigator.now)
            walks = [navigator.map_from_odom.apply(people[:, :2] + ahead * people[:, 2:4]) for ahead in (0, 1)]
            lines = np.vstack([np.hstack([path[:-1], path[1:]]), np.hstack(walks)])
            marker = messages.line_marker(header, "open paths", lines, 0.03, (0.9, 0.3, 0.15, 1.0))
            marker.lifetime.sec = 1
            self._open_paths.publish(marker)
