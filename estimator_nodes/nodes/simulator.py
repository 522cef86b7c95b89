"""The `simulator` node: a robot in the office. It owns /clock, so other nodes need use_sim_time."""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import BatteryState, CameraInfo, Image, JointState, LaserScan
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import NodeParameters, spin
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.settings import DEPTH_TOPIC
from estimator_nodes.safety.velocity import Velocity
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation.arm_driver import ArmDriver
from estimator_nodes.simulation.link_frames import LinkFrames
from estimator_nodes.simulation.office_robot import office_robot, scene
from estimator_nodes.simulation.settings import SimulatorParameters

_BATTERY_HOURS = 8.0


def _refuse_change(_: SimulatorParameters) -> None:
    raise EstimatorError("the simulator reads its parameters at start only. Restart it.")


class SimulatorNode(Node):
    def __init__(self) -> None:
        super().__init__("simulator")
        parameters = NodeParameters(self, SimulatorParameters(), _refuse_change).value
        self._robot = robot = office_robot(parameters)
        publisher = self.create_publisher
        self._time = publisher(ClockMessage, "/clock", 10)
        self._tf = publisher(TFMessage, "/tf", messages.TF)
        self._scan = publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._image = publisher(Image, DEPTH_TOPIC, 2)
        self._info = publisher(CameraInfo, "camera/depth/camera_info", 2)
        self._joints = publisher(JointState, "joint_states", 10)
        self._battery = publisher(BatteryState, "battery_state", 10)
        self._truth = publisher(PoseStamped, "ground_truth", 100)
        self._scene = publisher(String, "ground_truth_scene", 100)
        mounts = [("base_footprint", sensor.frame, sensor.mount) for sensor in (robot.laser, robot.camera) if sensor]
        publisher(TFMessage, "/tf_static", messages.TF_STATIC).publish(
            messages.tf_message(messages.time_message(0), mounts)
        )
        if robot.physics:
            self._driver = ArmDriver(robot.physics, "torque", np.random.default_rng(parameters.random_seed))
            urdf = shipped_file("config", "arm.urdf").read_text()
            self._frames = LinkFrames(urdf)
            publisher(String, "robot_description", messages.LATCHED).publish(String(data=urdf))
            self.create_subscription(JointTrajectory, "arm_controller/joint_trajectory", self._on_trajectory, 10)
        kind = TwistStamped if parameters.enable_stamped_cmd_vel else Twist
        self.create_subscription(kind, "cmd_vel", self._on_command, 10)
        self.create_timer(robot.tick / parameters.time_scale, self._step, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _on_command(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        if np.isfinite(velocity := Velocity(twist.linear.x, twist.linear.y, twist.angular.z)).all():
            self._robot.base.command(self._robot.now, velocity)

    def _on_trajectory(self, message: JointTrajectory) -> None:
        """It takes what the trajectory controller takes by default."""
        physics, points = self._robot.physics, message.points
        assert physics
        times = np.array([stamp_seconds(point.time_from_start) for point in points])
        if (
            sorted(message.joint_names) != sorted(physics.names)
            or {len(point.positions) for point in points} != {len(physics.names)}
            or any(points[-1].velocities)
            or np.any(np.diff(times) <= 0)
            or not np.isfinite(positions := np.array([point.positions for point in points])).all()
        ):
            self.get_logger().error(
                "trajectory refused: it must name every joint, go forward in time, and end at rest."
            )
        else:
            physics.command(message.joint_names, times, positions)

    def _step(self) -> None:
        robot = self._robot
        robot.advance()
        stamp = messages.time_message(robot.now)
        self._time.publish(ClockMessage(clock=stamp))
        link = ("odom", "base_footprint", Transform.from_pose(robot.base.odom_from_base))
        self._tf.publish(messages.tf_message(stamp, [link]))
        if physics := robot.physics:
            readings = {"position": physics.joints.tolist(), "velocity": physics.velocities.tolist()}
            readings["effort"] = self._driver.efforts()
            self._joints.publish(JointState(header=Header(stamp=stamp), name=physics.names, **readings))
        if stamp.nanosec == 0:
            charge = max(0.0, 0.9 - robot.now / 3600 / _BATTERY_HOURS)
            self._battery.publish(BatteryState(header=Header(stamp=stamp), percentage=charge))
        if not robot.sensors_are_due:
            return
        self._truth.publish(
            PoseStamped(header=Header(stamp=stamp, frame_id="map"), pose=messages.pose_message(robot.base.truth))
        )
        if self._scene.get_subscription_count():
            self._scene.publish(String(data=json.dumps(scene(robot))))
        if physics:
            angles = dict(zip(physics.names, physics.joints.tolist(), strict=True))
            self._tf.publish(messages.tf_message(stamp, self._frames.links(angles)))
        self._scan.publish(messages.scan_message(robot.scan()))
        if image := robot.image():
            pixels, info = messages.depth_messages(image)
            self._info.publish(info)
            self._image.publish(pixels)


def main(arguments: list[str] | None = None) -> int:
    return spin(SimulatorNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
