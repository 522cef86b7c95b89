"""The doors' angles, frames and markers."""

from __future__ import annotations

from geometry_msgs.msg import Point
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import ColorRGBA, Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.door_angles import DoorEstimate
from estimator_nodes.nodes import messages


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
        markers = []
        for door, angle, _, near in doors:
            lines = Marker(header=header, ns=door.name, type=Marker.LINE_LIST)
            lines.scale.x, lines.color = 0.015, ColorRGBA(r=0.0, g=0.6, b=0.45, a=1.0 if near else 0.35)
            lines.points = [Point(x=x, y=y) for x, y in door.segments(angle).reshape(-1, 2).tolist()]
            markers.append(lines)
        self._markers.publish(MarkerArray(markers=markers))
