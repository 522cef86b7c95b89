"""Ends when the localizer is active. A bag that played before then would leave its initial pose behind."""

from __future__ import annotations

import os
import signal
import sys

from estimator_nodes.nodes import entry


def main(arguments: list[str] | None = None) -> int:
    from rclpy.node import Node
    from std_msgs.msg import String

    from estimator_nodes.nodes.common.messages import LATCHED
    from estimator_nodes.nodes.common.runtime import spin

    def make_node() -> Node:
        node = Node("await_localizer")
        node.create_subscription(String, "localization_state", lambda _: os.kill(os.getpid(), signal.SIGTERM), LATCHED)
        return node

    return spin(make_node, arguments)


if __name__ == "__main__":
    entry.end_with_parent()
    sys.exit(entry.run("bringup.await_localizer"))
