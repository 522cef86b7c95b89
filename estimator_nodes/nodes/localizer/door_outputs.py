"""The doors' angles, frames and markers."""

from __future__ import annotations

import math

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.nodes.common import markers, messages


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
        """A door whose angle is not measured is drawn faintly, across its doorway."""
        if not self._markers.get_subscription_count():
            return
        shown = []
        for estimate in doors:
            door, angle, is_seen = estimate.door, estimate.angle, estimate.is_measured
            sides = door.segments(angle if is_seen else 0.0)
            shown.append(markers.lines(header, door.name, sides, markers.DOOR if is_seen else markers.UNSEEN_DOOR))
            value = f"{angle:.2f} m" if door.model.slide else f"{math.degrees(angle):.0f} deg"
            label, style = f"{door.name}: {value if is_seen else 'not seen'}", markers.DOOR._replace(size=0.2)
            shown.append(markers.text(header, door.name, label, (door.hinge.x, door.hinge.y + 0.15), style, 1, side=1))
        self._markers.publish(MarkerArray(markers=shown))
