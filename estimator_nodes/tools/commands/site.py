"""Commands for a robot that works all day: checking its site, and summing up its day."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.commands.options import FORCE, Commands

_PARAMETERS = {"docks": "dock_database", **{name: f"{name}_file" for name in ("map", "graph", "doors", "missions")}}


def add(commands: Commands) -> None:
    check = commands.add_parser("check", help="list what is wrong with a site's files for this robot")
    for name in (*_PARAMETERS, "params"):
        check.add_argument(f"--{name}", type=Path, metavar="FILE")
    check.set_defaults(act=_check)

    synopsis = commands.add_parser("synopsis", parents=[FORCE], help="write a page on one day of a journal")
    synopsis.add_argument("journal", type=Path)
    synopsis.add_argument("--day", metavar="YYYY-MM-DD", help="or today, or yesterday; default: the journal's last")
    synopsis.add_argument("--out", type=Path, required=True, metavar="FILE.html")
    synopsis.add_argument("--mail", action="store_true", help="also send it, by the navigator's email parameters")
    synopsis.add_argument("--params", type=Path, metavar="FILE")
    synopsis.set_defaults(act=_synopsis)


def _check(args: argparse.Namespace) -> int:
    from estimator_nodes.nodes.bringup import plan, preflight

    values = {name: str(path) for option, name in _PARAMETERS.items() if (path := getattr(args, option))}
    if not (values or args.params):
        raise EstimatorError("there is nothing to check. Give --map, --graph or --params.")
    plans = plan.robot(values, args.params, arm=False, namespace=plan.namespace_in(args.params))
    problems = preflight.site_problems(plans)
    unchecked = " With no map, walls were not checked." * (not plans[0].parameters.get("map_file"))
    print(*problems, f"{len(problems) or 'No'} problem{'s' * (len(problems) != 1)}.{unchecked}", sep="\n")
    return int(bool(problems))


def _synopsis(args: argparse.Namespace) -> int:
    from estimator_nodes.navigation.settings import NavigatorParameters
    from estimator_nodes.nodes.bringup.plan import namespace_in
    from estimator_nodes.parameter_file import ParameterFile
    from estimator_nodes.parameters import with_known
    from estimator_nodes.tools.synopsis import synopsis

    values: Any = ParameterFile(args.params, namespace_in(args.params)).values("navigator") if args.params else {}
    mail = with_known(NavigatorParameters(), values, args.params).email if args.mail else None
    print(json.dumps(synopsis(args.journal, args.day, args.out, args.force, mail)))
    return 0
