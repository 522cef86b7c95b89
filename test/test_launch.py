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

from support import OFFICE, ROOT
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
    [["time_scale:=3"], ["sensors:=both", "laser_filter:=true"], ["sensors:=depth", "initial_pose:=2 2.5 0"]],
)
def test_the_simulation_is_tracked(ros, arguments):
    with launched(ros, "simulation.launch.py", *arguments):
        assert ros.wait_for_finding("tracking").message == "tracking"
        assert ("depth_filter" in ros.log) == (arguments != ["time_scale:=3"])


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
