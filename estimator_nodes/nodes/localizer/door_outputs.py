"""The doors' angles, frames and markers."""

from __future__ import annotations

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.nodes.common import messages


class DoorOutputs:
    def __init__(self, node: Node) -> None:
        self._angles = node.create_publisher(JointState, "door_states", messages.LATCHED)
        self._sigmas = node.create_publisher(JointState, "door_sigmas", messages.LATCHED)
        self._markers = node.create_publisher(MarkerArray, "doors", messages.LATCHED)

    def publish(self, header: Header, doors: list[DoorEstimate]) -> TFMessage:
        """Returns the frames of the doors that are being followed. Those of other doors would be guesses."""
        names = [estimate.door.name for estimate in doors]
        self._angles.publish(JointState(header=header, name=names, position=[estimate.angle for estimate in doors]))
        self._sigmas.publish(JointState(header=header, name=names, position=[estimate.sigma for estimate in doors]))
        links = []
        for door, angle, _, near in doors:
            if near:
                links.append((header.frame_id, f"{door.name}/leaf", Transform.from_pose(door.map_from_leaf(angle))))
                links.append((f"{door.name}/leaf", f"{door.name}/handle", Transform(*door.leaf_from_handle())))
        return messages.tf_message(header.stamp, links)

    def show(self, header: Header, doors: list[DoorEstimate]) -> None:
        if not self._markers.get_subscription_count():
            return
        markers = [
            messages.line_marker(
                header, door.name, door.segments(angle), 0.015, (0.0, 0.6, 0.45, 1.0 if near else 0.35)
            )
            for door, angle, _, near in doors
        ]
        self._markers.publish(MarkerArray(markers=markers))
