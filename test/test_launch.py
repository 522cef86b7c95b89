"""The launch files under the real `ros2 launch`, which has no wheel. These tests skip without it."""

import importlib.util
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

pytest.importorskip("launch_ros")
if not shutil.which("ros2"):
    pytest.skip("ros2 is not on PATH", allow_module_level=True)
from rcl_interfaces.srv import GetParameters
from std_msgs.msg import String

from estimator_nodes.nodes.common import messages

from support import OFFICE, OFFICE_GRAPH, ROOT
from support.drives import drive, tour
from support.ros import Robot


@contextmanager
def launched(ros, name, *arguments):
    with ros.log_path.open("a") as log:
        command = [
            "ros2",
            "launch",
            "--noninteractive",
            "estimator_nodes",
            name,
            f"namespace:={ros.namespace}",
            *arguments,
        ]
        process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(30)
    assert "process has died" not in ros.log


def test_localization_takes_its_arguments_and_an_amcl_file(ros, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "amcl: {ros__parameters: {filter: mcl, scan_topic: 'on', extra_scan_topics: [scan]}}"
    )
    with launched(
        ros,
        "localization.launch.py",
        f"map:={OFFICE}",
        "filter:=cgr",
        f"params_file:={tmp_path}/p.yaml",
        "initial_pose:=2 2.5 0",
        "use_sim_time:=true",
    ):
        robot = Robot(ros, drive(tour(1)))
        ros.wait(lambda: robot.corrections, robot.idle)
        assert max(robot.drive()) < 0.05
        values = ros.call(
            GetParameters, "localizer/get_parameters", names=["filter", "scan_topic", "use_sim_time"]
        ).values
        assert (values[0].string_value, values[1].string_value, values[2].bool_value) == ("cgr", "on", True)


def test_a_wrong_argument_stops_the_launch(ros):
    with launched(ros, "localization.launch.py", "filter:=ekf") as process:
        assert process.wait(30) != 0
    assert "'ekf' is not allowed" in ros.log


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


def test_the_bag_is_played_on_its_clock_into_the_namespace_without_commands(tmp_path):
    from launch import LaunchContext
    from launch.actions import DeclareLaunchArgument
    from launch.utilities import perform_substitutions

    spec = importlib.util.spec_from_file_location("bag_launch", ROOT / "launch/bag.launch.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    context = LaunchContext()
    context.launch_configurations.update(bag=str(tmp_path), namespace="r1")
    for entity in module.generate_launch_description().entities:
        if isinstance(entity, DeclareLaunchArgument):
            entity.execute(context)
    words = [perform_substitutions(context, word) for word in module.play(context)[0].cmd]
    assert words[:5] == ["ros2", "bag", "play", str(tmp_path), "--clock"]
    assert words[words.index("--topics") + 1 : words.index("--remap")] == module.TOPICS
    assert "/tf:=/r1/tf" in words
    assert context.launch_configurations["use_sim_time"] == "true"


def test_the_simulated_robot_takes_a_goal(ros):
    pytest.importorskip("mujoco")
    states = ros.listen(String, "navigation_state", messages.LATCHED)
    with launched(ros, "simulation.launch.py"):
        ros.wait_for_finding("idle: no goal")
        ros.publish("goal_place", String(data="dock"))
        ros.wait(lambda: states[-1].data == "arrived: at dock")


@pytest.mark.parametrize(("name", "nodes"), [("navigation.launch.py", 5), ("robot.launch.py", 6)])
def test_a_real_robot_gets_its_nodes_and_shared_parameters(ros, tmp_path, name, nodes):
    (tmp_path / "p.yaml").write_text("amcl: {ros__parameters: {odom_frame_id: wheels}}")
    with launched(ros, name, f"map:={OFFICE}", f"graph:={OFFICE_GRAPH}", f"params_file:={tmp_path}/p.yaml"):
        ros.wait_for_finding("could not drive now: no usable scan")
        assert (
            ros.call(GetParameters, "monitor/get_parameters", names=["odom_frame_id"]).values[0].string_value
            == "wheels"
        )
        assert ros.log.count("process started") == nodes


def test_nav2s_launch_is_stood_in_for(ros, tmp_path):
    """The probe plays the lifecycle manager, since Nav2's own nodes have no wheels."""
    (tmp_path / "p.yaml").write_text("amcl: {ros__parameters: {alpha1: 0.1, scan_topic: front}}")
    with launched(ros, "nav2_localization.launch.py", f"params_file:={tmp_path}/p.yaml", "nav2_nodes:=false"):
        assert ros.lifecycle_state("amcl") == "unconfigured"
        assert ros.transition("configure", "amcl") and ros.transition("activate", "amcl")
        assert ros.call(GetParameters, "amcl/get_parameters", names=["scan_topic"]).values[0].string_value == "front"
