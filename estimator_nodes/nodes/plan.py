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


def _plan(executable: str, parameters: Any, namespace: str, use_sim_time: bool) -> NodePlan:
    changed = {name: value for name, declared, value in declarations(parameters) if value != declared.default}
    return NodePlan(executable, {**changed, "use_sim_time": use_sim_time}, namespace)


def localization(
    values: dict[str, object], params_file: Path | None = None, namespace: str = "", use_sim_time: bool = False
) -> list[NodePlan]:
    """The localizer. `values` override the file. Both are checked here, so a mistake stops the launch."""
    parameters = LocalizerParameters(autostart_node=True)
    if params_file:
        parameters = with_file(parameters, params_file, NODE_NAMES)
    return [_plan("localizer", with_values(parameters, values), namespace, use_sim_time)]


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
