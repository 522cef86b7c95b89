"""The `simulator` node: a robot in the office, or on a map. It owns /clock, so other nodes need use_sim_time."""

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

from estimator_nodes import keys
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.maps.docks import outline_of
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.pacing import paced
from estimator_nodes.nodes.common.runtime import NodeParameters, spin
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.settings import DEPTH_TOPIC
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation.arm_driver import ArmDriver
from estimator_nodes.simulation.charger import dock_segments
from estimator_nodes.simulation.link_frames import LinkFrames
from estimator_nodes.simulation.lockstep import Lockstep
from estimator_nodes.simulation.mischief import Mischief
from estimator_nodes.simulation.office_robot import add_docks, docks_of, office_robot, scene, world_grid
from estimator_nodes.simulation.settings import SimulatorParameters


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
        self._parameters, self._mischief = parameters, Mischief(robot, world_grid(parameters))
        self._refusals = publisher(String, "simulator_refused", 10)
        self.create_subscription(String, "simulator_command", self._on_mischief, 10)
        self._lockstep = paced(self, lambda: robot.now, self._step) if parameters.waits_for_nodes else Lockstep()
        self._is_due = False
        self.create_timer(
            robot.tick / parameters.time_scale, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def _on_timer(self) -> None:
        self._is_due = True
        self._step()

    def _on_command(self, message: Any) -> None:
        if np.isfinite(velocity := messages.velocity_from(message)).all():
            self._robot.base.command(self._robot.now, velocity)

    def _on_mischief(self, message: String) -> None:
        robot, given = self._robot, self._parameters
        try:
            what, *pose = message.data[:200].split() or [""]
            if what == "docks":
                before = len(dock_segments(robot.charger.docks, outline_of(given.dock.outline), robot.base.shape))
                docks, robot.world.walls = docks_of(given), VectorMap(robot.world.walls.segments[: -before or None])
                add_docks(robot, docks, given.dock.outline, given.battery_hours, robot.charger.battery.charge)
            else:
                self._mischief.do(what, Pose(*keys.numbers("the pose", pose, 3, 1e6)))
        except EstimatorError as error:
            self._refusals.publish(String(data=str(error)))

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
        if not (self._is_due and self._lockstep.may_reach(robot.now + robot.tick)):
            return
        self._is_due = False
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
            charge, is_charging = robot.charger.battery
            status = (
                BatteryState.POWER_SUPPLY_STATUS_CHARGING
                if is_charging
                else BatteryState.POWER_SUPPLY_STATUS_DISCHARGING
            )
            self._battery.publish(
                BatteryState(header=Header(stamp=stamp), percentage=charge, power_supply_status=status)
            )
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
