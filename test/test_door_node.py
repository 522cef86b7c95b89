"""The door coordinator as a process, beside a node that stands for the trajectory controller."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("pinocchio")
import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from estimator_nodes.nodes.common import messages

from support import OFFICE_DOORS
from support.arms import SIX_JOINTS

WITH_GRIPPER = SIX_JOINTS.replace(
    "</robot>",
    '<joint name="grip" type="prismatic"><parent link="roll"/><child link="grip"/>'
    '<limit lower="0" upper="0.1" effort="1" velocity="1"/></joint><link name="grip"/></robot>',
)


def test_commands_name_the_joints_that_the_controller_reports_and_no_others(ros):
    controlled = ["roll", "pitch", "third", "second", "first", "grip"]
    controller = rclpy.create_node("arm_controller", namespace=ros.namespace, context=ros.node.context)
    controller.declare_parameter("joints", controlled)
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
    controller.destroy_node()
    first = commands[0]
    assert sorted(first.joint_names) == sorted(controlled)
    assert dict(zip(first.joint_names, first.points[0].positions, strict=True)) == pytest.approx(
        {name: positions.get(name, 0.04) for name in controlled}, abs=0.15
    )
    assert first.points[0].time_from_start.nanosec == 0 and len(first.points) > 2
