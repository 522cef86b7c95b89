"""Localize a robot and drive it, with no arm. `--show-args` lists the arguments."""

from launch import LaunchDescription

from estimator_nodes.nodes.bringup.arguments import ROBOT
from estimator_nodes.nodes.bringup.launching import description


def generate_launch_description() -> LaunchDescription:
    return description(ROBOT, lambda launch: launch.robot(arm_by_default=False))
