"""Navigation graphs in our own YAML, which docs/navigation.md describes."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from estimator_nodes import keys
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_yaml
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.foreign_graphs import read_foreign_graph
from estimator_nodes.maps.graph import DEFAULT_WIDTH, MAX_EDGES, MAX_VERTICES, Edge, Graph
from estimator_nodes.maps.zones import parse_zones
from estimator_nodes.output_files import refuse_existing, write_atomically

_VERSION, WITH_ZONES = 1, 2  # a release that knows no zones must refuse a file that has some
_OTHER_FILES = {
    "waypoints": "a waypoint file (send it with follow_waypoints, or copy its poses under `places`)",
    "image": "a map",
    "docks": "a dock database",
    "missions": "a missions file",
}
_FILES = ("map", "doors", "dynamic_map", "keepout")
_MAX_FLOORS = 200


def load_graph(path: Path, top_speed: float = 0.75) -> Graph:
    """Ours, nav2_route's or AMRL's, by the file's name. `top_speed` gives meaning to a limit in per cent."""
    path = path.expanduser()
    try:
        ours = path.suffix.lower() in (".yaml", ".yml")
        if ours:
            return parse_graph(read_yaml(path, names=True), path.absolute().parent)
        graph = read_foreign_graph(path, top_speed)
        if not graph.edges:
            raise EstimatorError("has no edge that a robot can drive.")
    except EstimatorError as error:
        raise EstimatorError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    return graph


def load_building(path: Path, top_speed: float = 0.75) -> dict[str, Graph]:
    """This floor first, then all that `other_floors` leads to, by name."""
    floors: dict[str, Graph] = {}
    paths = [path.expanduser().resolve()]
    for one in paths:
        graph = load_graph(one, top_speed)
        paths += [other for other in dict.fromkeys(map(Path.resolve, graph.other_floors)) if other not in paths]
        if len(paths) > 1 and (not graph.floor or graph.floor in floors or "map_file" not in graph.files):
            raise EstimatorError(f"{one}: with several floors, each needs the key map, and a floor name of its own.")
        if len(paths) > 1 and not graph.edges:
            raise EstimatorError(f"{one}: with several floors, each needs edges, of which one leads into an elevator.")
        if len(paths) > _MAX_FLOORS:
            raise EstimatorError(f"{path}: leads to more than {_MAX_FLOORS} floors.")
        floors[graph.floor] = replace(graph, path=one)
    return floors


def save_graph(graph: Graph, path: Path, overwrite: bool = False) -> None:
    """Vertices, edges and places. Vertices are named by their number."""
    refuse_existing(path, overwrite)
    edges = []
    for edge in graph.edges:
        entry = {"from": edge.start, "to": edge.end, "width": round(float(edge.width), 2)}
        entry |= {"speed": edge.speed} if math.isfinite(edge.speed) else {}
        edges.append(entry | {key: getattr(edge, key) for key in ("one_way", "door", "elevator") if getattr(edge, key)})
    content = {
        "version": _VERSION,
        "places": {name: [round(float(value), 4) for value in pose] for name, pose in graph.places.items()},
        "vertices": dict(enumerate(graph.vertices.round(3).tolist())),
        "edges": edges,
    }
    write_atomically(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True))


def parse_graph(content: dict[str, Any], folder: Path) -> Graph:
    """From what the file holds. `folder` is where it lies."""
    for key, what in _OTHER_FILES.items():
        if key in content and not content.keys() & {"vertices", "edges", "places"}:
            raise EstimatorError(f"is {what}, and no graph.")
    has_only_places = "places" in content and not (content.get("vertices") or content.get("edges"))
    content = content | {"vertices": {}, "edges": []} if has_only_places else content
    optional = ("width", "speed", "places", "zones", "floor", "other_floors", *_FILES)
    keys.check_keys("the file", content, ("version", "vertices", "edges"), optional)
    keys.check_version(content, _VERSION if finite_number(content["version"]) == _VERSION else WITH_ZONES)
    places, others = content.get("places") or {}, content.get("other_floors") or []
    if not (isinstance(content["vertices"], dict) and isinstance(places, dict)):
        raise EstimatorError("vertices must map names to [x, y], and places to [x, y, yaw].")
    if not (isinstance(content["edges"], list) and isinstance(others, list)):
        raise EstimatorError("edges and other_floors must be lists.")
    if len(content["vertices"]) > MAX_VERTICES or len(content["edges"]) > MAX_EDGES:
        raise EstimatorError(f"has more than {MAX_VERTICES:,} vertices or {MAX_EDGES:,} edges.")
    index = {str(name): number for number, name in enumerate(content["vertices"])}
    vertices = [keys.numbers(f"vertices.{name}", at, 2, 1e8) for name, at in content["vertices"].items()]
    edges = [_edge(f"edges[{number}]", entry, index, content) for number, entry in enumerate(content["edges"])]
    for number, edge in enumerate(edges):
        if vertices[edge.start] == vertices[edge.end]:
            raise EstimatorError(f"edges[{number}] has no length. Join two vertices that lie apart.")
    if not (edges or has_only_places):
        raise EstimatorError("has no edge that a robot can drive.")
    elevators = [edge.elevator for edge in edges if edge.elevator]
    if len(set(elevators)) < len(elevators):
        raise EstimatorError("an elevator is named on two edges. Mark only the one that leads into its cabin.")
    poses = {str(name): Pose(*keys.numbers(f"places.{name}", at, 3, 1e8)) for name, at in places.items()}
    for name, pose in poses.items():
        keys.check_radians(f"places.{name}", pose.yaw)
    files = {f"{key}_file": folder / keys.name(key, content[key]) for key in _FILES if content.get(key)}
    floor = keys.name("floor", content.get("floor", ""))
    other_floors = tuple(folder / keys.name("other_floors", other) for other in others)
    return Graph(
        np.reshape(vertices, (-1, 2)), edges, poses, floor, files, other_floors, zones=parse_zones(content.get("zones"))
    )


def _edge(key: str, entry: Any, index: dict[str, int], defaults: dict[str, Any]) -> Edge:
    keys.check_keys(key, entry, ("from", "to"), ("width", "speed", "one_way", "door", "elevator"))
    start, end = (keys.name(f"{key}.{name}", entry[name]) for name in ("from", "to"))
    for name in (name for name in (start, end) if name not in index):
        raise EstimatorError(f"{key}: {name[:40]} is not under vertices.")
    width = keys.positive(f"{key}.width", entry.get("width", defaults.get("width", DEFAULT_WIDTH)), 50, "metres")
    given = entry.get("speed", defaults.get("speed"))
    speed = math.inf if given is None else keys.positive(f"{key}.speed", given, 10, "m/s")
    door, elevator = (keys.name(f"{key}.{name}", entry.get(name, "")) for name in ("door", "elevator"))
    one_way = keys.flag(f"{key}.one_way", entry.get("one_way", False))
    return Edge(index[start], index[end], width, speed, one_way, door, elevator)
