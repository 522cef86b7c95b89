"""Turns plans into launch actions. Only the launch files import this."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.nodes import plan

_PACKAGE = "estimator_nodes"
_BOOLEANS = ["true", "false", "True", "False"]


def shared_file(*parts: str) -> str:
    return str(Path(get_package_share_directory(_PACKAGE), *parts))


def localization_arguments(map_file: str = "", use_sim_time: bool = False) -> list[Any]:
    return [
        DeclareLaunchArgument("map", default_value=map_file, description="A map file. Empty: wait for the map topic."),
        DeclareLaunchArgument("doors", default_value="", description="A doors file."),
        DeclareLaunchArgument("dynamic_map", default_value="", description="A file from learn-dynamics."),
        DeclareLaunchArgument("filter", default_value="", description="Empty: as the parameters say."),
        DeclareLaunchArgument("params_file", default_value="", description="A file with a localizer or amcl section."),
        DeclareLaunchArgument("initial_pose", default_value="", description="'X Y YAW' in metres and radians."),
        DeclareLaunchArgument("sensors", default_value="laser", choices=["laser", "depth", "both"]),
        DeclareLaunchArgument(
            "laser_filter", default_value="false", choices=_BOOLEANS, description="Clean scans in a node of its own."
        ),
        DeclareLaunchArgument("depth_topic", default_value="", description="Empty: as the parameters say."),
        DeclareLaunchArgument("namespace", default_value="", description="Holds every topic, tf included."),
        DeclareLaunchArgument("use_sim_time", default_value=str(use_sim_time).lower(), choices=_BOOLEANS),
        DeclareLaunchArgument(
            "rviz", default_value="false", choices=_BOOLEANS, description="Start RViz with our layout."
        ),
    ]


def localization_actions(context: Any) -> list[Any]:
    given = context.launch_configurations
    values: dict[str, object] = {}
    for name in ("map", "doors", "dynamic_map"):
        if given[name]:
            values[f"{name}_file"] = str(Path(given[name]).expanduser().absolute())
    values |= {name: given[name] for name in ("filter", "depth_topic") if given[name]}
    if given["initial_pose"]:
        values |= initial_pose_values(given["initial_pose"].strip("[]()").replace(",", " ").split())
    params_file = Path(given["params_file"]).expanduser() if given["params_file"] else None
    use_sim_time = given["use_sim_time"].lower() == "true"
    actions = node_actions(
        plan.localization(
            values,
            params_file,
            given["namespace"],
            use_sim_time,
            given["sensors"],
            given["laser_filter"].lower() == "true",
        )
    )
    if given["rviz"].lower() == "true":
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=given["namespace"],
                arguments=["-d", shared_file("config", "localization.rviz")],
                parameters=[{"use_sim_time": use_sim_time}],
                remappings=plan.TF_REMAPPINGS,
            )
        )
    return actions


def node_actions(plans: list[plan.NodePlan]) -> list[Any]:
    return [
        Node(
            package=_PACKAGE,
            executable=node.executable,
            name=node.executable,
            namespace=node.namespace,
            parameters=[{name: _literal(value) for name, value in node.parameters.items()}],
            remappings=plan.TF_REMAPPINGS,
            output="screen",
        )
        for node in plans
    ]


def _literal(value: object) -> object:
    """launch would read text as YAML, and so turn a topic named `on` into a boolean."""
    return ParameterValue(value, value_type=str) if isinstance(value, str) else value
