"""Carries clock, scan, depth, odometry and commands between Gazebo and ROS. The truth goes to the referee alone."""

from __future__ import annotations

import array
from typing import Any

from gazebo_transport import Transport
from gazebo_world import Robot
from geometry_msgs.msg import Twist
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes.common import messages
from estimator_nodes.perception.settings import DEPTH_TOPIC

_ABOVE_FLOOR = 0.025  # m from which a contact is not with the floor or a carpet
_OPTICAL = Transform(0, 0, 0, -0.5, 0.5, -0.5, 0.5)


def _seconds(message: Any) -> float:
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nsec


def _header(message: Any, frame: str) -> Header:
    return Header(stamp=messages.time_message(_seconds(message)), frame_id=frame)


def _planar(pose: Any) -> Pose:
    turn = pose.orientation
    return Transform(pose.position.x, pose.position.y, 0, turn.x, turn.y, turn.z, turn.w).planar()


class Relay:
    """`truths` has rows of time, x, y and yaw, and `contacts` the times of touches."""

    def __init__(self, node: Node, gazebo: Transport, robot: Robot, with_camera: bool) -> None:
        self.now, self._height, self._robot = 0.0, 0.0, robot
        self.truths: list[tuple[float, ...]] = []
        self.contacts: list[float] = []
        publisher = node.create_publisher
        self._clock, self._tf = publisher(Clock, "/clock", 10), publisher(TFMessage, "/tf", messages.TF)
        self._scans = publisher(LaserScan, "scan", qos_profile_sensor_data)
        mounts = [("base_footprint", robot.laser.frame, Transform.from_angles(*robot.laser.mount))]
        if with_camera and robot.camera:
            mounts.append(("base_footprint", "camera_optical", Transform.from_angles(*robot.camera.mount) @ _OPTICAL))
            self._images = publisher(Image, DEPTH_TOPIC, 2)
            self._infos = publisher(CameraInfo, "camera/depth/camera_info", 2)
            gazebo.subscribe(robot.camera.topic, self._on_image)
            gazebo.subscribe("/depth/camera_info", self._on_info)
        static = publisher(TFMessage, "/tf_static", messages.TF_STATIC)
        static.publish(messages.tf_message(messages.time_message(0), mounts))
        node.create_subscription(
            Twist, "cmd_vel", lambda twist: gazebo.send_twist("/cmd_vel", twist.linear.x, twist.angular.z), 10
        )
        gazebo.subscribe("/truth", self._on_truth)
        gazebo.subscribe("/odom", self._on_odometry)
        gazebo.subscribe(robot.laser.topic, self._on_scan)
        for topic in robot.contact_topics:
            gazebo.subscribe(topic, self._on_contacts, 20)

    def _on_truth(self, message: Any) -> None:
        self.now, self._height = _seconds(message), message.pose.position.z
        self._clock.publish(Clock(clock=messages.time_message(self.now)))
        self.truths.append((self.now, *_planar(message.pose)))

    def _on_contacts(self, message: Any) -> None:
        if any(place.z > self._height + _ABOVE_FLOOR for contact in message.contact for place in contact.position):
            self.contacts.append(self.now)

    def _on_odometry(self, message: Any) -> None:
        link = ("odom", "base_footprint", Transform.from_pose(_planar(message.pose)))
        self._tf.publish(messages.tf_message(messages.time_message(_seconds(message)), [link]))

    def _on_scan(self, message: Any) -> None:
        limits = {name: getattr(message, name) for name in ("angle_min", "angle_max", "range_min", "range_max")}
        header, ranges = _header(message, self._robot.laser.frame), array.array("f", message.ranges)
        self._scans.publish(LaserScan(header=header, angle_increment=message.angle_step, ranges=ranges, **limits))

    def _on_image(self, message: Any) -> None:
        image = Image(header=_header(message, "camera_optical"), height=message.height, width=message.width)
        image.encoding, image.step, image.data = "32FC1", message.step, array.array("B", message.data)
        self._images.publish(image)

    def _on_info(self, message: Any) -> None:
        info = CameraInfo(header=_header(message, "camera_optical"), height=message.height, width=message.width)
        info.k, info.p = list(message.intrinsics.k), list(message.projection.p)
        self._infos.publish(info)
