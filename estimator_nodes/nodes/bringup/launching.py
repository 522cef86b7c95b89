"""Turns plans into launch actions. Only the launch files import this.

Everything is checked before anything starts, since launch does not stop a process that it is just starting.
"""

from __future__ import annotations

import atexit
import json
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.frontend.parse_substitution import parse_substitution
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch.utilities import perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from estimator_nodes import parameter_file
from estimator_nodes.errors import EstimatorError
from estimator_nodes.nodes.bringup import arguments, hints, launches, plan, preflight
from estimator_nodes.nodes.bringup.arguments import Argument, flag, path
from estimator_nodes.shipped import shipped_file

_REFUSED = 2  # a node's exit status
# s. A node that died must be back before the manager misses it: that asks the dead one, and waits for ever for its
# answer. Nav2's 4 s are enough for a C++ node, and too few for Python's start on a small computer.
_RESPAWN_PATIENCE = 12.0
_log = get_logger("estimator_nodes")
for module in (parameter_file, plan):
    get_logger(module.__name__)  # which puts what it logs on the screen


class Launch:
    """One run of a launch file. `given` holds its arguments."""

    def __init__(self, context: Any, table: Mapping[str, Argument]) -> None:
        self._context = context
        name = Path(context.locals.current_launch_file_path).name
        self._is_top = any(Path(word).name == name for word in sys.argv[1:])  # and not included by another
        typed = [word.partition(":=")[0] for word in context.argv if ":=" in word]
        for warning in arguments.review(typed, table, self._is_top):
            _log.warning(warning)
        self.given = arguments.read(table, context.launch_configurations)

    def start(self, name: str) -> list[Any]:
        options = {"respawn": True, "respawn_delay": 1.0} if self.given.get("use_respawn") == "true" else {}
        return self.actions(launches.plans(name, self.given), **options)

    def nav2(self) -> list[Any]:
        given = self.given
        plans = plan.nav2(path(given["params_file"]), given["namespace"], flag(given["use_sim_time"]), self._substitute)
        if given["nav2_nodes"] == "true":
            plans[1].parameters.update({"yaml_filename": str(path(given["map"]))} if given["map"] else {})
            plans[2].parameters["autostart"] = given["autostart"] == "true"
            if given["use_respawn"] == "true":
                plans[2].parameters["bond_timeout"] = _RESPAWN_PATIENCE
            if file := plans[1].parameters.setdefault("yaml_filename", ""):
                preflight.check_server_map(str(file))
        else:
            del plans[1:]
        return self.actions(
            plans,
            arguments=["--ros-args", "--log-level", given["log_level"]],
            respawn=given["use_respawn"] == "true",
            respawn_delay=1.0,
        )

    def actions(self, plans: list[plan.NodePlan], **options: Any) -> list[Any]:
        nodes = [self._node(one, **options) for one in plans]
        if self.given.get("rviz") == "true":
            clock = {parameter_file.SIM_TIME: plans[0].parameters[parameter_file.SIM_TIME]}
            rviz = plan.NodePlan("rviz2", clock, self.given["namespace"], package="rviz2")
            nodes.append(self._node(rviz, arguments=["-d", str(_layout(plans[0].parameters))]))
        for warning in preflight.check_plans(plans):
            _log.warning(warning)
        return nodes

    def _node(self, node: plan.NodePlan, **options: Any) -> Any:
        try:
            ExecutableInPackage(node.executable, node.package).perform(self._context)
        except Exception:  # which one, depends on whether the package or only the program is missing
            debian = f"ros-{os.environ.get('ROS_DISTRO', 'DISTRO')}-{node.package.replace('_', '-')}"
            without = "rviz:=false" if node.package == "rviz2" else "nav2_nodes:=false"
            cure = f"Install it (sudo apt install {debian}), or give {without}."
            cure = "Build the package again, and source it." if node.package == plan.PACKAGE else cure
            raise EstimatorError(f"the program {node.executable} of {node.package} was not found. {cure}") from None
        if node.package == plan.PACKAGE and not self._context.launch_configurations.get("launch-prefix"):
            options["prefix"] = " ".join(preflight.holding_ctrl_c()) or None
        return Node(
            package=node.package,
            executable=node.executable,
            exec_name=node.executable,
            name=node.name or node.executable,
            namespace=f"/{node.namespace}" if node.namespace else None,
            parameters=[_literals(node.parameters)],
            remappings=[*plan.TF_REMAPPINGS, *node.remappings],
            additional_env={hints.LAUNCHER: str(os.getpid()), hints.ARGUMENTS: " ".join(self.given)},
            on_exit=partial(self._on_exit, node) if node.package == plan.PACKAGE else None,
            output="log" if node.package == "rviz2" else "screen",
            **options,
        )

    def _on_exit(self, node: plan.NodePlan, event: Any, context: Any) -> None:
        """A crash ends no launch but our own, and none in which a lifecycle manager looks after the node."""
        if event.returncode == _REFUSED or (
            self._is_top and "autostart" not in self.given and self.given.get("use_respawn") != "true"
        ):
            end_on_failure(f"the {node.executable}", event, context)

    def _substitute(self, text: str) -> str:
        """Nav2's parameter files may say $(find-pkg-share NAME)."""
        return str(perform_substitutions(self._context, parse_substitution(text))) if "$(" in text else text


def end_on_failure(name: str, event: Any, context: Any) -> None:
    """An exception is the only way to make launch stop the rest and exit with an error."""
    if event.returncode and not context.is_shutdown:
        raise EstimatorError(f"{name} ended with status {event.returncode}, so all is stopped. Its reason is above.")


def description(table: Mapping[str, Argument], build: Callable[[Launch], list[Any]]) -> Any:
    """In a scope of its own, so that our defaults do not become those of a file that is included after ours."""

    def start(context: Any) -> list[Any]:
        try:
            return build(Launch(context, table))
        except EstimatorError as error:
            raise EstimatorError(hints.in_launch_terms(str(error), table)) from None

    declared = [
        DeclareLaunchArgument(
            name, default_value=default, description=f"{text} ({', '.join(choices)})" if choices else text
        )
        for name, (default, text, choices) in table.items()
    ]
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=start)])])


def named(name: str) -> Any:
    return description(launches.table(name), lambda launch: launch.start(name))


def _layout(localizer: Mapping[str, Any]) -> Path:
    """RViz's, in a temporary copy if the robot's frames have other names."""
    shipped = shipped_file("config", "localization.rviz")
    text = original = shipped.read_text()
    for line, name in (("Fixed Frame: map", "global_frame_id"), ("Target Frame: base_footprint", "base_frame_id")):
        if name in localizer:
            text = text.replace(line, f"{line.partition(':')[0]}: {json.dumps(localizer[name].lstrip('/'))}")
    if text == original:
        return shipped
    with tempfile.NamedTemporaryFile("w", suffix=".rviz", delete=False) as copy:
        copy.write(text)
    atexit.register(Path(copy.name).unlink, missing_ok=True)
    return Path(copy.name)


def _literals(values: dict[str, Any]) -> dict[str, Any]:
    """launch would read text as YAML, and so turn a topic named `on` into a boolean."""
    return {name: ParameterValue(one, value_type=str) if isinstance(one, str) else one for name, one in values.items()}
