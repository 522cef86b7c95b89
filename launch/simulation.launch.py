"""The simulated robot tours the office, and the localizer follows it."""

from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from estimator_nodes.nodes import plan
from estimator_nodes.nodes.launching import localization_actions, localization_arguments, node_actions, shared_file


def simulate(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    values = {
        "time_scale": given["time_scale"],
        "laps": 1000,
        "camera_width": 0 if given["sensors"] == "laser" else 320,
        "wait_for_pose": "amcl_pose",
    }
    return node_actions(plan.simulation(values, given["namespace"]))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "time_scale", default_value="1.0", description="Simulated seconds for each real one."
            ),
            *localization_arguments(shared_file("maps", "office.yaml"), use_sim_time=True),
            OpaqueFunction(function=localization_actions),
            OpaqueFunction(function=simulate),
        ]
    )
