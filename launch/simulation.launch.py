"""The whole suite with the simulator. Send the robot somewhere from RViz, or on goal_place."""

from launch import LaunchDescription

from estimator_nodes.nodes.bringup.launching import named


def generate_launch_description() -> LaunchDescription:
    return named("simulation")
