"""The navigation graph of one floor."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.zones import Zone

MAX_VERTICES, MAX_EDGES = 1_000_000, 4_000_000
DEFAULT_WIDTH = 1.5  # m
UNNAMED_DOOR = "?"  # one that the graph marks, but that has no model


class Edge(NamedTuple):
    """`width` is that of the corridor within which the whole robot stays. A `cost` replaces the length in planning."""

    start: int
    end: int
    width: float = DEFAULT_WIDTH
    speed: float = np.inf
    one_way: bool = False
    door: str = ""
    elevator: str = ""  # its cabin is at the edge's end
    cost: float = 0.0


@dataclass(frozen=True, eq=False)
class Graph:
    """`files` holds the floor's map_file, doors_file, dynamic_map_file and keepout_file.

    One with no edges has only places and zones, for a graph that is derived from the map.
    """

    vertices: Floats
    edges: list[Edge]
    places: dict[str, Pose] = field(default_factory=dict)
    floor: str = ""
    files: dict[str, Path] = field(default_factory=dict)
    other_floors: tuple[Path, ...] = ()
    is_derived: bool = False  # its corridors are then the map's free space, whatever their widths
    zones: tuple[Zone, ...] = ()
    path: Path | None = None  # of its file

    @cached_property
    def ends(self) -> Array:
        return np.array([edge[:2] for edge in self.edges], np.intp).reshape(-1, 2)

    @cached_property
    def segments(self) -> Floats:
        return self.vertices[self.ends].reshape(-1, 4)

    @cached_property
    def elevators(self) -> dict[str, tuple[Pose, Pose]]:
        """For each, where the robot waits and where it rides, both facing into the cabin."""
        found = {}
        for edge in self.edges:
            if edge.elevator:
                (x0, y0), (x1, y1) = self.vertices[[edge.start, edge.end]].tolist()
                yaw = float(np.arctan2(y1 - y0, x1 - x0))
                found[edge.elevator] = (Pose(x0, y0, yaw), Pose(x1, y1, yaw))
        return found
