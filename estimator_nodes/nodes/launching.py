"""Turns plans into launch actions. Only the launch files import this."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.nodes import plan
from estimator_nodes.shipped import shipped_file

# Each argument's default and description.
_LOCALIZATION = {
    "map": ("", "A map file. Empty: wait for the map topic."),
    "doors": ("", "A doors file."),
    "dynamic_map": ("", "A file from learn-dynamics."),
    "filter": ("", "Empty: as the parameters say."),
    "params_file": ("", "A file with a localizer or amcl section."),
    "initial_pose": ("", "'X Y YAW' in metres and radians."),
    "sensors": ("laser", "What the localizer uses."),
    "laser_filter": ("false", "Let the localizer take its scans from a node of their own."),
    "depth_topic": ("", "Empty: as the parameters say."),
    "namespace": ("", "Holds every topic, tf included."),
    "use_sim_time": ("false", "Follow /clock."),
    "rviz": ("false", "Start RViz with our layout."),
}
_NAVIGATION = {
    "graph": ("", "A navigation graph. Empty: derive one from the map."),
    "camera": ("true", "Avoid what the depth camera sees, and stop without it."),
    "arm": ("false", "Start the door coordinator."),
}
_BOOLEANS = ["true", "false", "True", "False"]


def is_true(text: str) -> bool:
    return text.lower() == "true"


def _arguments(table: dict[str, tuple[str, str]], defaults: dict[str, str]) -> list[Any]:
    return [
        DeclareLaunchArgument(
            name,
            default_value=defaults.get(name, default),
            description=text,
            choices=_BOOLEANS if default in _BOOLEANS else ["laser", "depth", "both"] if name == "sensors" else None,
        )
        for name, (default, text) in table.items()
    ]


def localization_arguments(**defaults: str) -> list[Any]:
    return _arguments(_LOCALIZATION, defaults)


def robot_arguments(arm: bool, **defaults: str) -> list[Any]:
    return _arguments(_LOCALIZATION | _NAVIGATION, defaults | {"arm": str(arm).lower()})


def localization_actions(context: Any) -> list[Any]:
    given = context.launch_configurations
    return node_actions(plan.localization(**_choices(given))) + _rviz(given)


def robot_actions(context: Any) -> list[Any]:
    given = context.launch_configurations
    plans = plan.robot(**_choices(given), camera=is_true(given["camera"]), arm=is_true(given["arm"]))
    return node_actions(plans) + _rviz(given)


def _choices(given: dict[str, str]) -> dict[str, Any]:
    files = [name for name in ("map", "doors", "dynamic_map", "graph") if given.get(name)]
    values: dict[str, object] = {f"{name}_file": str(Path(given[name]).expanduser().absolute()) for name in files}
    values |= {name: given[name] for name in ("filter", "depth_topic") if given[name]}
    if given["initial_pose"]:
        values |= initial_pose_values(given["initial_pose"].strip("[]()").replace(",", " ").split())
    return {
        "values": values,
        "params_file": Path(given["params_file"]).expanduser() if given["params_file"] else None,
        "namespace": given["namespace"],
        "use_sim_time": is_true(given["use_sim_time"]),
        "sensors": given["sensors"],
        "laser_filter": is_true(given["laser_filter"]),
    }


def _rviz(given: dict[str, str]) -> list[Any]:
    if not is_true(given["rviz"]):
        return []
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"],
            arguments=["-d", str(shipped_file("config", "localization.rviz"))],
            parameters=[{"use_sim_time": is_true(given["use_sim_time"])}],
            remappings=plan.TF_REMAPPINGS,
        )
    ]


def node_actions(plans: list[plan.NodePlan]) -> list[Any]:
    return [
        Node(
            package="estimator_nodes",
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
