"""Commands for doors: their file and trials."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.commands.options import BAG, FORCE, RECORDING, Commands, localizer_parameters


def add_map_actions(maps: Commands) -> None:
    place = maps.add_parser(
        "place-door", parents=[BAG, RECORDING], help="fit a door's hinge from a recording, and add it"
    )
    place.add_argument("--doors", type=Path, required=True, metavar="FILE", help="the doors file to add it to")
    place.add_argument("--name", required=True)
    place.add_argument("--model", help="default: the file's only model")
    place.add_argument(
        "--near", type=float, nargs=3, required=True, metavar=("X", "Y", "YAW"), help="the hinge, roughly"
    )
    place.add_argument("--mirrored", action="store_true", help="the leaf opens clockwise")
    place.set_defaults(act=_map_place_door)

    learn = maps.add_parser("learn-doors", parents=[RECORDING, FORCE], help="find hinged doors in recordings")
    learn.add_argument("bags", type=Path, nargs="+", metavar="BAG", help="drives that show each door in two positions")
    learn.add_argument(
        "--poses", type=Path, nargs="+", default=[], metavar="FILE.tum", help="one for each bag; default: localize"
    )
    learn.add_argument("--out", type=Path, required=True, metavar="FILE.yaml", help="and a picture beside it")
    unseen = "of the lever's middle, where no camera shows it; default: %(default)s"
    learn.add_argument("--handle-height", type=float, default=1.0, metavar="M", help=unseen)
    learn.add_argument("--handle-from-edge", type=float, default=0.12, metavar="M", help=unseen)
    learn.set_defaults(act=_map_learn_doors)


def _map_learn_doors(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.learn_doors import learn_doors

    files, handle = (args.bags, args.poses, args.map, args.out), (args.handle_from_edge, args.handle_height)
    print(json.dumps(learn_doors(*files, localizer_parameters(args), handle, args.sensors != "laser", args.force)))
    return 0


def _map_place_door(args: argparse.Namespace) -> int:
    from estimator_nodes.geometry.pose import Pose
    from estimator_nodes.tools.place_door import place_door

    door = (args.name, args.model, Pose(*args.near), args.mirrored)
    print(json.dumps(place_door(args.bag, args.map, args.doors, *door, localizer_parameters(args))))
    return 0


def add_trial_options(trials: argparse.ArgumentParser) -> None:
    trials.add_argument("--pose-from", choices=("auto", "mcl"), default="auto", help="for door trials")
    trials.add_argument("--swing", choices=("push", "pull"), default="push", help="for door trials; default: push")
    trials.add_argument("--arm", choices=("own", "tiago", "panda", "ur5"), default="own", help="default: own")
    feedback, faults = ("torque", "current", "wrench", "none"), ("none", "locked", "blocked", "handle")
    trials.add_argument("--feedback", choices=feedback, default="torque", help="of the arm's force; default: torque")
    trials.add_argument(
        "--fault", choices=faults, default="none", help="of the door, or its handle's place in the file"
    )
    trials.add_argument("--arm-delay", type=float, default=0.0, metavar="S", help="added to the arm's own; default: 0")


def trial(args: argparse.Namespace) -> Callable[[int], Any]:
    from estimator_nodes.evaluation.door_trials import Conditions, door_trial
    from estimator_nodes.simulation.arms import manipulator

    manipulator(args.arm)  # refuses here, and not in each worker
    if not 0 <= args.arm_delay <= 0.5:
        raise EstimatorError("--arm-delay must be from 0 to 0.5 s.")
    conditions = Conditions(args.feedback, args.arm_delay, args.fault, args.pose_from)
    return partial(door_trial, args.seed, swing=args.swing, arm=args.arm, conditions=conditions)
