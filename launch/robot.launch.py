"""The whole suite on a real robot. `--show-args` lists the arguments."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from estimator_nodes.nodes.bringup.launching import robot_actions, robot_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*robot_arguments(arm=True), OpaqueFunction(function=robot_actions)])
