"""Options that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from estimator_nodes.localization.settings import LocalizerParameters

Commands: TypeAlias = "argparse._SubParsersAction"

FORCE = argparse.ArgumentParser(add_help=False)
FORCE.add_argument("--force", action="store_true", help="replace the results of an earlier run")
BAG = argparse.ArgumentParser(add_help=False)
BAG.add_argument("bag", type=Path, help="a ROS 2 bag's folder, or a ROS 1 .bag file")
ROBOT = argparse.ArgumentParser(add_help=False)
ROBOT.add_argument("--params", type=Path, metavar="FILE", help="the node's parameter file")
ROBOT.add_argument("--seed", type=int, dest="random_seed", metavar="N")
ROBOT.add_argument("--sensors", choices=("laser", "depth", "both"), help="default: as the parameters say")
ROBOT.add_argument("--scan-topic", metavar="TOPIC")
ROBOT.add_argument("--cloud-topic", metavar="TOPIC", help="use this PointCloud2 too, or alone if there is no laser")
ROBOT.add_argument(
    "--mount", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="the laser on the base; default: from tf"
)
ROBOT.add_argument("--depth-topic", metavar="TOPIC", help="use this depth image too")
ROBOT.add_argument("--odom-topic", metavar="TOPIC", help="take odometry from this topic and not from tf")
ROBOT.add_argument("--odom-frame", dest="odom_frame_id", metavar="FRAME")
ROBOT.add_argument("--base-frame", dest="base_frame_id", metavar="FRAME")
RECORDING = argparse.ArgumentParser(add_help=False, parents=[ROBOT])
RECORDING.add_argument("--map", type=Path, required=True, help="a map_server .yaml file, or a vector map")
RECORDING.add_argument(
    "--initial-pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="metres and radians; default: anywhere"
)


def not_negative(text: str) -> float:
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of zero or more")


def localizer_parameters(args: argparse.Namespace) -> LocalizerParameters:
    from estimator_nodes.localization.settings import LocalizerParameters, initial_pose_values
    from estimator_nodes.parameters import with_values
    from estimator_nodes.perception.settings import DepthFilterParameters

    parameters, camera = LocalizerParameters(), DepthFilterParameters()
    if args.params:
        from estimator_nodes.nodes.bringup.plan import offline

        nodes = offline(args.params)
        parameters, camera = nodes["localizer"], nodes["depth_filter"]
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
        depth_topic = values.get("depth_topic") or parameters.depth_topic or camera.depth_topic
        values["depth_info_topic"] = camera.depth_info_topic * (args.sensors != "laser")
        values["depth_topic"] = "" if args.sensors == "laser" else depth_topic
        if args.sensors == "depth":
            values |= {"scan_topic": "", "extra_scan_topics": []}
    if args.scan_topic and values["scan_topic"]:  # a name with no slash would be the default, which takes every laser
        values["scan_topic"] = "/" + args.scan_topic.lstrip("/")
    if args.cloud_topic:
        values["cloud_topics"] = [args.cloud_topic]
    if args.mount:
        values |= {
            "laser_mount_given": True,
            **{f"laser_mount_{axis}": value for axis, value in zip(("x", "y", "yaw"), args.mount, strict=True)},
        }
    if getattr(args, "initial_pose", None):
        values |= initial_pose_values(args.initial_pose)
    return with_values(parameters, values)
