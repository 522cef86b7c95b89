"""Our side of the bond with Nav2's lifecycle manager."""

from __future__ import annotations

import threading
import uuid

from bond.msg import Status
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from estimator_nodes.nodes.common.runtime import no_events

_TIMEOUT = 4.0  # s that we ask the manager to wait for a heartbeat


class Bond:
    """It beats from a thread of its own, so that no callback can hold it up."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(Status, "bond", 5)
        self._subscription = None
        self._thread: threading.Thread | None = None
        self._ended = threading.Event()

    def start(self, period: float) -> None:
        """Each start is a new instance. With no positive period there is no bond."""
        self.end()
        if period > 0:
            self._status = Status(id=self._node.get_name(), instance_id=str(uuid.uuid4()), active=True)
            self._status.heartbeat_timeout, self._status.heartbeat_period = _TIMEOUT, period
            self._sisters: set[str] = set()
            self._ended.clear()
            # Raw, since every node of a Nav2 stack beats on this topic, and decoding them all would cost more than
            # localizing.
            self._subscription = self._node.create_subscription(
                Status, "bond", self._on_status, 100, raw=True, **no_events("Subscription")
            )
            self._thread = threading.Thread(target=self._beat, args=(period,), name="bond", daemon=True)
            self._thread.start()

    def end(self) -> None:
        self._ended.set()
        if self._thread is not None:
            self._thread.join()
            self._node.destroy_subscription(self._subscription)
            self._thread = None

    def _beat(self, period: float) -> None:
        while self._status.active:
            self._status.active = not self._ended.is_set()
            if self._publisher.get_subscription_count() > 1:  # we are one
                self._status.header.stamp = self._node.get_clock().now().to_msg()
                self._publisher.publish(self._status)
            self._ended.wait(period)

    def _on_status(self, data: bytes) -> None:
        """A farewell counts only from a side that we have known alive: the last bond's may still be on its way."""
        if self._status.id.encode() + b"\0" in data and self._status.instance_id.encode() not in data:
            message = deserialize_message(data, Status)
            if message.id == self._status.id and message.active:
                self._sisters.add(message.instance_id)
            elif message.id == self._status.id and message.instance_id in self._sisters:
                self._ended.set()
