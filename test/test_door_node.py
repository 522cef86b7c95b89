"""The door coordinator as a process, beside a node that stands for the trajectory controller."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("pinocchio")
import rclpy
from geometry_msgs.msg import Vector3, Wrench, WrenchStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Header, String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from estimator_nodes.nodes.common import messages

from support import OFFICE_DOORS
from support.arms import OURS, SIX_JOINTS

WITH_GRIPPER = SIX_JOINTS.replace(
    "</robot>",
    '<joint name="grip" type="prismatic"><parent link="roll"/><child link="grip"/>'
    '<limit lower="0" upper="0.1" effort="1" velocity="1"/></joint><link name="grip"/></robot>',
)


def test_commands_suit_the_controller_and_end_with_an_emergency_stop(ros, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    controlled = ["roll", "pitch", "third", "second", "first", "grip"]
    controller = rclpy.create_node("arm_controller", namespace=ros.namespace, context=ros.node.context)
    controller.declare_parameter("joints", controlled)
    controller.declare_parameter("command_interfaces", ["effort"])
    controller.declare_parameter("interpolation_method", "none")
    ros._executor.add_node(controller)
    commands = ros.listen(JointTrajectory, "arm_controller/joint_trajectory")
    ros.publish("robot_description", String(data=WITH_GRIPPER), messages.LATCHED)
    ros.start("door_coordinator", doors_file=str(OFFICE_DOORS))
    ros.wait_for_finding("waiting for first, second, third, pitch, roll on joint_states")
    positions = {"lift": 0.2, "first": 2 * np.pi + 0.5, "second": 0.0, "third": 0.0, "pitch": 0.0, "roll": 0.0}

    def report():
        ros.publish("joint_states", JointState(name=list(positions), position=list(positions.values())))
        ros.publish("joint_states", JointState(name=["grip"], position=[0.04]))

    ros.wait(lambda: ros.call(Trigger, "stow_arm").success, report)
    ros.wait(lambda: commands, report)
    first = commands[0]
    assert sorted(first.joint_names) == sorted(controlled)
    assert dict(zip(first.joint_names, first.points[0].positions, strict=True)) == pytest.approx(
        {name: positions.get(name, 0.04) for name in controlled}, abs=0.15
    )
    assert first.points[0].time_from_start.nanosec == 0 and len(first.points) > 1
    assert {len(part) for one in first.points for part in (one.velocities, one.accelerations, one.effort)} == {6}

    def stop(is_on):
        report()
        ros.publish("emergency_stop", Bool(data=is_on), messages.LATCHED)

    ros.wait(lambda: "emergency stop is on" in ros.call(Trigger, "stow_arm").message, lambda: stop(True))
    ros.spin(0.3)
    hold, count = commands[-1], len(commands)
    assert hold.points[0].positions == hold.points[-1].positions and not any(hold.points[0].velocities)
    for is_on in [True] * 5 + [False] * 10:
        stop(is_on)
        ros.spin(0.05)
    assert len(commands) == count
    ros.wait(lambda: ros.call(Trigger, "stow_arm").success, report)
    ros.wait(lambda: len(commands) > count, report)
    controller.destroy_node()


def test_the_wrist_sensor_is_checked_at_start(ros):
    ros.start("door_coordinator", robot_description=OURS, **{"arm.feedback": "wrench", "arm.wrench_topic": "ft"})
    names = ["arm_turn", "arm_shoulder", "arm_elbow", "arm_wrist_pitch", "arm_wrist_yaw"]

    def report(force=None):
        ros.publish("joint_states", JointState(name=names, position=[0.0] * 5))
        if force:
            ros.publish("ft", WrenchStamped(header=Header(frame_id="finger"), wrench=Wrench(force=Vector3(x=force))))

    ros.wait_for_finding("no finite force arrives on ft", report)
    ros.wait_for_finding("ft reads 900 N at rest", lambda: report(900.0))
