"""What the navigator node publishes, but for its commands."""

from __future__ import annotations

import time
from concurrent.futures import ThreadPoolExecutor

from rclpy.node import Node
from std_msgs.msg import String

from estimator_nodes.errors import EstimatorError
from estimator_nodes.monitoring.mail import send_mail
from estimator_nodes.navigation.navigator import Navigator, Notice
from estimator_nodes.nodes.common import handover, messages, orders
from estimator_nodes.nodes.navigator.display import NavigatorDisplay

_MAIL_PERIOD = 600.0  # s


class NavigatorOutputs:
    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._node, self._navigator, publisher = node, navigator, node.create_publisher
        self._state = publisher(String, "navigation_state", messages.LATCHED)
        self._safety = publisher(String, "safety_state", messages.LATCHED)
        self._notices = {
            "request": publisher(String, "help_request", 10),
            "alert": publisher(String, "alert", messages.LATCHED),
        }
        node.create_subscription(String, orders.NOTICE_TOPIC, self._on_notice, 10)
        self._door = publisher(String, handover.REQUEST_TOPIC, 10)
        self._display = NavigatorDisplay(node, navigator)
        self._mailer, self.mail_problem = ThreadPoolExecutor(1, "mail"), ""
        self._shown: dict[str, object] = {}
        self._mailed = ("", 0.0)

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
        self._display.publish(now)

    def _on_notice(self, message: String) -> None:
        if (notice := orders.from_message(message, Notice("", ""))) and notice.kind in self._notices:
            self._navigator.notices.append(notice)

    def _is_due(self, text: str) -> bool:
        """A goal that is sent again and again, and fails each time, must not flood anyone's inbox."""
        now = time.monotonic()
        if is_due := text != self._mailed[0] or now - self._mailed[1] > _MAIL_PERIOD:
            self._mailed = (text, now)
        return is_due

    def _mail(self, text: str) -> None:
        try:
            robot = self._node.get_namespace().strip("/") or self._navigator.parameters.email.sender
            send_mail(f"Robot {robot} needs help", text, self._navigator.parameters.email)
            self.mail_problem = ""
        except EstimatorError as error:
            self.mail_problem = str(error)

    def _is_new(self, what: str, value: object) -> bool:
        before, self._shown[what] = self._shown.get(what), value
        return before != value
