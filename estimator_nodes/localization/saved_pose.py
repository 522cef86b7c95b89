"""The last pose, kept across restarts."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import yaml

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_yaml
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.output_files import write_atomically

FLOOR_FILES = ("map_file", "doors_file", "dynamic_map_file")  # the parameters that make up a floor
_FORMAT, _VERSION = "estimator_nodes saved pose", 1


def save_pose(path: Path, pose: Pose, map_fingerprint: str, floor: Mapping[str, str] | None = None) -> None:
    """Replaces a saved pose, and no other file. `floor` has the FLOOR_FILES and `started_on`."""
    if path.exists():
        _read(path)
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "map": map_fingerprint,
        "pose": [round(float(value), 4) for value in pose],
    }
    write_atomically(
        path,
        yaml.safe_dump(content | ({"floor": dict(floor)} if floor else {}), sort_keys=False, default_flow_style=None),
    )


def load_pose(path: Path, map_fingerprint: str) -> Pose:
    content = _read(path)
    values = content.get("pose")
    numbers = [
        number for number in map(finite_number, values if isinstance(values, list) else []) if number is not None
    ]
    if not isinstance(values, list) or len(numbers) != 3 or len(values) != 3:
        raise EstimatorError(f"{path}: pose must be [x, y, yaw].")
    if str(content.get("map")) != map_fingerprint:
        raise EstimatorError(f"{path}: was saved on another map.")
    return Pose(*numbers)


def load_floor(path: Path, started_on: str) -> dict[str, str] | None:
    """The FLOOR_FILES, if the robot had left the floor that it started on, and starts on that one again."""
    floor = _read(path).get("floor")
    if floor is None:
        return None
    if not (isinstance(floor, dict) and all(isinstance(floor.get(key), str) for key in (*FLOOR_FILES, "started_on"))):
        raise EstimatorError(f"{path}: floor must name {', '.join(FLOOR_FILES)} and started_on.")
    return {key: floor[key] for key in FLOOR_FILES} if floor["started_on"] == started_on else None


def _read(path: Path) -> dict[str, object]:
    content = read_yaml(path)
    if content.get("format") != _FORMAT:
        raise EstimatorError(
            f"{path}: is not a saved pose, and is left alone. Set saved_pose_filepath to another name."
        )
    if finite_number(content.get("version")) != _VERSION:
        raise EstimatorError(
            f"{path}: has version {content.get('version')}, and this release reads {_VERSION}. Upgrade."
        )
    return content
