"""Localize a robot and drive it, with no arm. `--show-args` lists the arguments."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from estimator_nodes.nodes.bringup.launching import robot_actions, robot_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*robot_arguments(arm=False), OpaqueFunction(function=robot_actions)])
