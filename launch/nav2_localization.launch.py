"""Stands in for nav2_bringup's localization_launch.py, with the same arguments. Our node runs under the name amcl."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from estimator_nodes.nodes.bringup.launching import nav2_actions, nav2_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*nav2_arguments(), OpaqueFunction(function=nav2_actions)])
