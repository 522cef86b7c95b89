"""Commands for navigation: graphs and trials."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.tools.commands.options import FORCE, Commands, not_negative


def add_map_actions(maps: Commands) -> None:
    graph = maps.add_parser("graph", parents=[FORCE], help="derive a navigation graph from a map")
    graph.add_argument("map", type=Path)
    graph.add_argument("--out", type=Path, required=True, metavar="FILE.yaml")
    graph.add_argument("--width", type=not_negative, default=0.7, metavar="M", help="least; default: %(default)s")
    graph.add_argument("--doors", type=Path, metavar="FILE", help="lead door edges through these")
    graph.set_defaults(act=_map_graph)


def _map_graph(args: argparse.Namespace) -> int:
    from estimator_nodes.files import refuse_existing
    from estimator_nodes.maps.derive_graph import derive_graph
    from estimator_nodes.maps.doors_file import load_doors
    from estimator_nodes.maps.graph_file import save_graph
    from estimator_nodes.maps.grid import UnusableMap
    from estimator_nodes.maps.legible import legible
    from estimator_nodes.maps.loading import as_grid, load_map

    if args.out.suffix.lower() not in (".yaml", ".yml") or args.out.resolve() == args.map.resolve():
        raise EstimatorError(f"{args.out}: a graph's name ends in .yaml, and is not the map's.")
    refuse_existing(args.out, args.force)
    try:
        grid = legible(as_grid(load_map(args.map)))
        graph = derive_graph(grid, args.width, load_doors(args.doors) if args.doors else [])
    except UnusableMap as error:
        raise EstimatorError(f"{args.map}: {error}") from None
    save_graph(graph, args.out, args.force)
    doors = sorted({edge.door for edge in graph.edges} - {""})
    print(json.dumps({"vertices": len(graph.vertices), "edges": len(graph.edges), "doors": doors}))
    return 0


def add_trial_options(trials: argparse.ArgumentParser) -> None:
    trials.add_argument("--map", type=Path, help="for navigation trials; default: the office, with its written graph")
    trials.add_argument("--params", type=Path, metavar="FILE", help="the navigator's parameters, for navigation trials")


def trial(args: argparse.Namespace) -> Callable[[int], Any]:
    from estimator_nodes.navigation.settings import NavigatorParameters
    from estimator_nodes.parameters import declarations, with_file
    from estimator_nodes.simulation.map_trials import map_trial, site_of
    from estimator_nodes.simulation.navigation_trials import navigation_trial

    given = with_file(NavigatorParameters(), args.params, ("navigator",)) if args.params else NavigatorParameters()
    values = {name: value for name, declared, value in declarations(given) if value != declared.default}
    if args.map:
        site_of(args.map)  # a bad map is refused here, once
        return partial(map_trial, args.map, args.seed, values=values)
    return partial(navigation_trial, args.seed, values=values)
