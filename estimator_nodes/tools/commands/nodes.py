"""Commands that start ROS nodes."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

from estimator_nodes.nodes import entry
from estimator_nodes.tools.commands.options import FORCE, Commands

_SITE_FILES = ("map", "graph", "docks", "missions")


def add(commands: Commands) -> None:
    demo = commands.add_parser("demo", parents=[FORCE], help="run real nodes against the simulator, and write a report")
    demo.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in out/")
    demo.add_argument("--seed", type=int, default=0)
    demo.set_defaults(act=_demo)

    sim = commands.add_parser("sim", help="a simulated robot with all nodes, and the console in your browser")
    for name in _SITE_FILES:
        sim.add_argument(f"--{name}", type=Path, metavar="FILE")
    sim.add_argument("--params", type=Path, metavar="FILE", help="your robot's parameter file, or Nav2's")
    sim.add_argument(
        "--site", type=Path, metavar="DIR", help="for the journal and the files not given; default: in out/"
    )
    sim.add_argument("--port", type=int, default=8787, metavar="N", help="0: any; default: %(default)s")
    sim.add_argument("--time-scale", type=float, default=1.0, metavar="TIMES", help="of real time, at most")
    sim.set_defaults(act=_sim)

    launch = commands.add_parser("launch", help="start what a launch file starts, where there is no ros2")
    launch.add_argument("name", help="localization, navigation, robot or simulation")
    launch.add_argument("arguments", nargs="*", metavar="ARG:=VALUE")
    launch.set_defaults(act=_launch)

    node = commands.add_parser("node", help="start one node")
    node.add_argument("name", choices=entry.NODES)
    node.add_argument("ros_arguments", nargs=argparse.REMAINDER, metavar="--ros-args ...")
    node.set_defaults(act=_node)


def _demo(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.demo import demo

    return 0 if demo(args.out or Path("out", time.strftime("demo-%Y%m%d-%H%M%S")), args.seed, args.force) else 1


def _sim(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.launch import sim

    return sim({name: getattr(args, name) for name in _SITE_FILES}, args.params, args.site, args.port, args.time_scale)


def _launch(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.launch import launch

    return launch(args.name, args.arguments)


def _node(args: argparse.Namespace) -> int:
    return entry.run(args.name, [args.name, *args.ros_arguments])
