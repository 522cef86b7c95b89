"""Commands that make, inspect and convert maps."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.commands.options import (
    BAG,
    FORCE,
    RECORDING,
    ROBOT,
    Commands,
    localizer_parameters,
    not_negative,
)


def add_map_actions(maps: Commands) -> None:
    build = maps.add_parser("build", parents=[BAG, ROBOT, FORCE], help="make a map from a recording")
    build.add_argument("--out", type=Path, required=True, metavar="DIR")
    build.add_argument("--resolution", type=not_negative, default=0.05, metavar="M", help="default: %(default)s")
    build.set_defaults(act=_map_build)
    update = maps.add_parser("update", parents=[RECORDING, FORCE], help="bring a map up to date, in the same frame")
    update.add_argument("bags", type=Path, nargs="+", metavar="BAG", help="from the oldest to the newest")
    update.add_argument("--out", type=Path, required=True, metavar="DIR")
    update.add_argument("--doors", dest="doors_file", metavar="FILE", help="leave the map as it is where these swing")
    update.add_argument("--dynamic-map", dest="dynamic_map_file", metavar="FILE", help="carry it over to the new map")
    update.add_argument(
        "--erase", nargs="+", default=[], metavar="N", help="kept walls, by the report's numbers, or all"
    )
    update.set_defaults(act=_map_update)
    info = maps.add_parser("info", help="print a map's size and contents as JSON")
    info.add_argument("map", type=Path)
    info.set_defaults(act=_map_info)
    vectorize = maps.add_parser("vectorize", parents=[FORCE], help="turn a grid into line segments")
    vectorize.add_argument("map", type=Path)
    vectorize.add_argument("--out", type=Path, required=True, metavar="FILE", help="a .txt or .json file")
    vectorize.add_argument("--min-length", type=not_negative, default=0.2, metavar="M", help="default: %(default)s")
    vectorize.set_defaults(act=_map_vectorize)


def _map_build(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.make_map import build_map

    print(json.dumps(build_map(args.bag, args.out, localizer_parameters(args), args.resolution, args.force)))
    return 0


def _map_update(args: argparse.Namespace) -> int:
    from estimator_nodes.tools.make_map import update_map

    if args.erase != ["all"] and not all(word.isdecimal() for word in args.erase):
        raise EstimatorError("--erase takes the numbers that the report gives to kept walls, or the word all.")
    erase = None if args.erase == ["all"] else [int(word[:9]) for word in args.erase]
    print(json.dumps(update_map(args.bags, args.map, args.out, localizer_parameters(args), erase, args.force)))
    return 0


def _map_info(args: argparse.Namespace) -> int:
    from estimator_nodes.maps.loading import describe, load_map

    print(json.dumps(describe(load_map(args.map))))
    return 0


def _map_vectorize(args: argparse.Namespace) -> int:
    from estimator_nodes.maps.grid import OccupancyGrid
    from estimator_nodes.maps.loading import describe, load_map
    from estimator_nodes.maps.vector_file import save_vector_map
    from estimator_nodes.maps.vectorize import vectorize
    from estimator_nodes.output_files import refuse_existing

    if args.out.suffix.lower() not in (".txt", ".json"):
        raise EstimatorError(f"{args.out}: a vector map's name ends in .txt or .json.")
    refuse_existing(args.out, args.force)
    grid = load_map(args.map)
    if not isinstance(grid, OccupancyGrid):
        raise EstimatorError(f"{args.map}: is a vector map already. Give a map_server .yaml file.")
    walls = vectorize(grid, args.min_length)
    if not len(walls.segments):
        raise EstimatorError(f"{args.map}: has no straight wall of {args.min_length} m. Lower --min-length.")
    save_vector_map(walls, args.out, args.force)
    print(json.dumps(describe(walls)))
    return 0
