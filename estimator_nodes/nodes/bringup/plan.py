"""Which nodes run, with which parameters. The launch files and the demo both start from here. It needs no ROS."""

from __future__ import annotations

import json
import logging
import os
import random
import socket
import sys
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from estimator_nodes.console.settings import ConsoleParameters
from estimator_nodes.errors import EstimatorError
from estimator_nodes.localization.settings import NODE_NAMES, LocalizerParameters
from estimator_nodes.localization.unused import image_parameters
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.missions.settings import ExecutorParameters
from estimator_nodes.monitoring.settings import MonitorParameters
from estimator_nodes.navigation.nav2_sections import from_nav2
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.parameter_file import SIM_TIME, ParameterFile
from estimator_nodes.parameters import accepted_names, declarations, with_known, with_values
from estimator_nodes.perception.settings import (
    LASER_POINTS_TOPIC,
    WALLS_TOPIC,
    DepthFilterParameters,
    LaserFilterParameters,
)
from estimator_nodes.simulation.settings import SimulatorParameters

_log = logging.getLogger(__name__)
PACKAGE = "estimator_nodes"
DEFAULTS: dict[str, Any] = {
    "localizer": LocalizerParameters(),
    "laser_filter": LaserFilterParameters(),
    "depth_filter": DepthFilterParameters(),
    "navigator": NavigatorParameters(),
    "door_coordinator": CoordinatorParameters(),
    "monitor": MonitorParameters(),
    "mission_executor": ExecutorParameters(),
    "console": ConsoleParameters(),
    "simulator": SimulatorParameters(),
}
PARAMETER_NAMES = {node: accepted_names(parameters) for node, parameters in DEFAULTS.items()}
PARAMETER_NAMES["amcl"] = PARAMETER_NAMES["localizer"]
_NAV2_NODES = {"map_server", "bt_navigator", "controller_server", "planner_server", "local_costmap", "global_costmap"}
_SENSOR_SECTIONS = {"laser_filter": "laser_", "depth_filter": "depth_"}  # and how their sensors' parameters begin
_CLOCK_PAUSE = 10.0  # s; longer than the simulator ever waits
# As Nav2 does, so that a robot in a namespace has a tf tree of its own.
TF_REMAPPINGS = (("/tf", "tf"), ("/tf_static", "tf_static"))


@dataclass(frozen=True)
class NodePlan:
    executable: str
    parameters: dict[str, Any]
    namespace: str = ""
    name: str = ""  # if not the executable's
    remappings: tuple[tuple[str, str], ...] = ()
    package: str = PACKAGE

    def command(self) -> list[str]:
        """The command line that starts this node without `ros2 launch`."""
        words = [sys.executable, "-m", f"estimator_nodes.nodes.{self.executable}", "--ros-args"]
        for old, new in (
            *TF_REMAPPINGS,
            *self.remappings,
            ("__ns", "/" + self.namespace.strip("/")),
            ("__node", self.name or self.executable),
        ):
            words += ["-r", f"{old}:={new}"]
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def changed(parameters: Any) -> dict[str, Any]:
    return {name: value for name, declared, value in declarations(parameters) if value != declared.default}


def _section_names(node: str) -> tuple[str, ...]:
    return NODE_NAMES if node == "localizer" else (node,)


def _review(file: ParameterFile, nodes: Collection[str]) -> None:
    names = [name for node in nodes for name in _section_names(node)]
    file.review_names({name: PARAMETER_NAMES[name] for name in names}, PARAMETER_NAMES)


def _clock(file: ParameterFile | None, nodes: Collection[str], given: bool | None) -> bool:
    """Whether the nodes follow /clock. They must all do the same.

    Humble's stock file says true in every section, since Nav2's launch files overwrite that. So does ours.
    """
    if given is not None or file is None:
        return bool(given)
    wishes = {node: file.values(*_section_names(node)).get(SIM_TIME) for node in nodes}
    stock = {one.node for one in file.sections if one.values.get(SIM_TIME) is True}
    if wishes.get("localizer") is True and stock & _NAV2_NODES and not stock & {"localizer", "*", "**"}:
        file.warn(f"{SIM_TIME} in Nav2's sections has no effect, as in Nav2. For a simulator, give {SIM_TIME}:=true.")
        del wishes["localizer"]
    wishes = {node: wish for node, wish in wishes.items() if wish is not None}
    if not all(isinstance(wish, bool) for wish in wishes.values()) or len({*wishes.values()}) > 1:
        listed = ", ".join(f"{str(wish)[:20].lower()} for {node}" for node, wish in wishes.items())
        raise EstimatorError(
            f"{file.path}: {SIM_TIME} is {listed}. Make it true or false for all, or give {SIM_TIME}:=."
        )
    return any(wishes.values())


