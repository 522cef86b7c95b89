"""The graphs of nav2_route (GeoJSON, directed) and of UT AMRL (JSON or text, undirected)."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from estimator_nodes import keys
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, number_row, read_json, read_text
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import DEFAULT_WIDTH, MAX_EDGES, MAX_VERTICES, UNNAMED_DOOR, Edge, Graph


class _Builder:
    def __init__(self) -> None:
        self.index: dict[float, int] = {}
        self.vertices: list[list[float]] = []
        self.edges: dict[tuple[int, int], Edge] = {}

    def vertex(self, key: str, name: Any, at: Any) -> None:
        number = finite_number(name)
        if number is None or number in self.index:
            raise EstimatorError(f"{key}: id {keys.brief(name)} is no number, or is used twice.")
        if len(self.index) >= MAX_VERTICES:
            raise EstimatorError(f"has more than {MAX_VERTICES:,} vertices.")
        self.index[number] = len(self.vertices)
        self.vertices.append(keys.numbers(key, at, 2, 1e8))

    def edge(self, key: str, start: Any, end: Any, **values: Any) -> None:
        """One that is listed both ways is kept once."""
        ends = [
            self.index.get(math.nan if (number := finite_number(name)) is None else number) for name in (start, end)
        ]
        if ends[0] is None or ends[1] is None:
            raise EstimatorError(f"{key}: no node has the id {keys.brief(start if ends[0] is None else end)}.")
        if len(self.edges) >= MAX_EDGES:
            raise EstimatorError(f"has more than {MAX_EDGES:,} edges.")
        edge = Edge(ends[0], ends[1], **values)
        back = self.edges.get((edge.end, edge.start))
        if back and back._replace(start=edge.start, end=edge.end) == edge:
            self.edges[back[:2]] = back._replace(one_way=False)
        elif edge.start != edge.end:
            self.edges[edge[:2]] = edge

    def graph(self) -> Graph:
        """Each node is also a place, named by its id."""
        places = {f"{name:.0f}": Pose(*self.vertices[number]) for name, number in self.index.items()}
        return Graph(np.reshape(self.vertices, (-1, 2)), list(self.edges.values()), places)


def read_foreign_graph(path: Path, top_speed: float) -> Graph:
    builder = _Builder()
    if path.suffix.lower() in (".txt", ".csv", ".tsv"):
        _read_amrl_text(read_text(path), builder)
    elif path.suffix.lower() not in (".json", ".geojson"):
        raise EstimatorError("is not a graph. Give a .yaml, .geojson, .json or .txt file.")
    elif isinstance(content := read_json(path), dict) and "features" in content:
        _read_nav2(_listed(content, "features"), builder, top_speed)
    else:
        _read_amrl_json(content, builder)
    return builder.graph()


def _listed(content: Any, key: str) -> list[Any]:
    if not isinstance(content, dict) or not isinstance(content.get(key), list):
        raise EstimatorError(f"has no list {key}. Give a nav2_route graph, or an AMRL navigation file.")
    return content[key]


def _mapping(entry: Any, key: str) -> dict[str, Any]:
    return entry[key] if isinstance(entry, dict) and isinstance(entry.get(key), dict) else {}


def _read_nav2(features: list[Any], builder: _Builder, top_speed: float) -> None:
    parts = [
        (f"features[{k}]", _mapping(one, "geometry"), _mapping(one, "properties")) for k, one in enumerate(features)
    ]
    for key, geometry, properties in parts:
        if geometry.get("type") == "Point":
            at = geometry.get("coordinates")
            builder.vertex(key, properties.get("id"), at[:2] if isinstance(at, list) else at)
        elif geometry.get("type") not in ("LineString", "MultiLineString"):
            raise EstimatorError(f"{key}: its geometry must be a Point, a LineString or a MultiLineString.")
    for key, geometry, properties in parts:
        if geometry["type"] != "Point":
            metadata, values = _mapping(properties, "metadata"), dict[str, Any](one_way=True)
            values["width"] = keys.positive(f"{key}: width", metadata.get("width", DEFAULT_WIDTH), 50, "metres")
            if "abs_speed_limit" in metadata:
                values["speed"] = keys.positive(f"{key}: abs_speed_limit", metadata["abs_speed_limit"], 100, "m/s")
            elif "speed_limit" in metadata:
                share = keys.positive(f"{key}: speed_limit", metadata["speed_limit"], 100, "per cent")
                values["speed"] = top_speed * (share if share <= 1 else share / 100)
            if properties.get("overridable") is False:
                values["cost"] = keys.positive(f"{key}: cost", properties.get("cost"), 1e9, "")
            for operation in _mapping(properties, "operations").values():
                if isinstance(operation, dict) and "door" in keys.brief(operation.get("type")):
                    values["door"] = keys.brief(_mapping(operation, "metadata").get("door_id", UNNAMED_DOOR))
            builder.edge(key, properties.get("startid"), properties.get("endid"), **values)


def _read_amrl_json(content: Any, builder: _Builder) -> None:
    for number, node in enumerate(_listed(content, "nodes")):
        keys.check_keys(f"nodes[{number}]", node, ("id", "loc"))
        builder.vertex(f"nodes[{number}]", node["id"], [_mapping(node, "loc").get(axis) for axis in "xy"])
    for number, edge in enumerate(_listed(content, "edges")):
        key = f"edges[{number}]"
        keys.check_keys(key, edge, ("s0_id", "s1_id", "max_speed", "max_clearance"))
        if not edge.get("has_stairs") and not edge.get("has_elevator"):  # it would not say to which floor
            width = 2 * keys.positive(f"{key}.max_clearance", edge["max_clearance"], 1000, "metres")
            speed = keys.positive(f"{key}.max_speed", edge["max_speed"], 1000, "m/s")
            door = UNNAMED_DOOR if edge.get("has_door") or edge.get("has_automated_door") else ""
            builder.edge(key, edge["s0_id"], edge["s1_id"], width=width, speed=speed, door=door)


def _read_amrl_text(text: str, builder: _Builder) -> None:
    rows: list[tuple[str, list[Any]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        row = number_row(line)
        if (rows and row) or any(value is not None for value in row):
            if len(row) < 4 or None in row or row[3] != len(row) - 4:
                raise EstimatorError(f"line {number}: expected id, x, y, a count and that many neighbours' ids.")
            rows.append((f"line {number}", row))
            builder.vertex(f"line {number}", row[0], row[1:3])
    for key, row in rows:
        for neighbour in row[4:]:
            builder.edge(key, row[0], neighbour)
