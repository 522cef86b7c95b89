"""The `estimator-nodes` command. Each subcommand imports what it needs, so that none pays for another."""

from __future__ import annotations

import argparse
import importlib
import json
import logging
import math
import os
import signal
import sys
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from estimator_nodes.errors import EstimatorError

if TYPE_CHECKING:
    from estimator_nodes.localization.settings import LocalizerParameters

_NODES = ("laser_filter", "depth_filter", "localizer", "navigator", "door_coordinator", "monitor", "simulator")
_OPTIONAL = {
    **dict.fromkeys(
        ("rosbags", "matplotlib", "tqdm"), "Install the offline tools: pip install rosbags matplotlib tqdm"
    ),
    "mujoco": "Install the simulator's physics: pip install 'mujoco<4'",
    "pinocchio": "Install Pinocchio with rosdep, or: pip install pin",
    **dict.fromkeys(
        ("rclpy", "tf2_msgs", "nav2_msgs", "bond"), "Source a ROS 2 installation with Nav2's messages, or use ./run."
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise EstimatorError(f"{message}. See `{self.prog} --help`.")


def _not_negative(text: str) -> float:
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of zero or more")


def _localizer_parameters(args: argparse.Namespace) -> LocalizerParameters:
    from estimator_nodes.localization.settings import NODE_NAMES, LocalizerParameters, initial_pose_values
    from estimator_nodes.parameters import with_file, with_values
    from estimator_nodes.perception.settings import DEPTH_TOPIC

    parameters = with_file(LocalizerParameters(), args.params, NODE_NAMES) if args.params else LocalizerParameters()
    names = (
        "filter",
        "random_seed",
        "doors_file",
        "dynamic_map_file",
        "scan_topic",
        "depth_topic",
        "odom_topic",
        "odom_frame_id",
        "base_frame_id",
    )
    values = {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}
    if args.sensors:
        depth_topic = values.get("depth_topic") or parameters.depth_topic or DEPTH_TOPIC
        values["depth_topic"] = "" if args.sensors == "laser" else depth_topic
        if args.sensors == "depth":
            values |= {"scan_topic": "", "extra_scan_topics": []}
    if args.initial_pose:
        values |= initial_pose_values(args.initial_pose)
    return with_values(parameters, values)


def _replay(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.replay import replay

    summary = replay(
        args.bag,
        args.map,
        args.out,
        _localizer_parameters(args),
        start=args.start,
        duration=args.duration,
        truth_path=args.truth,
        report=not args.no_report,
        overwrite=args.force,
    )
    print(json.dumps(summary))
    return 0


def _learn_dynamics(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.learn_dynamics import learn_dynamics

    parameters = _localizer_parameters(args)
    print(json.dumps(learn_dynamics(args.bags, args.poses, args.map, args.out, parameters, args.force)))
    return 0


def _planes(args: argparse.Namespace) -> int:
    from estimator_nodes.parameters import with_file
    from estimator_nodes.perception.depth_image import Intrinsics
    from estimator_nodes.perception.settings import DepthFilterParameters
    from estimator_nodes.tools.planes import load_depth_image, planes_of_image

    parameters = (
        with_file(DepthFilterParameters(), args.params, ("depth_filter",)) if args.params else DepthFilterParameters()
    )
    image = load_depth_image(args.image, Intrinsics(*args.intrinsics), args.depth_scale)
    print(json.dumps(planes_of_image(image, args.out, parameters.depth.fspf, abs(args.seed), args.force)))
    return 0


def _map_info(args: argparse.Namespace) -> int:
    from estimator_nodes.maps.loading import describe, load_map

    print(json.dumps(describe(load_map(args.map))))
    return 0


def _map_vectorize(args: argparse.Namespace) -> int:
    from estimator_nodes.files import refuse_existing
    from estimator_nodes.maps.grid import OccupancyGrid
    from estimator_nodes.maps.loading import describe, load_map
    from estimator_nodes.maps.vector_file import save_vector_map
    from estimator_nodes.maps.vectorize import vectorize

    if args.out.suffix.lower() not in (".txt", ".json"):
        raise EstimatorError(f"{args.out}: a vector map's name ends in .txt or .json.")
    refuse_existing(args.out, args.force)
    grid = load_map(args.map)
    if not isinstance(grid, OccupancyGrid):
        raise EstimatorError(f"{args.map}: is a vector map already. Give a map_server .yaml file.")
    walls = vectorize(grid, args.min_length)
    if not len(walls.segments):
        raise EstimatorError(f"{args.map}: has no straight wall of {args.min_length} m. Lower --min-length.")
    save_vector_map(walls, args.out, args.force)
    print(json.dumps(describe(walls)))
    return 0


def _map_place_door(args: argparse.Namespace) -> int:
    from estimator_nodes.geometry.pose import Pose
    from estimator_nodes.tools.place_door import place_door

    door = (args.name, args.model, Pose(*args.near), args.mirrored)
    print(json.dumps(place_door(args.bag, args.map, args.doors, *door, _localizer_parameters(args))))
    return 0


def _map_graph(args: argparse.Namespace) -> int:
    from estimator_nodes.files import refuse_existing
    from estimator_nodes.maps.derive_graph import derive_graph
    from estimator_nodes.maps.doors_file import load_doors
    from estimator_nodes.maps.graph_file import save_graph
    from estimator_nodes.maps.grid import UnusableMap
    from estimator_nodes.maps.loading import as_grid, load_map

    if args.out.suffix.lower() not in (".yaml", ".yml") or args.out.resolve() == args.map.resolve():
        raise EstimatorError(f"{args.out}: a graph's name ends in .yaml, and is not the map's.")
    refuse_existing(args.out, args.force)
    try:
        graph = derive_graph(as_grid(load_map(args.map)), args.width, load_doors(args.doors) if args.doors else [])
    except UnusableMap as error:
        raise EstimatorError(f"{args.map}: {error}") from None
    save_graph(graph, args.out, args.force)
    doors = sorted({edge.door for edge in graph.edges} - {""})
    print(json.dumps({"vertices": len(graph.vertices), "edges": len(graph.edges), "doors": doors}))
    return 0


def _trials(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.trials import run_trials

    if args.count < 1 or args.seed < 0:
        raise EstimatorError("--count must be 1 or more, and --seed 0 or more.")
    if args.kind == "door":
        from estimator_nodes.simulation.door_trials import door_trial

        trial = partial(door_trial, args.seed, pose_from=args.pose_from)
    else:
        from estimator_nodes.simulation.navigation_trials import navigation_trial

        trial = partial(navigation_trial, args.seed)
    print(json.dumps(run_trials(trial, args.count)))
    return 0


def _demo(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.demo import demo

    return 0 if demo(args.out or Path("out", time.strftime("demo-%Y%m%d-%H%M%S")), args.seed, args.force) else 1


def _node(args: argparse.Namespace) -> int:
    return int(importlib.import_module(f"estimator_nodes.nodes.{args.name}").main([args.name, *args.ros_arguments]))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="estimator-nodes", description="Localization for indoor robots.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    force = _Parser(add_help=False)
    force.add_argument("--force", action="store_true", help="replace the results of an earlier run")

    demo = commands.add_parser("demo", parents=[force], help="run real nodes against the simulator, and write a report")
    demo.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in out/")
    demo.add_argument("--seed", type=int, default=0)
    demo.set_defaults(act=_demo)

    bag = _Parser(add_help=False)
    bag.add_argument("bag", type=Path, help="a ROS 2 bag's folder, or a ROS 1 .bag file")
    recording = _Parser(add_help=False)
    recording.add_argument("--map", type=Path, required=True, help="a map_server .yaml file, or a vector map")
    recording.add_argument(
        "--initial-pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="metres and radians; default: anywhere"
    )
    recording.add_argument("--params", type=Path, metavar="FILE", help="the node's parameter file")
    recording.add_argument("--seed", type=int, dest="random_seed", metavar="N")
    recording.add_argument("--sensors", choices=("laser", "depth", "both"), help="default: as the parameters say")
    recording.add_argument("--scan-topic", metavar="TOPIC")
    recording.add_argument("--depth-topic", metavar="TOPIC", help="use this depth image too")
    recording.add_argument("--odom-topic", metavar="TOPIC", help="take odometry from this topic and not from tf")
    recording.add_argument("--odom-frame", dest="odom_frame_id", metavar="FRAME")
    recording.add_argument("--base-frame", dest="base_frame_id", metavar="FRAME")

    replay = commands.add_parser("replay", parents=[bag, recording, force], help="localize a recording")
    replay.add_argument("--out", type=Path, required=True, metavar="DIR")
    replay.add_argument("--filter", help="auto (default), cgr, mcl, dml, door or dynamic")
    replay.add_argument("--doors", dest="doors_file", metavar="FILE")
    replay.add_argument("--dynamic-map", dest="dynamic_map_file", metavar="FILE", help="from learn-dynamics")
    replay.add_argument("--start", type=_not_negative, default=0.0, metavar="S", help="seconds after the first scan")
    replay.add_argument("--duration", type=_not_negative, default=math.inf, metavar="S")
    replay.add_argument("--truth", type=Path, metavar="FILE.tum", help="reference poses, to report the error")
    replay.add_argument("--no-report", action="store_true", help="write no report.html")
    replay.set_defaults(act=_replay)

    learn = commands.add_parser("learn-dynamics", parents=[recording, force], help="learn what moves, from recordings")
    learn.add_argument("bags", type=Path, nargs="+", metavar="BAG", help="sessions from different times")
    learn.add_argument(
        "--poses", type=Path, nargs="+", default=[], metavar="FILE.tum", help="one for each bag; default: localize"
    )
    learn.add_argument("--out", type=Path, required=True, metavar="FILE.yaml")
    learn.set_defaults(act=_learn_dynamics)

    planes = commands.add_parser("planes", parents=[force], help="find the planes in one depth image, and draw them")
    planes.add_argument("image", type=Path, help="a 16-bit PNG or PGM, or a float TIFF")
    planes.add_argument("--intrinsics", type=float, nargs=4, required=True, metavar=("FX", "FY", "CX", "CY"))
    planes.add_argument("--depth-scale", type=float, required=True, metavar="UNITS_PER_METRE")
    planes.add_argument("--out", type=Path, required=True, metavar="DIR")
    planes.add_argument("--params", type=Path, metavar="FILE", help="depth_filter's parameter file")
    planes.add_argument("--seed", type=int, default=0)
    planes.set_defaults(act=_planes)

    maps = commands.add_parser("map", help="inspect, convert or add to a map").add_subparsers(
        required=True, metavar="ACTION"
    )
    info = maps.add_parser("info", help="print a map's size and contents as JSON")
    info.add_argument("map", type=Path)
    info.set_defaults(act=_map_info)
    vectorize = maps.add_parser("vectorize", parents=[force], help="turn a grid into line segments")
    vectorize.add_argument("map", type=Path)
    vectorize.add_argument("--out", type=Path, required=True, metavar="FILE", help="a .txt or .json file")
    vectorize.add_argument("--min-length", type=_not_negative, default=0.2, metavar="M", help="default: %(default)s")
    vectorize.set_defaults(act=_map_vectorize)
    graph = maps.add_parser("graph", parents=[force], help="derive a navigation graph from a map")
    graph.add_argument("map", type=Path)
    graph.add_argument("--out", type=Path, required=True, metavar="FILE.yaml")
    graph.add_argument("--width", type=_not_negative, default=0.7, metavar="M", help="least; default: %(default)s")
    graph.add_argument("--doors", type=Path, metavar="FILE", help="lead door edges through these")
    graph.set_defaults(act=_map_graph)
    place = maps.add_parser(
        "place-door", parents=[bag, recording], help="fit a door's hinge from a recording, and add it"
    )
    place.add_argument("--doors", type=Path, required=True, metavar="FILE", help="the doors file to add it to")
    place.add_argument("--name", required=True)
    place.add_argument("--model", help="default: the file's only model")
    place.add_argument(
        "--near", type=float, nargs=3, required=True, metavar=("X", "Y", "YAW"), help="the hinge, roughly"
    )
    place.add_argument("--mirrored", action="store_true", help="the leaf opens clockwise")
    place.set_defaults(act=_map_place_door)

    trials = commands.add_parser("trials", help="run closed-loop trials in simulation")
    trials.add_argument("kind", choices=("navigation", "door"))
    trials.add_argument("--count", type=int, default=20, metavar="N")
    trials.add_argument("--seed", type=int, default=0, metavar="S")
    trials.add_argument("--pose-from", choices=("auto", "mcl"), default="auto", help="for door trials")
    trials.set_defaults(act=_trials)

    node = commands.add_parser("node", help="start one node")
    node.add_argument("name", choices=_NODES)
    node.add_argument("ros_arguments", nargs=argparse.REMAINDER, metavar="--ros-args ...")
    node.set_defaults(act=_node)
    return parser


def main(words: list[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and idle BLAS threads spin
    logging.basicConfig(format="warning: %(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch files and child processes go too
    try:
        args = _parser().parse_args(words)
        return int(args.act(args))
    except EstimatorError as error:
        print(f"error: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _OPTIONAL:
            raise
        print(f"error: {package} is missing. {_OPTIONAL[package]}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 2


if __name__ == "__main__":
    sys.exit(main())
