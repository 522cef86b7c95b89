"""Commands for navigation: graphs and trials."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.commands.options import FORCE, Commands, not_negative

if TYPE_CHECKING:
    from estimator_nodes.evaluation.robot_settings import RobotSettings

# How the localizer's parameters begin that describe the real robot's sensors, files and start.
_NOT_SIMULATED = (
    "use_sim",
    "laser_",
    "depth_",
    "odometry_",
    "initial_",
    "set_initial",
    "saved_",
    "wall_offset",
    "map_",
    "doors_",
    "dynamic_map",
)
_DRAWN = frozenset({"use_camera", "robot_model_type"})  # unless the file says


def add_map_actions(maps: Commands) -> None:
    graph = maps.add_parser("graph", parents=[FORCE], help="derive a navigation graph from a map")
    graph.add_argument("map", type=Path)
    graph.add_argument("--out", type=Path, required=True, metavar="FILE.yaml")
    graph.add_argument("--width", type=not_negative, default=0.7, metavar="M", help="least; default: %(default)s")
    graph.add_argument("--doors", type=Path, metavar="FILE", help="lead door edges through these")
    graph.set_defaults(act=_map_graph)


def _map_graph(args: argparse.Namespace) -> int:
    from estimator_nodes.maps.derive_graph import derive_graph
    from estimator_nodes.maps.doors_file import load_doors
    from estimator_nodes.maps.graph_file import save_graph
    from estimator_nodes.maps.grid import UnusableMap
    from estimator_nodes.maps.legible import legible
    from estimator_nodes.maps.loading import as_grid, load_map
    from estimator_nodes.output_files import refuse_existing

    if args.out.suffix.lower() not in (".yaml", ".yml") or args.out.resolve() == args.map.resolve():
        raise EstimatorError(f"{args.out}: a graph's name ends in .yaml, and is not the map's.")
    refuse_existing(args.out, args.force)
    try:
        grid = legible(as_grid(load_map(args.map)))
        graph = derive_graph(grid, args.width, load_doors(args.doors) if args.doors else [])
    except UnusableMap as error:
        raise EstimatorError(f"{args.map}: {error}") from None
    save_graph(graph, args.out, args.force)
    doors = sorted({edge.door for edge in graph.edges} - {""})
    print(json.dumps({"vertices": len(graph.vertices), "edges": len(graph.edges), "doors": doors}))
    return 0


def add_trial_options(trials: argparse.ArgumentParser) -> None:
    trials.add_argument("--map", type=Path, help="for navigation trials; default: the office, with its written graph")
    trials.add_argument("--params", type=Path, metavar="FILE", help="your robot's parameter file, or Nav2's")
    trials.add_argument("--graph", type=Path, metavar="FILE", help="keep to its corridors; default: a derived graph")
    trials.add_argument("--out", type=Path, metavar="DIR", help="for pictures of failures; default: a temporary folder")


def trial(args: argparse.Namespace) -> Callable[[int], Any]:
    from estimator_nodes.evaluation.map_trials import map_trial, site_of
    from estimator_nodes.evaluation.navigation_trials import navigation_trial

    robot, map_file = _robot(args)
    if map_file:
        site_of(map_file, robot.parameters())  # a bad map is refused here, once
        return partial(map_trial, map_file, args.seed, robot=robot)
    if graph := robot.navigator.get("graph_file"):
        raise EstimatorError(f"{graph}: names no map. Give its map with --map.")
    return partial(navigation_trial, args.seed, robot=robot)


def dock_trial(args: argparse.Namespace) -> Callable[[int], Any]:
    from estimator_nodes.evaluation.docking_trials import docking_trial

    return partial(docking_trial, args.seed, robot=_robot(args)[0])


def _robot(args: argparse.Namespace) -> tuple[RobotSettings, Path | None]:
    """The values that a launch would give to the nodes, but for the robot's own sensors and place. Also the map."""
    from estimator_nodes.evaluation.robot_settings import RobotSettings
    from estimator_nodes.nodes.bringup import plan
    from estimator_nodes.parameter_file import SIM_TIME, ParameterFile

    given = {name: str(path) for name, path in (("map_file", args.map), ("graph_file", args.graph)) if path}
    namespace, written = plan.namespace_in(args.params), dict[str, object]()
    if args.params:
        file = ParameterFile(args.params, namespace)
        written = file.values("localizer", "amcl") | file.values("navigator")
    nodes = {one.executable: one.parameters for one in plan.robot(given, args.params, arm=False, namespace=namespace)}
    navigator = {name: value for name, value in written.items() if name in _DRAWN}
    navigator |= {name: value for name, value in nodes["navigator"].items() if name != SIM_TIME}
    localizer = {name: value for name, value in nodes["localizer"].items() if not name.startswith(_NOT_SIMULATED)}
    map_file = nodes["localizer"].get("map_file")
    return RobotSettings(navigator, localizer), Path(map_file).expanduser() if map_file else None
