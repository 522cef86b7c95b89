"""The launch files under the real `ros2 launch`, which has no wheel. These tests skip without it."""

import dataclasses
import os
import signal
from functools import partial

import pytest

from support.launching import is_installed, is_running, launched, needs, process_ids

needs()
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes.common import messages

from support import OFFICE, OFFICE_GRAPH
from support.drives import drive, tour
from support.ros import Robot


def test_localization_takes_its_arguments_and_an_amcl_file(ros, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "amcl: {ros__parameters: {filter: mcl, use_sim_time: true, scan_topic: 'on', extra_scan_topics: [scan]}}"
    )
    with launched(
        ros,
        "localization.launch.py",
        f"map:={OFFICE}",
        "filter:=CGR",
        f"params_file:={tmp_path}/p.yaml",
        "initial_pose:=2 2.5 0",
    ):
        robot = Robot(ros, drive(tour(1)))
        ros.wait(lambda: robot.corrections, robot.idle)
        assert max(robot.drive()) < 0.05
        values = ros.call(
            GetParameters, "localizer/get_parameters", names=["filter", "scan_topic", "use_sim_time"]
        ).values
        assert (values[0].string_value, values[1].string_value, values[2].bool_value) == ("cgr", "on", True)


@pytest.mark.parametrize(
    ("name", "argument", "said"),
    [
        ("localization", "filter:=ekf", "'ekf' is not allowed"),
        ("localization", "filter:=door", "Give doors:=."),
        ("navigation", "mapp:=office.yaml", "Did you mean map:=?"),
        ("navigation", "map:=nowhere.yaml", "nowhere.yaml: cannot be read"),
        ("navigation", "rviz:=true", "the program rviz2 of rviz2 was not found"),
        ("nav2_localization", "map:=nowhere.yaml", "nowhere.yaml: cannot be read"),
        ("bag", "bag:=nowhere", "nowhere: does not exist"),
    ],
)
def test_a_mistake_stops_the_launch_before_anything_starts(ros, name, argument, said):
    if "rviz" in argument and is_installed("rviz2"):
        pytest.skip("RViz is installed")
    with launched(ros, f"{name}.launch.py", argument) as process:
        assert process.wait(30) != 0
    assert said in ros.log and not process_ids(ros)


def test_a_node_that_refuses_its_input_takes_the_rest_along(ros, tmp_path):
    (tmp_path / "p.yaml").write_text("localizer: {ros__parameters: {map_topic: 'no topic'}}")
    with launched(ros, "navigation.launch.py", f"params_file:={tmp_path}/p.yaml", "camera:=false", deaths=1) as process:
        assert process.wait(60) != 0
    assert "'no topic' is not a topic name" in ros.log and "the localizer ended with status 2" in ros.log


def test_hints_name_arguments_and_no_node_outlives_a_killed_launch(ros):
    with launched(ros, "localization.launch.py") as process:
        ros.wait_for_finding("map:=")
        [localizer] = process_ids(ros)
        assert is_running(localizer)
        os.kill(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    "arguments",
    [
        ["camera:=false"],
        ["sensors:=both", "laser_filter:=true", "initial_pose:=2 2.5 1.2"],
        ["sensors:=depth", "initial_pose:=2 2.5 1.2"],
    ],
)
def test_the_simulation_is_tracked(ros, arguments):
    with launched(ros, "simulation.launch.py", "arm:=false", *arguments):
        ros.wait_for_finding("idle: no goal")  # which it says only while the localizer is tracking
        assert ("depth_filter" in ros.log) == (arguments != ["camera:=false"])


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_bag_is_played_on_its_clock_into_the_namespace_without_its_commands(ros, tmp_path, storage):
    needs("ros2bag")
    pytest.importorskip("rosbags")
    from support.bags import BagWriter

    steps = drive(tour(1))
    with BagWriter(tmp_path / "bag", storage) as bag:
        bag.transform("/tf_static", 100.0, "base_footprint", "laser", steps[0][1].base_from_sensor)
        for _, placed in steps:
            scan = dataclasses.replace(placed.measurement, stamp=placed.measurement.stamp + 100)
            bag.transform("/tf", scan.stamp, "odom", "base_footprint", Transform.from_pose(placed.odom_from_base))
            bag.scan("/scan", scan, "laser")
            bag.write("/cmd_vel", scan.stamp, bag.make("std_msgs/String", "go"))
    poses = ros.listen(PoseWithCovarianceStamped, "amcl_pose", messages.LATCHED)
    clock = ros.listen(Clock, "/clock", qos_profile_sensor_data)
    commands = [ros.listen(String, topic) for topic in ("cmd_vel", "/cmd_vel")]
    with launched(ros, "bag.launch.py", f"bag:={tmp_path}/bag", f"map:={OFFICE}", "initial_pose:=2 2.5 0", "rate:=2"):
        ros.wait(lambda: "[player-3]: process has finished cleanly" in ros.log)
    assert (steps[-1][0].inverse() @ messages.estimate_from(poses[-1]).pose).distance < 0.1
    assert clock[-1].clock.sec > 100 and not any(commands)


