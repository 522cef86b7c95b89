"""The command that runs closed-loop trials."""

from __future__ import annotations

import argparse
import json

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.commands import doors, navigation
from estimator_nodes.tools.commands.options import FORCE, Commands


def add(commands: Commands) -> None:
    trials = commands.add_parser("trials", parents=[FORCE], help="run closed-loop trials in simulation")
    trials.add_argument("kind", choices=("navigation", "door", "dock"))
    trials.add_argument("--count", type=int, default=20, metavar="N")
    trials.add_argument("--seed", type=int, default=0, metavar="S")
    navigation.add_trial_options(trials)
    doors.add_trial_options(trials)
    trials.set_defaults(act=_trials)


def _trials(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.trials import run_trials

    if args.count < 1 or args.seed < 0:
        raise EstimatorError("--count must be 1 or more, and --seed 0 or more.")
    if (args.map or args.graph or args.out or (args.params and args.kind == "door")) and args.kind != "navigation":
        raise EstimatorError("--map, --graph and --out are for navigation trials only, and --params not for doors.")
    trial = {"door": doors.trial, "navigation": navigation.trial, "dock": navigation.dock_trial}[args.kind](args)
    print(json.dumps(run_trials(trial, args.count, args.out, args.force)))
    return 0
