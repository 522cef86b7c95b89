"""The whole suite with the simulator. Send the robot somewhere from RViz, or on goal_place."""

from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from estimator_nodes.nodes.bringup import plan
from estimator_nodes.nodes.bringup.launching import is_true, node_actions, robot_actions, robot_arguments
from estimator_nodes.shipped import shipped_file

OFFICE = {"map": "office.yaml", "doors": "office.doors.yaml", "graph": "office.graph.yaml"}


def simulate(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    values = {"time_scale": given["time_scale"], "doors": is_true(given["arm"])}
    values["camera_width"] = 320 if given["sensors"] != "laser" else 160 * is_true(given["camera"])
    return node_actions(plan.simulation(values, given["namespace"]))


def generate_launch_description() -> LaunchDescription:
    files = {argument: str(shipped_file("maps", name)) for argument, name in OFFICE.items()}
    return LaunchDescription(
        [
            DeclareLaunchArgument("time_scale", default_value="1.0", description="Simulated seconds for a real one."),
            *robot_arguments(arm=True, use_sim_time="true", **files),
            OpaqueFunction(function=robot_actions),
            OpaqueFunction(function=simulate),
        ]
    )
