"""Which nodes run, with which parameters. The launch files and the demo both start from here. It needs no ROS."""

from __future__ import annotations

import json
import os
import random
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from estimator_nodes.localization.settings import NODE_NAMES, LocalizerParameters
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

    def command(self) -> list[str]:
        """The command line that starts this node without `ros2 launch`."""
        words = [sys.executable, "-m", f"estimator_nodes.nodes.{self.executable}", "--ros-args"]
        for old, new in (*TF_REMAPPINGS, ("__ns", "/" + self.namespace.strip("/"))):
            words += ["-r", f"{old}:={new}"]
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def _changed(parameters: Any) -> dict[str, Any]:
    return {name: value for name, declared, value in declarations(parameters) if value != declared.default}


def _plan(executable: str, parameters: Any, namespace: str, use_sim_time: bool) -> NodePlan:
    return NodePlan(executable, {**_changed(parameters), "use_sim_time": use_sim_time}, namespace)


def localization(
    values: dict[str, object],
    params_file: Path | None = None,
    namespace: str = "",
    use_sim_time: bool = False,
    sensors: str = "laser",
    laser_filter: bool = False,
) -> list[NodePlan]:
    """The localizer, and the filter nodes before it. `sensors` is laser, depth or both.

    `values` override the file. Both are checked here, so that a mistake stops the launch. A filter node takes over
    the localizer's values for the parameters that both have, unless the file has a section for it.
    """
    localizer = LocalizerParameters(autostart_node=True)
    if params_file:
        localizer = with_file(localizer, params_file, NODE_NAMES)
    localizer = with_values(localizer, values)

    filters: dict[str, Any] = {}
    changes: dict[str, object] = {}
    clouds = list(localizer.cloud_topics)
    if sensors != "depth" and laser_filter:
        filters["laser_filter"] = LaserFilterParameters()
        clouds.append(LASER_POINTS_TOPIC)
    if sensors == "depth" or laser_filter:
        changes |= {"scan_topic": "", "extra_scan_topics": ()}
    if sensors != "laser":
        filters["depth_filter"] = DepthFilterParameters()
        clouds.append(WALLS_TOPIC)
        changes["depth_topic"] = ""

    plans = [_plan("localizer", with_values(localizer, changes | {"cloud_topics": clouds}), namespace, use_sim_time)]
    for name, defaults in filters.items():
        known = {name for name, _, _ in declarations(defaults)}
        parameters = with_values(
            defaults, {name: value for name, value in _changed(localizer).items() if name in known}
        )
        if params_file:
            parameters = with_file(parameters, params_file, (name,), required=False)
        plans.append(_plan(name, parameters, namespace, use_sim_time))
    return plans


def simulation(values: dict[str, object], namespace: str = "") -> list[NodePlan]:
    return [_plan("simulator", with_values(SimulatorParameters(), values), namespace, use_sim_time=False)]


def isolate() -> None:
    """Keep this process and its children to this machine and a domain of their own, away from any real robot."""
    taken = os.environ.get("ROS_DOMAIN_ID")
    os.environ["ROS_DOMAIN_ID"] = random.choice([str(number) for number in range(20, 100) if str(number) != taken])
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