def test_the_simulated_robot_takes_a_goal_and_keeps_to_its_namespace(ros):
    pytest.importorskip("mujoco")
    states = ros.listen(String, "navigation_state", messages.LATCHED)

    def known_of(look_up, node):
        return (node, f"/{ros.namespace}") in ros.node.get_node_names_and_namespaces() and look_up(
            node, f"/{ros.namespace}"
        )

    with launched(ros, "simulation.launch.py", "cmd_vel_topic:=base/drive"):
        ros.wait_for_finding("idle: no goal")
        assert ros.node.count_publishers("base/drive") and not ros.node.count_publishers("cmd_vel")
        nodes = ("simulator", "localizer", "laser_filter", "depth_filter", "navigator", "door_coordinator", "monitor")
        topics = {
            topic
            for look_up in (
                ros.node.get_publisher_names_and_types_by_node,
                ros.node.get_subscriber_names_and_types_by_node,
            )
            for node in nodes
            for topic, _ in ros.wait(partial(known_of, look_up, node))
        }
        shared = {topic for topic in topics if not topic.startswith(f"/{ros.namespace}/")}
        assert shared == {"/clock", "/diagnostics", "/parameter_events", "/rosout"}
        ros.publish("goal_place", String(data="dock"))
        ros.wait(lambda: states[-1].data == "arrived: at dock")


@pytest.mark.parametrize(("name", "nodes"), [("navigation.launch.py", 5), ("robot.launch.py", 6)])
def test_a_real_robot_gets_its_nodes_and_shared_parameters(ros, tmp_path, name, nodes):
    (tmp_path / "p.yaml").write_text(
        "amcl: {ros__parameters: {odom_frame_id: wheels}}\n/**: {ros__parameters: {max_sped: 0.2}}"
    )
    with launched(ros, name, f"map:={OFFICE}", f"graph:={OFFICE_GRAPH}", f"params_file:={tmp_path}/p.yaml"):
        ros.wait_for_finding("could not drive now: no usable scan")
        assert (
            ros.call(GetParameters, "monitor/get_parameters", names=["odom_frame_id"]).values[0].string_value
            == "wheels"
        )
        assert len(process_ids(ros)) == nodes and "Did you mean max_speed?" in ros.log


def test_nav2s_bringup_may_push_the_namespace_and_go_on_with_its_own_defaults(ros, tmp_path):
    """The probe plays the lifecycle manager here, so that this runs where Nav2 is not installed."""
    (tmp_path / "p.yaml").write_text("amcl: {ros__parameters: {alpha1: 0.1, scan_topic: '$(env NO_SUCH_NAME front)'}}")
    (tmp_path / "bringup.launch.xml").write_text(
        """<launch>
          <group>
            <push_ros_namespace namespace="$(var namespace)"/>
            <include file="$(find-pkg-share estimator_nodes)/launch/nav2_localization.launch.py"/>
            <arg name="use_sim_time" default="mine"/>
            <log message="the clock is $(var use_sim_time)"/>
          </group>
        </launch>"""
    )
    with launched(ros, tmp_path / "bringup.launch.xml", f"params_file:={tmp_path}/p.yaml", "nav2_nodes:=false"):
        assert ros.lifecycle_state("amcl") == "unconfigured"
        assert ros.transition("configure", "amcl") and ros.transition("activate", "amcl")
        assert ros.call(GetParameters, "amcl/get_parameters", names=["scan_topic"]).values[0].string_value == "front"
    assert "the clock is mine" in ros.log
