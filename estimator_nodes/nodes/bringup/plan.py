"""Which nodes run, with which parameters. The launch files and the demo both start from here. It needs no ROS."""

from __future__ import annotations

import json
import os
import random
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from estimator_nodes.localization.settings import NODE_NAMES, LocalizerParameters
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.navigation.settings import MonitorParameters, NavigatorParameters
from estimator_nodes.parameters import declarations, with_file, with_values
from estimator_nodes.perception.settings import (
    LASER_POINTS_TOPIC,
    WALLS_TOPIC,
    DepthFilterParameters,
    LaserFilterParameters,
)
from estimator_nodes.simulation.settings import SimulatorParameters

# As Nav2 does, so that a robot in a namespace has a tf tree of its own.
TF_REMAPPINGS = (("/tf", "tf"), ("/tf_static", "tf_static"))


@dataclass(frozen=True)
class NodePlan:
    executable: str
    parameters: dict[str, Any]
    namespace: str = ""
    name: str = ""  # if not the executable's

    def command(self) -> list[str]:
        """The command line that starts this node without `ros2 launch`."""
        words = [sys.executable, "-m", f"estimator_nodes.nodes.{self.executable}", "--ros-args"]
        for old, new in (
            *TF_REMAPPINGS,
            ("__ns", "/" + self.namespace.strip("/")),
            ("__node", self.name or self.executable),
        ):
            words += ["-r", f"{old}:={new}"]
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def changed(parameters: Any) -> dict[str, Any]:
    return {name: value for name, declared, value in declarations(parameters) if value != declared.default}


def _plan(executable: str, parameters: Any, namespace: str, use_sim_time: bool) -> NodePlan:
    return NodePlan(executable, {**changed(parameters), "use_sim_time": use_sim_time}, namespace)


def localization(
    values: dict[str, object],
    params_file: Path | None = None,
    namespace: str = "",
    use_sim_time: bool = False,
    sensors: str = "laser",
    laser_filter: bool = False,
    others: dict[str, Any] | None = None,
) -> list[NodePlan]:
    """The localizer, the filter nodes before it, and any others. `sensors` is laser, depth or both.

    `values` override the file. Both are checked here, so that a mistake stops the launch. Each node takes over the
    values of the nodes before it for the parameters that both have, unless the file has a section for it.
    """
    nodes: dict[str, Any] = {"localizer": LocalizerParameters(autostart_node=True)}
    changes: dict[str, object] = {}
    clouds = []
    if sensors != "depth" and laser_filter:
        nodes["laser_filter"] = LaserFilterParameters()
        clouds.append(LASER_POINTS_TOPIC)
    if sensors == "depth" or laser_filter:
        changes |= {"scan_topic": "", "extra_scan_topics": ()}
    if sensors != "laser":
        nodes["depth_filter"] = DepthFilterParameters()
        clouds.append(WALLS_TOPIC)
    nodes |= others or {}
    if "depth_filter" in nodes:
        changes["depth_topic"] = ""

    shared: dict[str, object] = {}
    for name, parameters in nodes.items():
        known = {name for name, _, _ in declarations(parameters)}
        parameters = with_values(parameters, {name: value for name, value in shared.items() if name in known})
        if params_file:
            sections = NODE_NAMES if name == "localizer" else (name,)
            parameters = with_file(parameters, params_file, sections, required=name == "localizer" and not others)
        nodes[name] = with_values(parameters, {name: value for name, value in values.items() if name in known})
        shared |= changed(nodes[name])
    nodes["localizer"] = with_values(
        nodes["localizer"], changes | {"cloud_topics": [*nodes["localizer"].cloud_topics, *clouds]}
    )
    return [_plan(name, parameters, namespace, use_sim_time) for name, parameters in nodes.items()]


def robot(values: dict[str, object], camera: bool = True, arm: bool = False, **choices: Any) -> list[NodePlan]:
    """`localization`, which takes the other choices, and the nodes that move the robot."""
    others: dict[str, Any] = {"laser_filter": LaserFilterParameters()}
    if camera:
        others["depth_filter"] = DepthFilterParameters()
    others["navigator"] = NavigatorParameters(use_camera=camera, use_door_coordinator=arm)
    if arm:
        others["door_coordinator"] = CoordinatorParameters()
    others["monitor"] = MonitorParameters() if camera else MonitorParameters(depth_topic="")
    if graph_file := values.get("graph_file"):  # a broken graph stops the launch too
        first = next(iter(load_building(Path(str(graph_file))).values()))
        values = {name: str(path) for name, path in first.files.items()} | values
    return localization(values, others=others, **choices)


def simulation(values: dict[str, object], namespace: str = "") -> list[NodePlan]:
    return [_plan("simulator", with_values(SimulatorParameters(), values), namespace, use_sim_time=False)]


def _claim_domain() -> str:
    """One that is neither the user's, nor that of another isolated process: each holds a socket named after its own."""
    numbers = [str(number) for number in random.sample(range(20, 100), 80)]
    numbers = [number for number in numbers if number != os.environ.get("ROS_DOMAIN_ID")]
    claim = socket.socket(socket.AF_UNIX)
    for number in numbers:
        with suppress(OSError):
            claim.bind(f"\0estimator_nodes/domain/{number}")
            claim.detach()  # it stays open until this process ends
            return number
    claim.close()
    return numbers[0]


def isolate() -> None:
    """Keep this process and its children to this machine and a domain of their own, away from any real robot."""
    os.environ["ROS_DOMAIN_ID"] = _claim_domain()
    for name in (
        "ROS_STATIC_PEERS",
        "ROS_DISCOVERY_SERVER",
        "ROS_LOCALHOST_ONLY",
        "CYCLONEDDS_URI",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "FASTDDS_DEFAULT_PROFILES_FILE",
    ):
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
