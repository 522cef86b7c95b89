"""`launch` and `sim`: start the planned nodes with no `ros2`, and keep them until Ctrl-C."""

from __future__ import annotations

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_text
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.settings import initial_pose_values
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.site import read_site
from estimator_nodes.nodes.bringup import arguments, hints, launches, plan, preflight
from estimator_nodes.output_files import write_atomically
from estimator_nodes.parameters import with_known
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.map_world import Floor
from estimator_nodes.tools.processes import running

_REFUSED, _RESPAWN_AFTER = 2, 1.0  # a node's exit status, and s
_NEEDS_ROS = {"bag": "rosbag2's player. Use `replay`", "nav2_localization": "Nav2's own programs. Use localization"}
_EMPTY = {"graph": "version: 1\nplaces: {}\n", "docks": "docks: {}\n", "missions": "version: 1\nmissions: {}\n"}


def launch(name: str, words: Sequence[str]) -> int:
    name = Path(name).name.removesuffix(".py").removesuffix(".launch")
    if name in _NEEDS_ROS:
        raise EstimatorError(f"{name} starts {_NEEDS_ROS[name]}, or `ros2 launch`.")
    if name not in launches.NAMES or not all(":=" in word for word in words):
        raise EstimatorError(f"give one of {', '.join(launches.NAMES)}, and then arguments as NAME:=VALUE.")
    table, typed = launches.table(name), dict(word.split(":=", 1) for word in words)
    try:
        warnings = arguments.review(typed, table, True)
        given = arguments.read(table, {key: one.default for key, one in table.items()} | typed)
        if given["rviz"] == "true":
            raise EstimatorError("RViz comes with ROS. Use `ros2 launch`, or give console:=true in its place.")
        warnings += preflight.check_plans(plans := launches.plans(name, given))
    except EstimatorError as error:
        raise EstimatorError(hints.in_launch_terms(str(error), table)) from None
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    os.environ[hints.ARGUMENTS] = " ".join(given)
    return _supervise(plans, sys.stderr, given.get("use_respawn") == "true")


def sim(files: Mapping[str, Path | None], params: Path | None, site: Path | None, port: int, time_scale: float) -> int:
    """`files` are the map, graph, docks and missions. Those that are not given are made in `site`, and stay there."""
    plan.isolate()
    first = plan.robot(
        {f"{name}_file": str(path) for name in ("map", "graph") if (path := files[name])}, params, arm=False
    )
    navigator = next(one.parameters for one in first if one.executable == "navigator")
    own_map = first[0].parameters.get("map_file")
    if files["graph"] and not own_map:
        raise EstimatorError(f"{files['graph']}: names no map. Give its map with --map.")
    site = (
        site
        or Path("out", f"sim-{Path(own_map).resolve().parent.name}-{Path(own_map).stem}" if own_map else "sim-office")
    ).absolute()
    known = {"graph": navigator.get("graph_file"), "docks": navigator.get("dock_database"), "missions": None}
    paths = {
        name: str(Path(files[name] or known[name] or _made(site, name, not own_map)).absolute()) for name in _EMPTY
    }
    values: dict[str, object] = {
        "graph_file": paths["graph"],
        "dock_database": paths["docks"],
        "missions_file": paths["missions"],
    }
    values |= {
        "journal_file": str(site / "journal.sqlite"),
        "port": _free(port),
        "host": "127.0.0.1",
        "saved_pose_filepath": "",
    }
    values["map_file"] = str(Path(own_map).absolute() if own_map else shipped_file("maps", "office.yaml"))
    start = _start_on(Path(own_map), with_known(NavigatorParameters(), navigator | values)) if own_map else office.START
    if not own_map:
        values["doors_file"] = str(shipped_file("maps", "office.doors.yaml"))
    world = {
        "world_file": values["map_file"] if own_map else "",
        "start": " ".join(map(str, start)),
        "time_scale": time_scale,
    }
    values |= initial_pose_values(start) | _SIMULATED
    plans = plan.robot(values, params, arm=not own_map and not params, simulator=world, use_sim_time=True, console=True)
    for warning in preflight.check_plans(plans):
        print(f"warning: {warning}", file=sys.stderr)
    site.mkdir(parents=True, exist_ok=True)
    print(f"The site's files and nodes.log are in {site}. Ctrl-C ends it.", file=sys.stderr)
    with (site / "nodes.log").open("a") as log:
        return _supervise(plans, log, False, lambda: _announce(int(str(values["port"]))))


# What a real robot's file says of its sensors and frames does not hold for the simulated one.
_SIMULATED: dict[str, object] = {
    "scan_topic": "scan",
    "extra_scan_topics": (),
    "odom_topic": "",
    "battery_topic": "battery_state",
    "odom_frame_id": "odom",
    "base_frame_id": "base_footprint",
    "laser_mount_given": False,
    "laser_stamps_late": 0.0,
    "laser_extra_sweep": 0.0,
    "odometry_pull": 0.0,
    "odometry_distance_scale": 1.0,
    "odometry_turn_scale": 1.0,
}


def _made(site: Path, name: str, is_office: bool) -> Path:
    if not (path := site / f"{name}.yaml").exists():
        write_atomically(path, read_text(shipped_file("maps", f"office.{name}.yaml")) if is_office else _EMPTY[name])
    return path


def _start_on(map_path: Path, parameters: NavigatorParameters) -> Pose:
    """The first place or vertex that has room, or else where the largest floor is a little wider than the robot."""
    floor, need = (
        Floor(legible(as_grid(load_map(map_path)))),
        parameters.base.shape.radius + parameters.base.clearance + 0.1,
    )
    for graph in list(read_site(parameters).written.values())[:1]:
        for pose in [*graph.places.values(), *(Pose(x, y) for x, y in graph.vertices[:1000].tolist())]:
            if floor.room_at(np.array([pose[:2]]))[0] >= need:
                return pose
    if not np.any(floor.room >= need):
        raise EstimatorError(f"{map_path}: has no free floor for this robot.")
    part = floor.largest_part(floor.room >= need)
    apart = np.hypot(*(floor.places[part] - floor.places[part].mean(axis=0)).T)
    return Pose(*floor.places[part[np.argmin(np.abs(floor.room[part] - need - 0.6) + 0.01 * apart)]].round(2).tolist())


def _free(port: int) -> int:
    """With 0, any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except (OSError, OverflowError):
            raise EstimatorError(f"port {port} is taken, or is no port. Choose another with --port.") from None
        return int(probe.getsockname()[1])


def _announce(port: int) -> bool:
    with socket.socket() as probe:
        if is_up := not probe.connect_ex(("127.0.0.1", port)):
            print(f"http://127.0.0.1:{port}/", flush=True)
    return is_up


def _supervise(
    plans: list[plan.NodePlan], log: IO[str], respawn: bool, announce: Callable[[], bool] = lambda: True
) -> int:
    is_announced = False
    with ExitStack() as stack:
        processes: dict[str, subprocess.Popen[bytes]] = stack.enter_context(running(plans, log))
        try:
            while True:
                time.sleep(0.2)
                is_announced = is_announced or announce()
                for node in plans:
                    if (status := processes[node.executable].poll()) is None:
                        continue
                    if status == _REFUSED or not respawn:
                        where = "above" if log is sys.stderr else f"in {log.name}"
                        raise EstimatorError(
                            f"the {node.executable} ended with status {status}, so all is stopped. See {where}."
                        )
                    time.sleep(_RESPAWN_AFTER)
                    processes |= stack.enter_context(running([node], log))
        except KeyboardInterrupt:
            return 0
