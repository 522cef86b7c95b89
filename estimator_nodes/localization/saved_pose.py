"""The last pose, kept across restarts."""

from __future__ import annotations

from pathlib import Path

import yaml

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_yaml, write_atomically
from estimator_nodes.geometry.pose import Pose

_FORMAT, _VERSION = "estimator_nodes saved pose", 1


def save_pose(path: Path, pose: Pose, map_fingerprint: str) -> None:
    """Replaces a saved pose, and no other file."""
    if path.exists():
        _read(path)
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "map": map_fingerprint,
        "pose": [round(float(value), 4) for value in pose],
    }
    write_atomically(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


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
