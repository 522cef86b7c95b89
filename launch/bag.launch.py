"""Play a ROS 2 bag into the live localizer, on the bag's clock."""

import importlib.util
import sys
from functools import partial
from typing import Any

from launch import LaunchDescription
from launch.actions import ExecuteProcess

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number
from estimator_nodes.nodes.bringup.arguments import LOCALIZATION, Argument, path, with_defaults
from estimator_nodes.nodes.bringup.launching import Launch, description, end_on_failure
from estimator_nodes.nodes.bringup.preflight import check_bag, holding_ctrl_c
from estimator_nodes.shipped import shipped_file

TOPICS = ["/scan", "/odom", "/tf", "/tf_static", "/camera/depth/image_raw", "/camera/depth/camera_info"]
ARGUMENTS = {
    "bag": Argument("", "A ROS 2 bag's folder."),
    "rate": Argument("1.0", "Playback speed."),
    "topics": Argument(" ".join(TOPICS), "What to play."),
    **with_defaults(LOCALIZATION, use_sim_time="true"),
}


def play(launch: Launch) -> list[Any]:
    given = launch.given
    # Only these topics are played: a recorded cmd_vel would drive a real robot.
    topics = ["/" + topic.lstrip("/") for topic in given["topics"].replace(",", " ").split()]
    if not (bag := path(given["bag"])) or not topics:
        raise EstimatorError("nothing to play. Give bag:=FOLDER, and leave topics:= out or name some.")
    if (finite_number(given["rate"]) or 0) <= 0:
        raise EstimatorError(f"rate:={given['rate']} is not allowed. Use a number above 0.")
    check_bag(bag, topics)
    if importlib.util.find_spec("ros2bag") is None:
        raise EstimatorError("`ros2 bag` is missing. Install rosbag2, or use `estimator-nodes replay`.")
    command = ["ros2", "bag", "play", str(bag), "--clock", "--rate", given["rate"], "--delay", "2", "--topics", *topics]
    command += ["--qos-profile-overrides-path", str(shipped_file("config", "playback.qos"))]
    if given["namespace"]:
        command += ["--remap", *(f"{topic}:=/{given['namespace']}{topic}" for topic in topics)]
    player = ExecuteProcess(cmd=command, name="player", output="screen", on_exit=partial(end_on_failure, "the player"))
    wait = [*holding_ctrl_c(), sys.executable, "-m", "estimator_nodes.nodes.bringup.await_localizer"]
    wait += ["--ros-args", "-r", f"__ns:=/{given['namespace']}"]

    def start_player(event: Any, context: Any) -> list[Any]:
        end_on_failure("the wait for the localizer", event, context)
        return [] if context.is_shutdown else [player]

    return [*launch.start("localization"), ExecuteProcess(cmd=wait, name="await_localizer", on_exit=start_player)]


def generate_launch_description() -> LaunchDescription:
    return description(ARGUMENTS, play)
