"""Localize a robot. `--show-args` lists the arguments."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from estimator_nodes.nodes.bringup.launching import localization_actions, localization_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*localization_arguments(), OpaqueFunction(function=localization_actions)])
