"""What a Nav2 robot relies on: the bond, amcl's parameters, tuning, and maps that come in any way."""

import dataclasses
import time

import numpy as np
import pytest

from estimator_nodes.localization import amcl
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.nodes.bringup.plan import offline
from estimator_nodes.parameters import declarations
from estimator_nodes.simulation import office

from support import OFFICE
from support.drives import drive, tour

pytest.importorskip("rclpy")
from bond.msg import Status
from lifecycle_msgs.msg import Transition
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.nodes.common import messages

from support.ros import Robot, planar

START = {"set_initial_pose": True, "initial_pose__x": 2.0, "initial_pose__y": 2.5}


def test_every_amcl_parameter_is_honoured_or_ignored_in_silence(shared, caplog):
    table = (shared / "INTERFACES.md").read_text().partition("- From the base class")[0]
    cells = [line.split("|")[1].strip() for line in table.splitlines() if line.startswith("| ")][1:]
    listed = {name for cell in cells if "." not in cell for name in cell.split(", ")}
    assert len(listed) > 35 and listed <= amcl.IGNORED.keys() | amcl.HONOURED.keys()
    assert amcl.HONOURED.keys() <= {name for name, _, _ in declarations(LocalizerParameters())}
    for name in ("nav2_bringup/nav2_params.yaml", "turtlebot3/burger.yaml", "neobotix_mpo700/navigation.yaml"):
        read = offline(shared / "data/params" / name)["localizer"]
        assert (read.cgr, read.mcl) == (LocalizerParameters().cgr, LocalizerParameters().mcl)
    assert not caplog.text


def test_the_bond_follows_the_lifecycle_and_beats_through_a_large_map(ros):
    beats = []
    ros.node.create_subscription(Status, "bond", lambda status: beats.append((time.monotonic(), status)), 100)
    ros.start("localizer", name="amcl", alpha1=0.3, max_particles=2000)
    assert ros.transition(Transition.TRANSITION_CONFIGURE, "amcl") and not beats
    assert ros.transition(Transition.TRANSITION_ACTIVATE, "amcl")
    ros.wait(lambda: beats)
    first = beats[0][1]
    assert (first.id, first.active, first.heartbeat_timeout) == ("amcl", True, 4.0)

    large = dataclasses.replace(office.grid(), cells=np.tile(office.grid().cells, (12, 12)))
    ros.publish("map", messages.grid_message(Header(frame_id="map"), large), messages.LATCHED)
    ros.wait_for_finding("preparing the map")
    assert ros.lifecycle_state("amcl") == "active"
    ros.wait_for_finding("nothing arrives")
    assert np.diff([status.header.stamp.sec for _, status in beats]).max() < first.heartbeat_timeout

    assert ros.transition(Transition.TRANSITION_DEACTIVATE, "amcl")
    ros.wait(lambda: not beats[-1][1].active)
    assert ros.transition(Transition.TRANSITION_ACTIVATE, "amcl")
    ros.wait(lambda: beats[-1][1].active and beats[-1][1].instance_id != first.instance_id)
    ours = beats[-1][1].instance_id
    for name, instance, active in (
        ("amcl", "old", False),
        ("other", "x", True),
        ("other", "x", False),
        ("amcl", "m", True),
    ):
        ros.publish("bond", Status(id=name, instance_id=instance, active=active))
    ros.spin(0.5)
    assert all(status.active for _, status in beats if status.instance_id == ours)
    ros.publish("bond", Status(id="amcl", instance_id="m", active=False))
    ros.wait(lambda: any(status.instance_id == ours and not status.active for _, status in beats))
    assert "not known" not in ros.log


def test_tuning_a_running_node(ros):
    ros.start("localizer", autostart_node=True, map_file=str(OFFICE), transform_tolerence=0.5, **START)
    robot = Robot(ros, drive(tour(1)))
    ros.wait(lambda: robot.corrections, robot.idle)
    assert "Did you mean transform_tolerance?" in ros.log
    assert ros.set_parameter("transform_tolerance", 2).successful and ros.set_parameter("alpha1", 0.7).successful
    for name, value, said in (
        ("transform_tolerance", float("nan"), "'nan' is not allowed"),
        ("transform_tolerance", -1.0, "Use 0 to 60"),
        ("transform_tolerence", 3.0, "Did you mean transform_tolerance?"),
        ("max_partcles", 3, "Did you mean max_particles?"),
    ):
        result = ros.set_parameter(name, value)
        assert not result.successful and said in result.reason
    assert max(robot.drive()) < 0.05
    stamp = robot.corrections[-1].header.stamp
    assert stamp.sec + stamp.nanosec * 1e-9 == pytest.approx(robot.stamp + 2)


def test_a_volatile_map_is_taken_then_replaced_and_the_pose_outlasts_a_clean_up(ros):
    ros.start("localizer", autostart_node=True, filter="cgr")
    robot, grid = Robot(ros, drive([office.START])), office.grid()

    def shows(x):
        return robot.corrections and planar(robot.corrections[-1]).x == pytest.approx(x, abs=0.02)

    ros.publish("map", messages.grid_message(Header(frame_id="map"), grid), 1)
    pose = messages.estimate_message(Header(frame_id="map"), office.START, np.eye(3) / 100)
    ros.wait(
        lambda: robot.corrections, lambda: (ros.publish("initialpose", pose, qos_profile_sensor_data), robot.idle())
    )
    ros.wait(lambda: shows(2.0), robot.idle)
    shifted = messages.grid_message(Header(frame_id="map"), dataclasses.replace(grid, origin=Pose(0.06) @ grid.origin))
    ros.publish("map", shifted, 1)
    ros.wait(lambda: shows(2.06), robot.idle)
    assert all(map(ros.transition, ("deactivate", "cleanup", "configure", "activate")))
    robot.corrections.clear()
    ros.wait(lambda: shows(2.06), lambda: (robot.idle(), ros.publish("map", shifted, 1)))


def test_it_says_what_it_waits_for_without_flooding_the_log(ros):
    ros.start("localizer", autostart_node=True, map_file=str(OFFICE), **START)
    wrong = ros.node.create_publisher(String, "scan", 1)
    ros.wait_for_finding("must be a LaserScan")
    ros.node.destroy_publisher(wrong)
    wrong = ros.node.create_publisher(TFMessage, "tf", qos_profile_sensor_data)
    ros.wait_for_finding("does not match ours. Make it reliable")
    ros.node.destroy_publisher(wrong)
    robot = Robot(ros, drive([office.START]))
    ros.wait_for_finding(
        "no transform from base_footprint to rear",
        lambda: robot.idle(lambda scan: dataclasses.replace(scan, frame="rear")),
    )
    year = 365 * 86400
    ahead = ros.wait_for_finding(
        "before that stamp",
        lambda: robot.idle(lambda scan: dataclasses.replace(scan, frame="laser", stamp=scan.stamp + year)),
    )
    assert "Check the frame names, the clocks and use_sim_time" in ahead.message
    assert len(ros.log.splitlines()) < 10
