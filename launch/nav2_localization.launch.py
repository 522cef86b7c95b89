"""Stands in for nav2_bringup's localization_launch.py, with the same arguments. Our node runs under the name amcl."""

from launch import LaunchDescription

from estimator_nodes.nodes.bringup.arguments import NAV2
from estimator_nodes.nodes.bringup.launching import Launch, description


def generate_launch_description() -> LaunchDescription:
    return description(NAV2, Launch.nav2)
