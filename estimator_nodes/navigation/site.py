"""All that the navigator works out from a floor's map before it can drive there. That can take seconds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.derive_graph import derive_graph
from estimator_nodes.maps.docks import Dock, load_docks
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.maps.grid import OccupancyGrid, UnusableMap
from estimator_nodes.maps.grid_file import load_grid
from estimator_nodes.maps.zones import with_zones
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.planners.any_angle_planner import AnyAnglePlanner
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.navigation.settings import NavigatorParameters


class Site(NamedTuple):
    floors: dict[str, Graph]
    static: StaticLayer


def derived_floor(static: StaticLayer, parameters: NavigatorParameters) -> dict[str, Graph]:
    """The floors of a building that has no written graph."""
    assert static.grid is not None
    return {"": derive_graph(static.grid, parameters.base.min_width, every_part=True, free=static.passable())}


class SiteFiles(NamedTuple):
    """What the navigator's parameters name. Masks are by floor."""

    written: dict[str, Graph]
    masks: dict[str, OccupancyGrid]
    speed_masks: dict[str, OccupancyGrid]
    docks: dict[str, Dock]

    def keepout(self, floor: str, otherwise: OccupancyGrid | None = None) -> OccupancyGrid | None:
        return keepout_of(self.written.get(floor), self.masks.get(floor, otherwise))


def read_site(parameters: NavigatorParameters) -> SiteFiles:
    written = load_building(Path(parameters.graph_file), parameters.base.max_speed) if parameters.graph_file else {}
    first = next(iter(written), "")
    paths = {floor: graph.files["keepout_file"] for floor, graph in written.items() if "keepout_file" in graph.files}
    if parameters.keepout_file:
        paths[first] = Path(parameters.keepout_file).expanduser()
    speeds = {first: load_grid(Path(parameters.speed_mask_file).expanduser())} if parameters.speed_mask_file else {}
    docks = load_docks(Path(database), parameters.global_frame_id) if (database := parameters.dock.database) else {}
    for dock in docks.values():
        if dock.floor and dock.floor not in written:
            raise EstimatorError(f"{database}: dock {dock.name} is on floor {dock.floor}, which the graph lacks.")
    docks = {name: dock._replace(floor=dock.floor or first) for name, dock in docks.items()}
    return SiteFiles(written, {floor: load_grid(path) for floor, path in paths.items()}, speeds, docks)


def planner_for(graph: Graph, static: StaticLayer, parameters: NavigatorParameters) -> GraphPlanner:
    if graph.is_derived and static.grid is not None:
        return AnyAnglePlanner(graph, parameters.base, static)
    return GraphPlanner(graph, parameters.base, parameters.max_off_graph, static)


def has_edges(floors: Mapping[str, Graph]) -> bool:
    return any(graph.edges for graph in floors.values())


def keepout_of(graph: Graph | None, mask: OccupancyGrid | None) -> OccupancyGrid | None:
    """A floor's mask, with the keep-out zones of its graph."""
    return with_zones(mask, graph.zones) if graph else mask


def prepare_site(
    grid: OccupancyGrid | None,
    keepout: OccupancyGrid | None,
    written: dict[str, Graph] | None,
    parameters: NavigatorParameters,
) -> Site:
    """It reads nothing but its arguments, so it may run on a thread of its own."""
    try:
        static = StaticLayer(grid, keepout)
        if written and has_edges(written):
            return Site(written, static)
        _ = static.is_open_border  # now, and not in a control step
        floors = derived_floor(static, parameters)
        for name, graph in (written or {}).items():
            floors = {name: replace(graph, vertices=floors[""].vertices, edges=floors[""].edges, is_derived=True)}
        return Site(floors, static)
    except MemoryError:
        raise UnusableMap("there is too little memory for it. Use a coarser map, or write a graph.") from None
