"""Commands that start ROS nodes."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

from estimator_nodes.nodes import entry
from estimator_nodes.tools.commands.options import FORCE, Commands


def add(commands: Commands) -> None:
    demo = commands.add_parser("demo", parents=[FORCE], help="run real nodes against the simulator, and write a report")
    demo.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in out/")
    demo.add_argument("--seed", type=int, default=0)
    demo.set_defaults(act=_demo)

    node = commands.add_parser("node", help="start one node")
    node.add_argument("name", choices=entry.NODES)
    node.add_argument("ros_arguments", nargs=argparse.REMAINDER, metavar="--ros-args ...")
    node.set_defaults(act=_node)


def _demo(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.demo import demo

    return 0 if demo(args.out or Path("out", time.strftime("demo-%Y%m%d-%H%M%S")), args.seed, args.force) else 1


def _node(args: argparse.Namespace) -> int:
    return entry.run(args.name, [args.name, *args.ros_arguments])
