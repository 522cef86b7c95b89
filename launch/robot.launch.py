"""The whole suite on a real robot. `--show-args` lists the arguments."""

from launch import LaunchDescription

from estimator_nodes.nodes.bringup.launching import named


def generate_launch_description() -> LaunchDescription:
    return named("robot")
