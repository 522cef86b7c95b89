"""All that the navigator works out from a floor's map before it can drive there. That can take seconds."""

from __future__ import annotations

from typing import NamedTuple

from estimator_nodes.maps.derive_graph import derive_graph
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.grid import OccupancyGrid, UnusableMap
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.settings import NavigatorParameters


class Site(NamedTuple):
    floors: dict[str, Graph]
    static: StaticLayer


def derived_floor(static: StaticLayer, parameters: NavigatorParameters) -> dict[str, Graph]:
    """The floors of a building that has no written graph."""
    assert static.grid is not None
    return {"": derive_graph(static.grid, parameters.base.min_width, every_part=True, free=static.passable())}


def prepare_site(
    grid: OccupancyGrid | None,
    keepout: OccupancyGrid | None,
    written: dict[str, Graph] | None,
    parameters: NavigatorParameters,
) -> Site:
    """It reads nothing but its arguments, so it may run on a thread of its own."""
    try:
        static = StaticLayer(grid, keepout)
        if not written:
            _ = static.is_open_border  # now, and not in a control step
        return Site(written or derived_floor(static, parameters), static)
    except MemoryError:
        raise UnusableMap("there is too little memory for it. Use a coarser map, or write a graph.") from None
