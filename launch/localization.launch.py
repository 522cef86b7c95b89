"""Localize a robot. `--show-args` lists the arguments."""

from launch import LaunchDescription

from estimator_nodes.nodes.bringup.arguments import LOCALIZATION
from estimator_nodes.nodes.bringup.launching import Launch, description


def generate_launch_description() -> LaunchDescription:
    return description(LOCALIZATION, Launch.localization)
