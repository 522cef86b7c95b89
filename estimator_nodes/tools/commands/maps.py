"""Commands that inspect and convert maps."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.commands.options import FORCE, Commands, not_negative


def add_map_actions(maps: Commands) -> None:
    info = maps.add_parser("info", help="print a map's size and contents as JSON")
    info.add_argument("map", type=Path)
    info.set_defaults(act=_map_info)
    vectorize = maps.add_parser("vectorize", parents=[FORCE], help="turn a grid into line segments")
    vectorize.add_argument("map", type=Path)
    vectorize.add_argument("--out", type=Path, required=True, metavar="FILE", help="a .txt or .json file")
    vectorize.add_argument("--min-length", type=not_negative, default=0.2, metavar="M", help="default: %(default)s")
    vectorize.set_defaults(act=_map_vectorize)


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
