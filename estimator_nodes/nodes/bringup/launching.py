"""Turns plans into launch actions. Only the launch files import this."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from estimator_nodes.localization.settings import NODE_NAMES, LocalizerParameters, initial_pose_values
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.parameters import read_sections, with_file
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
_NAV2 = {
    "namespace": _LOCALIZATION["namespace"],
    "map": ("", "For map_server. Empty: as its parameters say."),
    "use_sim_time": _LOCALIZATION["use_sim_time"],
    "params_file": ("", "Nav2's parameter file, with its amcl and map_server sections."),
    "autostart": ("true", "Let the lifecycle manager start the nodes."),
    "use_composition": ("false", "Ignored: a Python node cannot be loaded into a container."),
    "container_name": ("", "Ignored."),
    "use_respawn": ("false", "Start a node again if it dies."),
    "log_level": ("info", "Of all three nodes."),
    "nav2_nodes": ("true", "Start map_server and the lifecycle manager too."),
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


def nav2_arguments() -> list[Any]:
    return _arguments(_NAV2, {})


def nav2_actions(context: Any) -> list[Any]:
    """Each node gets its section of the file, whatever namespace that stands under."""
    given, localizer, server = context.launch_configurations, LocalizerParameters(), {}
    if given["params_file"]:
        path = Path(given["params_file"]).expanduser()
        localizer = with_file(localizer, path, NODE_NAMES, required=False)
        server = read_sections(path).get("map_server", {})
    nodes = [("estimator_nodes", "localizer", "amcl", plan.changed(localizer))]
    if is_true(given["nav2_nodes"]):
        server |= {"yaml_filename": given["map"]} if given["map"] else {}
        manager = {"autostart": is_true(given["autostart"]), "node_names": ["map_server", "amcl"]}
        nodes.append(("nav2_map_server", "map_server", "map_server", server))
        nodes.append(("nav2_lifecycle_manager", "lifecycle_manager", "lifecycle_manager_localization", manager))
    return [
        Node(
            package=package,
            executable=executable,
            name=name,
            namespace=given["namespace"],
            parameters=[_literals(values | {"use_sim_time": is_true(given["use_sim_time"])})],
            remappings=plan.TF_REMAPPINGS,
            arguments=["--ros-args", "--log-level", given["log_level"]],
            respawn=is_true(given["use_respawn"]),
            respawn_delay=2.0,
            output="screen",
        )
        for package, executable, name, values in nodes
    ]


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
            name=node.name or node.executable,
            namespace=node.namespace,
            parameters=[_literals(node.parameters)],
            remappings=plan.TF_REMAPPINGS,
            output="screen",
        )
        for node in plans
    ]


def _literals(values: dict[str, Any]) -> dict[str, Any]:
    """launch would read text as YAML, and so turn a topic named `on` into a boolean."""
    return {name: ParameterValue(one, value_type=str) if isinstance(one, str) else one for name, one in values.items()}
