"""Vector maps in UT AMRL's text and JSON formats."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_json, read_table
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.output_files import refuse_existing, write_atomically


def load_vector_map(path: Path) -> VectorMap:
    segments = _json_segments(path) if path.suffix.lower() == ".json" else read_table(path, "x1 y1 x2 y2")
    try:
        return VectorMap(segments)
    except EstimatorError as error:
        raise EstimatorError(f"{path}: {error}") from None


def save_vector_map(walls: VectorMap, path: Path, overwrite: bool = False) -> None:
    """JSON if the name ends in .json, and text otherwise."""
    refuse_existing(path, overwrite)
    rows = np.round(walls.segments, 4).tolist()
    if path.suffix.lower() == ".json":
        text = json.dumps([{"p0": {"x": a, "y": b}, "p1": {"x": c, "y": d}} for a, b, c, d in rows], indent=1) + "\n"
    else:
        text = "".join(", ".join(map(str, row)) + "\n" for row in rows)
    write_atomically(path, text)


def _json_segments(path: Path) -> Floats:
    entries = read_json(path)
    if entries is None:  # AMRL's editor writes an empty map as null
        entries = []
    if not isinstance(entries, list):
        raise EstimatorError(f"{path}: a vector map is a JSON array of objects with p0 and p1. Is this a graph?")
    rows = []
    for number, entry in enumerate(entries, 1):
        try:
            rows.append([finite_number(entry[end][axis]) for end in ("p0", "p1") for axis in "xy"])
        except (KeyError, TypeError):
            rows.append([None])
        if None in rows[-1]:
            raise EstimatorError(f"{path}: segment {number} needs p0 and p1, each with finite numbers x and y.")
    return np.array(rows, dtype=float)
