"""Where each node's executable begins: before the slow imports, which Ctrl-C or a missing package may end."""

from __future__ import annotations

import ctypes
import importlib
import os
import signal
import sys
from functools import partial

from estimator_nodes.nodes.bringup.hints import LAUNCHER

NODES: tuple[str, ...] = (
    "laser_filter",
    "depth_filter",
    "localizer",
    "navigator",
    "door_coordinator",
    "monitor",
    "simulator",
)
NODES += ("mission_executor", "console")
_PR_SET_PDEATHSIG = 1
_SOURCE_ROS = "Source a ROS 2 installation with Nav2's messages, or use ./run."
CURES = {
    "aiohttp": "Install the console's server with rosdep, or: pip install aiohttp",
    "mujoco": "Install the simulator's physics: pip install 'mujoco<4'",
    "pinocchio": "Install Pinocchio with rosdep, or: pip install pin",
    **dict.fromkeys(("rclpy", "tf2_msgs", "nav2_msgs", "bond"), _SOURCE_ROS),
}


def end_with_parent() -> None:
    """Have Linux send us SIGTERM when the process that started us ends, even if it is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def run(name: str, arguments: list[str] | None = None) -> int:
    """Run a node, and return its exit status."""
    for number in (signal.SIGINT, signal.SIGTERM):  # nothing needs putting away until the node takes these over
        signal.signal(number, lambda *_: os._exit(0))
    if sys.platform == "linux":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # see preflight.holding_ctrl_c
    if launcher := os.environ.get(LAUNCHER):  # no navigator must be left driving
        end_with_parent()
        if sys.platform == "linux" and not os.path.exists(f"/proc/{launcher}"):
            return 0
    try:
        return int(importlib.import_module(f"estimator_nodes.nodes.{name}").main(arguments))
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in CURES and not package.endswith(("_msgs", "_srvs", "_interfaces")):
            raise
        print(f"error: {package} is missing. {CURES.get(package, _SOURCE_ROS)}", file=sys.stderr)
        return 2


console = partial(run, "console")
depth_filter = partial(run, "depth_filter")
door_coordinator = partial(run, "door_coordinator")
laser_filter = partial(run, "laser_filter")
localizer = partial(run, "localizer")
mission_executor = partial(run, "mission_executor")
monitor = partial(run, "monitor")
navigator = partial(run, "navigator")
simulator = partial(run, "simulator")
