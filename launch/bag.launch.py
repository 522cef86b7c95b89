"""Play a ROS 2 bag into the live localizer, on the bag's clock."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction

from estimator_nodes.errors import EstimatorError
from estimator_nodes.nodes.bringup.launching import localization_actions, localization_arguments

TOPICS = ["/scan", "/odom", "/tf", "/tf_static", "/camera/depth/image_raw", "/camera/depth/camera_info"]


def play(context: LaunchContext) -> list[ExecuteProcess]:
    given = context.launch_configurations
    bag = Path(given["bag"]).expanduser()
    if not bag.exists():
        raise EstimatorError(f"{bag}: does not exist. Give a ROS 2 bag's folder.")
    # Only these topics are played: a recorded cmd_vel would drive a real robot.
    topics = given["topics"].split()
    command = ["ros2", "bag", "play", str(bag), "--clock", "--rate", given["rate"], "--delay", "3", "--topics", *topics]
    if namespace := given["namespace"].strip("/"):
        command += ["--remap", *(f"{topic}:=/{namespace}/{topic.lstrip('/')}" for topic in topics)]
    return [ExecuteProcess(cmd=command, output="screen")]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A ROS 2 bag's folder."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Playback speed."),
            DeclareLaunchArgument("topics", default_value=" ".join(TOPICS), description="What to play."),
            *localization_arguments(use_sim_time="true"),
            OpaqueFunction(function=play),
            OpaqueFunction(function=localization_actions),
        ]
    )
