"""Commands that localize recordings."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path

from estimator_nodes.tools.commands.options import BAG, FORCE, RECORDING, Commands, localizer_parameters, not_negative


def add(commands: Commands) -> None:
    replay = commands.add_parser("replay", parents=[BAG, RECORDING, FORCE], help="localize a recording")
    replay.add_argument("--out", type=Path, required=True, metavar="DIR")
    replay.add_argument("--filter", help="auto (default), cgr, mcl, dml, door or dynamic")
    replay.add_argument("--doors", dest="doors_file", metavar="FILE")
    replay.add_argument("--dynamic-map", dest="dynamic_map_file", metavar="FILE", help="from learn-dynamics")
    replay.add_argument("--start", type=not_negative, default=0.0, metavar="S", help="seconds after the first scan")
    replay.add_argument("--duration", type=not_negative, default=math.inf, metavar="S")
    replay.add_argument("--truth", type=Path, metavar="FILE.tum", help="reference poses, to report the error")
    replay.add_argument("--no-report", action="store_true", help="write no report.html")
    replay.add_argument(
        "--out-bag",
        nargs="?",
        const="",
        metavar="PATH",
        help="also record map, scans, tf and poses: as FILE.mcap, a bag's folder, or by default DIR/replay.mcap",
    )
    replay.set_defaults(act=_replay)

    compare = commands.add_parser("compare", parents=[FORCE], help="set the results of replays side by side")
    compare.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="each is set against the first")
    compare.add_argument("--out", type=Path, required=True, metavar="FILE.html")
    compare.set_defaults(act=_compare)

    calibrate = commands.add_parser(
        "calibrate", parents=[BAG, RECORDING, FORCE], help="measure mount, clock and wheels"
    )
    calibrate.add_argument("--out", type=Path, required=True, metavar="FILE.yaml", help="and a picture beside it")
    calibrate.set_defaults(act=_calibrate)

    learn = commands.add_parser("learn-dynamics", parents=[RECORDING, FORCE], help="learn what moves, from recordings")
    learn.add_argument("bags", type=Path, nargs="+", metavar="BAG", help="sessions from different times")
    learn.add_argument(
        "--poses", type=Path, nargs="+", default=[], metavar="FILE.tum", help="one for each bag; default: localize"
    )
    learn.add_argument("--out", type=Path, required=True, metavar="FILE.yaml")
    learn.set_defaults(act=_learn_dynamics)


def _replay(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.replay import replay

    summary = replay(
        args.bag,
        args.map,
        args.out,
        localizer_parameters(args),
        start=args.start,
        duration=args.duration,
        truth_path=args.truth,
        report=not args.no_report,
        overwrite=args.force,
        out_bag=None if args.out_bag is None else Path(args.out_bag or args.out / "replay.mcap"),
    )
    print(json.dumps(summary))
    return 0


def _compare(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.compare import compare

    print(json.dumps(compare(args.folders, args.out, args.force)))
    return 0


def _calibrate(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.calibrate import calibrate

    print(json.dumps(calibrate(args.bag, args.map, args.out, localizer_parameters(args), args.force)))
    return 0


def _learn_dynamics(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.learn_dynamics import learn_dynamics

    parameters = localizer_parameters(args)
    print(json.dumps(learn_dynamics(args.bags, args.poses, args.map, args.out, parameters, args.force)))
    return 0
