"""The launch files' arguments, and what is made of those that were typed. It needs no ROS."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimator_nodes.errors import EstimatorError
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.nodes.bringup.plan import PARAMETER_NAMES
from estimator_nodes.parameter_file import nearest


class Argument(NamedTuple):
    default: str
    help: str
    choices: tuple[str, ...] = ()


_FLAG = ("true", "false")
_BY_FILE = "Empty: as the parameters say."
LOCALIZATION = {
    "map": Argument("", "A map file. Empty: wait for the map topic."),
    "doors": Argument("", "A doors file."),
    "dynamic_map": Argument("", "A file from learn-dynamics."),
    "filter": Argument("", _BY_FILE),
    "params_file": Argument("", "A file with a section for each node, or one for /**."),
    "initial_pose": Argument("", "'X Y YAW' in metres and radians."),
    "sensors": Argument("laser", "What the localizer uses.", ("laser", "depth", "both")),
    "laser_filter": Argument("false", "Let the localizer take its scans from a node of their own.", _FLAG),
    "depth_topic": Argument("", _BY_FILE),
    "namespace": Argument("", "Holds our topics, tf included. /diagnostics and /clock stay shared."),
    "use_sim_time": Argument("", f"Follow /clock. {_BY_FILE}", _FLAG),
    "console": Argument("false", "Serve the console, by default on http://127.0.0.1:8787.", _FLAG),
    "rviz": Argument("false", "Start RViz with our layout.", _FLAG),
}
ROBOT = LOCALIZATION | {
    "graph": Argument("", "A navigation graph. Empty: derive one from the map."),
    "camera": Argument("", f"Avoid what the depth camera sees, and stop without it. {_BY_FILE}", _FLAG),
    "laser": Argument("", f"False: localize and drive on the depth camera alone. {_BY_FILE}", _FLAG),
    "arm": Argument("", "Start the door coordinator. Empty: as the parameters say, or else this file.", _FLAG),
    "cmd_vel_topic": Argument("cmd_vel", "Where the base listens, such as diff_drive_controller/cmd_vel."),
    "docks": Argument("", "Nav2's dock database."),
    "missions": Argument("", "A missions file. It starts the mission executor, as the next does, and the console."),
    "journal": Argument("", "The journal's file. Empty: in ~/.ros/estimator_nodes."),
    "use_respawn": Argument("false", "Start a node again if it dies.", _FLAG),
}
NAV2 = {
    "namespace": LOCALIZATION["namespace"],
    "map": Argument("", "For map_server. Empty: as its parameters say."),
    "use_sim_time": LOCALIZATION["use_sim_time"],
    "params_file": Argument("", "Nav2's parameter file, with its amcl and map_server sections."),
    "autostart": Argument("true", "Let the lifecycle manager start the nodes.", _FLAG),
    "use_composition": Argument("false", "Ignored: a Python node cannot be loaded into a container.", _FLAG),
    "container_name": Argument("", "Ignored."),
    "use_respawn": Argument("false", "Start a node again if it dies.", _FLAG),
    "log_level": Argument("info", "Of all three nodes."),
    "nav2_nodes": Argument("true", "Start map_server and the lifecycle manager too.", _FLAG),
}
_OF_LAUNCH = ("launch-prefix", "launch-prefix-filter", "sigterm_timeout", "sigkill_timeout", "emulate_tty")
_NAME = r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*"


def with_defaults(table: Mapping[str, Argument], **defaults: str) -> dict[str, Argument]:
    return {name: one._replace(default=defaults.get(name, one.default)) for name, one in table.items()}


def read(table: Mapping[str, Argument], configurations: Mapping[str, Any]) -> dict[str, str]:
    """The table's arguments, checked. `namespace` becomes the whole one, with any that a parent file has pushed."""
    given = {name: str(configurations[name]) for name in table}
    for name, (default, _, choices) in table.items():
        if choices:
            given[name] = given[name].strip().lower() or default
            if given[name] not in (default, *choices):
                raise EstimatorError(f"{name}:={configurations[name]} is not allowed. Use {' or '.join(choices)}.")
    for name in given.keys() & {"namespace", "cmd_vel_topic"}:
        if not re.fullmatch(f"/?({_NAME}/?)?" if name == "namespace" else f"/?{_NAME}", given[name], re.ASCII):
            raise EstimatorError(
                f"{name}:={given[name]} is no ROS name. Use letters, digits, _ and /, and start with a letter."
            )
    pushed, own = str(configurations.get("ros_namespace", "")).strip("/"), given["namespace"].strip("/")
    if f"/{pushed}".endswith(f"/{own}") or not own:  # Nav2's bringup both pushes it and passes it on
        given["namespace"] = pushed
    else:
        given["namespace"] = own if given["namespace"].startswith("/") else f"{pushed}/{own}".strip("/")
    return given


def review(names: Iterable[str], known: Collection[str], typed_for_us: bool) -> list[str]:
    """Warnings on arguments that we do not have. A mistake is refused, unless the name may be a parent file's."""
    warnings = []
    for name in sorted({*names} - {*known, *_OF_LAUNCH}):
        meant = nearest(name, known, 0.78) or (
            name.removesuffix("_file") if name.removesuffix("_file") in known else ""
        )
        if meant and name == f"use_{meant}":  # as Nav2's files call it
            problem, refused = f"Did you mean {meant}:=?", False
        elif meant:
            problem, refused = f"Did you mean {meant}:=?", True
        elif any(name in parameters for parameters in PARAMETER_NAMES.values()):
            problem, refused = "It is a parameter: put it in a file, and give that as params_file:=.", True
        else:
            problem, refused = f"The arguments are {', '.join(known)}.", False
        if typed_for_us and refused:
            raise EstimatorError(f"{name}:= is no argument of this launch file. {problem}")
        if typed_for_us or refused:
            warnings.append(f"{name}:= has no effect on estimator_nodes. {problem}")
    return warnings


def flag(text: str) -> bool | None:
    return text == "true" if text else None


def path(text: str) -> Path | None:
    return Path(text).expanduser().absolute() if text else None


def choices(given: Mapping[str, str]) -> dict[str, Any]:
    """As `plan.localization` takes them."""
    files = [name for name in ("map", "doors", "dynamic_map", "graph", "missions", "journal") if given.get(name)]
    values: dict[str, object] = {f"{name}_file": str(path(given[name])) for name in files}
    values |= {"dock_database": str(path(given["docks"]))} if given.get("docks") else {}
    values |= {name: given[name] for name in ("filter", "depth_topic") if given[name]}
    if given["initial_pose"]:
        values |= initial_pose_values(given["initial_pose"].strip("[]()").replace(",", " ").split())
    return {
        "values": values,
        "params_file": path(given["params_file"]),
        "namespace": given["namespace"],
        "use_sim_time": flag(given["use_sim_time"]),
        "sensors": given["sensors"],
        "laser_filter": given["laser_filter"] == "true",
        "console": given["console"] == "true",
    }