def _of_the_sensors(file: ParameterFile) -> dict[str, object]:
    """What a filter node's section says of its sensor. That holds for the localizer too, whichever of them reads it."""
    own, values = file.values(*NODE_NAMES), {}
    for node, prefix in _SENSOR_SECTIONS.items():
        for name, value in file.values(node).items():
            if name.startswith(prefix) and name in PARAMETER_NAMES[node] and not name.endswith("_topic"):
                values[name] = value
                if own.get(name, value) != value:
                    file.warn(f"{name} of the localizer has no effect, since {node} sets it too. Remove one.")
    return values


def _settle(
    nodes: Mapping[str, Any], file: ParameterFile | None, values: Mapping[str, object], own: Mapping[str, Any]
) -> dict[str, Any]:
    """Each node takes over the values of those before it, then the file's, then `values`, then its `own`."""
    settled: dict[str, Any] = {}
    shared: dict[str, object] = {}
    for node, parameters in nodes.items():
        own_seed = {"random_seed": parameters.random_seed} if node == "simulator" else {}
        parameters = with_known(parameters, shared | own_seed)
        if file:
            parameters = with_known(parameters, file.values(*_section_names(node)), file.path)
        if file and node == "localizer":
            parameters = with_known(parameters, _of_the_sensors(file), file.path)
        if file and node == "navigator":
            adopted = from_nav2([file], {**shared, **file.values(node)})
            for note in adopted.notes:
                _log.info(note)
            for warning in adopted.warnings:
                _log.warning(warning)
            parameters = with_values(parameters, adopted.values)
        settled[node] = with_values(with_known(parameters, values), own.get(node, {}))
        shared |= changed(settled[node])
    return settled


def _plans(
    values: Mapping[str, object],
    file: ParameterFile | None,
    others: Mapping[str, Any],
    own: Mapping[str, Any],
    namespace: str = "",
    use_sim_time: bool | None = None,
    sensors: str = "laser",
    laser_filter: bool = False,
    console: bool = False,
) -> list[NodePlan]:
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
    nodes |= {name: one for name, one in others.items() if name != "simulator"}
    if console:
        nodes |= {name: DEFAULTS[name] for name in (*["laser_filter"] * (sensors != "depth"), "console")}
    nodes |= others
    if "depth_filter" in nodes:
        changes["depth_topic"] = ""
    if file:
        _review(file, nodes)
        if not ("navigator" in nodes and from_nav2([file], {}).values):
            file.require([name for node in {**nodes, **_SENSOR_SECTIONS} for name in _section_names(node)])
    nodes = _settle(nodes, file, values, own)
    nodes["localizer"] = with_values(
        nodes["localizer"], changes | {"cloud_topics": [*nodes["localizer"].cloud_topics, *clouds]}
    )
    if "depth_filter" in nodes:  # which has taken them over
        unused = image_parameters(nodes["localizer"])
        defaults = {name: declared.default for name, declared, _ in declarations(DEFAULTS["localizer"])}
        nodes["localizer"] = with_values(nodes["localizer"], {name: defaults[name] for name in unused})
    clock = _clock(file, nodes.keys() - {"simulator"}, use_sim_time)  # the simulator makes the time
    return [
        NodePlan(node, changed(parameters) | {SIM_TIME: clock and node != "simulator"}, namespace)
        for node, parameters in nodes.items()
    ]


def offline(params_file: Path | None) -> dict[str, Any]:
    """The parameters of the localizer and the two filter nodes, as a launch would give them, for use away from ROS."""
    nodes, file = {node: DEFAULTS[node] for node in ("localizer", *_SENSOR_SECTIONS)}, _open(params_file, {})
    if file:
        file.guess_namespace(names := [name for node in nodes for name in _section_names(node)])
        _review(file, nodes)
        file.require(names)
    return _settle(nodes, file, {}, {})


def namespace_in(params_file: Path | None) -> str:
    """For a command that has none of its own: the first that the file has for the robot."""
    if file := _open(params_file, {}):
        file.guess_namespace(("navigator", *NODE_NAMES))
    return file.namespace if file else ""


def _open(params_file: Path | None, choices: Mapping[str, Any]) -> ParameterFile | None:
    return ParameterFile(params_file, choices.get("namespace", "")) if params_file else None


