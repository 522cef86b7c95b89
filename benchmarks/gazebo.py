"""The unchanged nodes on a robot in Gazebo Harmonic. The logs and a picture of each failed goal go to --out.

The robot is an SDF model with a lidar and Gazebo's DiffDrive on /cmd_vel and /odom.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from gazebo_transport import Transport


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add, pose = parser.add_argument, {"type": float, "nargs": 3, "metavar": ("X", "Y", "YAW")}
    add("--gazebo", type=Path, required=True, metavar="PREFIX", help="where gz-sim8 is installed")
    for name in ("robot", "world", "map", "out"):
        add(f"--{name}", type=Path, required=True)
    add("--params", type=Path, help="for the nodes, such as Nav2's own file")
    add("--resources", type=Path, nargs="*", default=[], metavar="FOLDER", help="where Gazebo finds models and meshes")
    add("--start", default=(0.0, 0.0, 0.0), help="in the world", **pose)
    add("--initial-pose", help="the same place on the map; default: the same numbers", **pose)
    add("--camera", action="store_true", help="use the robot's depth camera too")
    add("--goals", type=int, default=30)
    add("--seed", type=int, default=0)
    add("--speed", type=float, default=1.0, help="times real time, at most")
    given = parser.parse_args()
    if given.goals < 1 or given.seed < 0 or not given.speed > 0:
        parser.error("--goals must be 1 or more, --seed 0 or more, and --speed above 0.")
    if given.out.exists():
        parser.error(f"{given.out} exists. Name a new folder.")
    transport = Transport(given.gazebo)
    given.out.mkdir(parents=True)

    from gazebo_errands import run  # only after the transport

    print(json.dumps(run(given, transport)))


if __name__ == "__main__":
    main()
