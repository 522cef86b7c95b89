"""Charging docks: Nav2's dock database, and a dock's outline."""

from __future__ import annotations

import json
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimator_nodes import keys
from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_yaml
from estimator_nodes.geometry.pose import Pose

_MAX_DOCKS, _MAX_BYTES, _MAX_CORNERS = 200, 1 << 20, 50


class Dock(NamedTuple):
    """`pose` is the robot's when it is docked. With no `floor`, it is on the one where the robot starts."""

    name: str
    pose: Pose
    floor: str = ""


def load_docks(path: Path, map_frame: str = "map") -> dict[str, Dock]:
    """From a database, or from the section `docking_server` of a parameter file."""
    content = read_yaml(path.expanduser(), strict=False, names=True, max_bytes=_MAX_BYTES)
    try:
        return parse_docks(content, map_frame)
    except EstimatorError as error:
        raise EstimatorError(f"{path}: {error}") from None


def parse_docks(content: dict[str, Any], map_frame: str = "map") -> dict[str, Dock]:
    section = next((one for name, one in content.items() if name.endswith("docking_server")), None)
    if isinstance(section, dict) and isinstance(values := section.get("ros__parameters"), dict):
        names = values.get("docks")
        content = {"docks": {str(name): values.get(str(name)) for name in names} if isinstance(names, list) else {}}
    if "docks" not in content or not isinstance(entries := content["docks"] or {}, dict) or len(entries) > _MAX_DOCKS:
        raise EstimatorError(f"the key docks must map at most {_MAX_DOCKS} names to docks, each with its pose.")
    keys.check_version({"version": 1} | content, 1)
    docks = {}
    for name, entry in entries.items():
        keys.check_keys(key := f"docks.{name}", entry, ("pose",), ("type", "frame", "id", "floor"))
        pose = Pose(*keys.numbers(f"{key}.pose", entry["pose"], 3, 1e8))
        keys.check_radians(f"{key}.pose", pose.yaw)
        if (frame := keys.name(f"{key}.frame", entry.get("frame") or map_frame)).lstrip("/") != map_frame.lstrip("/"):
            raise EstimatorError(f"{key} is in the frame {frame[:60]}. Give it in {map_frame}.")
        docks[str(name)] = Dock(str(name), pose, keys.name(f"{key}.floor", entry.get("floor", "")))
    return docks


@lru_cache(4)
def outline_of(text: str) -> Floats:
    try:
        corners = np.array(json.loads(text[:4000]), dtype=float)
    except (ValueError, TypeError, RecursionError):
        corners = np.empty(0)
    is_line = corners.ndim == 2 and corners.shape[1] == 2 and 3 <= len(corners) <= _MAX_CORNERS
    if not (is_line and np.all(np.abs(corners) <= 2) and np.diff(corners, axis=0).any(axis=1).all()):
        raise EstimatorError(f"parameter dock_outline: give 3 to {_MAX_CORNERS} corners [[x, y], ...] within 2 m.")
    if corners[0, 1] <= corners[-1, 1] or corners[:, 0].min() < -0.01:
        raise EstimatorError("parameter dock_outline must run from left to right, before the robot's front.")
    return corners
