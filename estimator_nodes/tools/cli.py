"""The `estimator-nodes` command: it gathers the subcommands, and turns a refusal into one message."""

from __future__ import annotations

import argparse
import logging
import os
import signal
import sys
from importlib.metadata import version
from typing import NoReturn

from estimator_nodes.errors import OUT_OF_MEMORY, EstimatorError
from estimator_nodes.output_files import explain, protecting_inputs
from estimator_nodes.tools.commands import doors, maps, navigation, nodes, planes, replay, site, trials

_TOOLS = ("rosbags", "matplotlib", "plotly", "tqdm")
_OPTIONAL = {
    **dict.fromkeys(_TOOLS, f"Install the offline tools: pip install {' '.join(_TOOLS)}"),
    "mujoco": "Install the simulator's physics: pip install 'mujoco<4'",
    "pinocchio": "Install Pinocchio with rosdep, or: pip install pin",
    **dict.fromkeys(
        ("rclpy", "tf2_msgs", "nav2_msgs", "bond"), "Source a ROS 2 installation with Nav2's messages, or use ./run."
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise EstimatorError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="estimator-nodes", description="Localization, navigation and doors for indoor robots.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('estimator_nodes')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (nodes, replay, site, planes, trials):
        module.add(commands)
    actions = commands.add_parser("map", help="make, update, inspect or convert a map")
    map_actions = actions.add_subparsers(required=True, metavar="ACTION")
    for module in (maps, navigation, doors):
        module.add_map_actions(map_actions)
    return parser


def main(words: list[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and idle BLAS threads spin
    logging.basicConfig(format="warning: %(message)s")
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that scratch files and child processes go too
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, signal.default_int_handler)
    try:
        args = _parser().parse_args(words)
        with protecting_inputs():
            return int(args.act(args))
    except EstimatorError as error:
        print(f"error: {error}", file=sys.stderr)
    except MemoryError:
        print(f"error: {OUT_OF_MEMORY}", file=sys.stderr)
    except OSError as error:
        print(f"error: {explain(error)}", file=sys.stderr)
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
