"""Loading a map of either kind."""

from __future__ import annotations

from pathlib import Path

from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.grid_file import load_grid
from estimator_nodes.maps.vector_file import load_vector_map
from estimator_nodes.maps.vector_map import VectorMap

Map = OccupancyGrid | VectorMap


def load_map(path: Path | str) -> Map:
    """A map_server YAML file gives a grid; an AMRL text or JSON file gives a vector map."""
    path = Path(path).expanduser()
    if path.suffix.lower() in (".yaml", ".yml"):
        return load_grid(path)
    if path.suffix.lower() in (".txt", ".json", ".csv", ".tsv"):
        return load_vector_map(path)
    raise EstimatorError(
        f"{path}: is not a map. Give a map_server .yaml file (not its image), or a vector .txt or .json."
    )


def describe(world: Map) -> dict[str, object]:
    """What `map info` prints. Cells between free and occupied count as unknown, as they do for the filters."""
    if isinstance(world, VectorMap):
        ends = world.segments.reshape(-1, 2)
        bounds = [*ends.min(axis=0).tolist(), *ends.max(axis=0).tolist()] if len(ends) else None
        return {"segments": len(world.segments), "bounds": bounds}
    occupied, free = int(world.occupied.sum()), int(world.free.sum())
    size = {"width": world.width, "height": world.height, "resolution": world.resolution, "origin": list(world.origin)}
    return {**size, "occupied": occupied, "free": free, "unknown": world.cells.size - occupied - free}


def as_grid(world: Map) -> OccupancyGrid:
    return world.rasterize() if isinstance(world, VectorMap) else world