def localization(values: Mapping[str, object], params_file: Path | None = None, **choices: Any) -> list[NodePlan]:
    """The localizer, and the filter nodes before it. The choices are namespace, use_sim_time, sensors, laser_filter
    and console. `values` override the file. Both are checked here, so that a mistake stops the launch.
    """
    return _plans(values, _open(params_file, choices), {}, {}, **choices)


def robot(
    values: Mapping[str, object],
    params_file: Path | None = None,
    camera: bool | None = None,
    laser: bool | None = None,
    arm: bool | None = None,
    arm_by_default: bool = False,
    command_topic: str = "cmd_vel",
    simulator: Mapping[str, object] | None = None,
    **choices: Any,
) -> list[NodePlan]:
    """`localization`, the nodes that move the robot, and the simulator if it gets values. None: as the file says."""
    file = _open(params_file, choices)
    written = file.values("navigator") if file else {}
    has_laser = written.get("use_laser", True) if laser is None else laser
    navigator = NavigatorParameters(use_door_coordinator=arm_by_default and has_laser is not False)
    navigator = with_known(navigator, written, file.path) if file else navigator
    camera = navigator.use_camera if camera is None else camera
    arm = navigator.use_door_coordinator if arm is None else arm
    laser = navigator.use_laser if laser is None else laser
    own: dict[str, Any] = {"navigator": {"use_camera": camera, "use_laser": laser, "use_door_coordinator": arm}}
    own["monitor"] = {"depth_floor_height": 0.0}
    if not laser:
        if arm:
            raise EstimatorError("opening doors needs a laser. Give arm:=false, or laser:=true.")
        choices |= {"sensors": "depth", "laser_filter": False}
        own["monitor"] |= {"scan_topic": "", "extra_scan_topics": ()}
    if not camera and choices.get("sensors", "laser") == "laser":
        own["monitor"]["depth_topic"] = ""
    names = [*["laser_filter"] * laser, *["depth_filter"] * camera, "navigator", *["door_coordinator"] * arm, "monitor"]
    asked = {**(file.values("mission_executor") if file else {}), **values}
    names += ["mission_executor"] * bool(
        asked.get("missions_file") or asked.get("journal_file") or choices.get("console")
    )
    others = {name: DEFAULTS[name] for name in names}
    if simulator is not None:
        width = 320 if choices.get("sensors", "laser") != "laser" else 160 * camera
        others["simulator"], own["simulator"] = (
            SimulatorParameters(doors=arm, camera_width=width, waits_for_nodes=True),
            simulator,
        )
        own["navigator"]["clock_pause"] = _CLOCK_PAUSE
    if graph_file := values.get("graph_file") or navigator.graph_file:
        first = next(iter(load_building(Path(str(graph_file)).expanduser()).values()))
        in_file = file.values(*NODE_NAMES) if file and not values.get("graph_file") else {}
        values = {name: str(path) for name, path in first.files.items() if not in_file.get(name)} | dict(values)
    remappings = (("cmd_vel", command_topic),) * (command_topic != "cmd_vel")
    return [replace(one, remappings=remappings) for one in _plans(values, file, others, own, **choices)]


def nav2(
    params_file: Path | None, namespace: str, use_sim_time: bool | None, substitute: Callable[[str], str] = str
) -> list[NodePlan]:
    """The localizer under amcl's name, map_server and their lifecycle manager. Text in the file is substituted."""
    ours: dict[str, object] = {}
    server: dict[str, object] = {}
    file = ParameterFile(params_file, namespace) if params_file else None
    if file:
        _review(file, ["localizer"])
        ours, server = (
            {name: substitute(one) if isinstance(one, str) else one for name, one in values.items()}
            for values in (file.values(*NODE_NAMES), file.values("map_server"))
        )
    clock = {SIM_TIME: _clock(file, ["localizer"], use_sim_time)}
    localizer = changed(with_known(LocalizerParameters(), ours | (_of_the_sensors(file) if file else {}), params_file))
    server = {name: one for name, one in server.items() if one not in (None, [])}  # ROS has neither
    manager = {"node_names": ["map_server", "amcl"], **clock}
    return [
        NodePlan("localizer", localizer | clock, namespace, "amcl"),
        NodePlan("map_server", server | clock, namespace, package="nav2_map_server"),
        NodePlan(
            "lifecycle_manager", manager, namespace, "lifecycle_manager_localization", package="nav2_lifecycle_manager"
        ),
    ]


def simulation(values: Mapping[str, object], namespace: str = "") -> list[NodePlan]:
    """The simulator alone."""
    return [NodePlan("simulator", changed(with_values(SimulatorParameters(), values)) | {SIM_TIME: False}, namespace)]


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
