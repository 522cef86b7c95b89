"""What must be there before a launch file starts anything. It needs no ROS."""

from __future__ import annotations

import importlib.util
import subprocess
import sys
from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_text, read_yaml
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.maps.loading import load_map
from estimator_nodes.missions.site_check import check_site
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.nodes.bringup.plan import NodePlan
from estimator_nodes.nodes.entry import CURES
from estimator_nodes.parameters import with_known

_READERS: dict[str, Callable[[Path], object]] = {
    "map_file": load_map,
    "doors_file": load_doors,
    "dynamic_map_file": read_text,  # whether it fits the map, only the localizer can tell
    "graph_file": load_building,
}


def check_plans(plans: list[NodePlan]) -> list[str]:
    """Read every file that the nodes will, and look for the packages that rosdep may not have installed.

    Returns warnings on the site.
    """
    for node in plans:
        if node.executable == "simulator" and node.parameters.get("doors"):
            _check_module("mujoco", "Or give arm:=false.")
        if node.executable == "console":
            _check_module("aiohttp", "Or give console:=false.")
        if node.executable == "door_coordinator":
            _check_module("pinocchio", "Or give arm:=false.")
    for name, read in _READERS.items():
        for file in dict.fromkeys(node.parameters[name] for node in plans if node.parameters.get(name)):
            read(Path(file).expanduser())
    for node in plans:
        if node.parameters.get("filter") == "door" and not node.parameters.get("doors_file"):
            raise EstimatorError("filter door needs a doors file. Give doors_file.")
    return site_problems(plans)


def site_problems(plans: list[NodePlan]) -> list[str]:
    nodes = {node.executable: node.parameters for node in plans}
    if "navigator" not in nodes:
        return []
    files = [nodes["localizer"].get(name, "") for name in ("map_file", "doors_file")]
    missions = nodes.get("mission_executor", {}).get("missions_file", "")
    return list(
        map(str, check_site(with_known(NavigatorParameters(), nodes["navigator"]), files[0], files[1], missions))
    )


def _check_module(name: str, other_cure: str) -> None:
    if importlib.util.find_spec(name) is None:
        raise EstimatorError(f"{name} is missing. {CURES[name]}. {other_cure}")


@cache
def holding_ctrl_c() -> list[str]:
    """Words before a node's command that keep Ctrl-C waiting while Python starts, which would print a traceback."""
    words = ["env", "--block-signal=INT"]
    can = sys.platform == "linux" and not subprocess.run([*words, "true"], capture_output=True).returncode
    return words if can else []


def check_server_map(file: str) -> None:
    """map_server reads it, and would leave the whole stack waiting."""
    image = read_yaml(Path(file), strict=False).get("image")
    if not isinstance(image, str) or not (Path(file).parent / image).is_file():
        raise EstimatorError(f"{file}: its image, {str(image)[:200]}, does not exist. Correct the key image.")


def check_bag(bag: Path, topics: Collection[str]) -> None:
    if not bag.exists():
        raise EstimatorError(f"{bag}: does not exist. Give a ROS 2 bag's folder.")
    if bag.suffix == ".bag" and bag.is_file():
        raise EstimatorError(f"{bag}: is a ROS 1 bag. Use `estimator-nodes replay`, or convert it: rosbags-convert.")
    if bag.is_dir():
        if not (bag / "metadata.yaml").is_file():
            raise EstimatorError(f"{bag}: has no metadata.yaml. If it is a bag, mend it: ros2 bag reindex {bag}")
        try:
            about = read_yaml(bag / "metadata.yaml", strict=False)["rosbag2_bagfile_information"]
            recorded = {
                row["topic_metadata"]["name"]: row["topic_metadata"] for row in about["topics_with_message_count"]
            }
            sensors = [name for name, topic in recorded.items() if topic["type"].startswith("sensor_msgs/")]
        except (KeyError, TypeError, AttributeError):
            raise EstimatorError(
                f"{bag}: its metadata.yaml is damaged. Remove it, then: ros2 bag reindex {bag}"
            ) from None
        if not {*sensors} & {*topics}:
            raise EstimatorError(
                f"{bag}: has no sensor among the topics to play. Name those that you need in topics:=. "
                f"It holds {', '.join(map(str, recorded))}."
            )
