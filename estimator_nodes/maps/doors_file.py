"""The doors file. docs/doors.md describes it."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from estimator_nodes import keys
from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_text, read_yaml
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors import Door, DoorModel, edges, signed_area
from estimator_nodes.output_files import write_atomically

_VERSION = 1
MAX_EDGES = 200  # of one model
_MAX_SIZE = 20.0  # m; a larger coordinate in a model was not given in metres
_NAME = re.compile(r"\w[\w.-]{0,99}")  # it becomes part of a tf frame's name


def load_doors(path: Path) -> list[Door]:
    return load_doors_and_models(path)[0]


def load_doors_and_models(path: Path) -> tuple[list[Door], dict[str, DoorModel]]:
    content = read_yaml(path, names=True)
    try:
        return _parse(content)
    except EstimatorError as error:
        raise EstimatorError(f"{path}: {error}") from None


def add_door(path: Path, name: str, model: str, hinge: Pose, mirrored: bool) -> None:
    """Put a door first in the file's list. All else in the file stays as it was written, comments too."""
    entry = json.dumps(
        {"name": name, "model": model, "hinge": [round(value, 4) for value in hinge], "mirrored": mirrored},
        ensure_ascii=False,
    )
    entry = re.sub(r'"(\w+)":', r"\1:", entry)
    text = read_text(path).rstrip("\n") + "\n"
    root: Any = yaml.compose(text, yaml.SafeLoader)
    listed = next((value for key, value in root.value if key.value == "doors"), None)
    if listed is None:
        text += f"doors:\n- {entry}\n"
    else:
        at = listed.start_mark
        if not isinstance(listed, yaml.SequenceNode):  # `doors:` with nothing after it
            text = f"{text[: at.index].rstrip(' ')} [{entry}]{text[listed.end_mark.index :]}"
        elif listed.flow_style:
            text = f"{text[: at.index + 1]}{entry}{', ' * bool(listed.value)}{text[at.index + 1 :]}"
        else:
            text = f"{text[: at.index]}- {entry}\n{' ' * at.column}{text[at.index :]}"
    try:
        if "\N{REPLACEMENT CHARACTER}" in text:
            raise EstimatorError("the file is not in Unicode")
        _parse(yaml.safe_load(text))
    except (EstimatorError, yaml.YAMLError) as error:
        raise EstimatorError(f"{path}: is left as it was ({error}). Add this under doors: {entry}") from None
    write_atomically(path, text, edits=True)


def save_doors(doors: Sequence[Door], path: Path, comment: str = "") -> None:
    """Each door with a model of its own, to a tenth of a millimetre."""

    def row(values: Any) -> str:
        return json.dumps((np.round(values, 4) + 0.0).tolist())

    lines = [*(f"# {line}" for line in comment.splitlines()), f"version: {_VERSION}", "models:"]
    for door in doors:
        model = door.model
        lines += [f"  {json.dumps(door.name)}:", f"    leaf: {row(model.leaf)}", "    fixed:"]
        lines += [f"      - {row(polygon)}" for polygon in model.fixed]
        names = ("region", "angle_range", "handle", "slide")
        lines += [f"    {key}: {row(getattr(model, key))}" for key in names if getattr(model, key)]
    lines.append("doors:")
    for door in doors:
        name, mirrored = json.dumps(door.name), json.dumps(door.mirrored)
        lines.append(f"  - {{name: {name}, model: {name}, hinge: {row(door.hinge)}, mirrored: {mirrored}}}")
    _parse(yaml.safe_load(text := "\n".join(lines) + "\n"))
    write_atomically(path, text)


def check_name(key: str, name: object, taken: Container[str]) -> str:
    if isinstance(name, bool) or not isinstance(name, str | int | float) or not _NAME.fullmatch(str(name)):
        raise EstimatorError(f"{key} must be letters, digits, _, . and -, and is {str(name)[:40]!r}.")
    if str(name) in taken:
        raise EstimatorError(f"{key}: {name} is used twice. Give each door a name of its own.")
    return str(name)


def _parse(content: dict[str, Any]) -> tuple[list[Door], dict[str, DoorModel]]:
    keys.check_keys("the file", content, ("version", "models"), ("doors",))
    keys.check_version(content, _VERSION)
    listed = [] if content.get("doors") is None else content["doors"]
    if not isinstance(content["models"], dict) or not isinstance(listed, list):
        raise EstimatorError("models must map names to models, and doors must be a list.")
    models = {str(name): _model(f"models.{name}", model) for name, model in content["models"].items()}
    doors: dict[str, Door] = {}
    for number, entry in enumerate(listed):
        key = f"doors[{number}]"
        keys.check_keys(key, entry, ("name", "model", "hinge"), ("mirrored",))
        name = check_name(f"{key}.name", entry["name"], doors)
        if str(entry["model"]) not in models:
            raise EstimatorError(
                f"{key}.model: {str(entry['model'])[:40]} is not under models. Use {' or '.join(models)}."
            )
        hinge = Pose(*_numbers(f"{key}.hinge", entry["hinge"], 3, 1e8))
        keys.check_radians(f"{key}.hinge", hinge.yaw)
        mirrored = keys.flag(f"{key}.mirrored", entry.get("mirrored", False))
        doors[name] = Door(name, models[str(entry["model"])], hinge, mirrored)
    return list(doors.values()), models


def _model(key: str, entry: Any) -> DoorModel:
    keys.check_keys(key, entry, ("leaf", "fixed", "region", "angle_range", "handle"), ("slide",))
    if not isinstance(entry["fixed"], list) or not 0 < len(entry["fixed"]) <= MAX_EDGES:
        raise EstimatorError(f"{key}.fixed must be a list of polygons: the frame, and the wall beside it.")
    leaf = _polygon(f"{key}.leaf", entry["leaf"])
    fixed = tuple(_polygon(f"{key}.fixed[{number}]", polygon) for number, polygon in enumerate(entry["fixed"]))
    if len(leaf) + sum(map(len, fixed)) > MAX_EDGES:
        raise EstimatorError(f"{key} has more than {MAX_EDGES} corners. Simplify it.")
    x0, y0, x1, y1 = _numbers(f"{key}.region", entry["region"], 4)
    if not (np.all(leaf >= (x0, y0)) and np.all(leaf <= (x1, y1))):
        raise EstimatorError(f"{key}.region must be [x0, y0, x1, y1] around the leaf.")
    low, high = _numbers(f"{key}.angle_range", entry["angle_range"], 2, math.inf)
    if not low < high:
        raise EstimatorError(f"{key}.angle_range must be [least, most].")
    slide = None
    if "slide" in entry:
        x, y = _numbers(f"{key}.slide", entry["slide"], 2)
        if x == y == 0:
            raise EstimatorError(f"{key}.slide must be the direction in which the leaf opens, such as [-1, 0].")
        slide = (x / math.hypot(x, y), y / math.hypot(x, y))
        _numbers(f"{key}.angle_range", [low, high], 2)
    else:
        keys.check_radians(f"{key}.angle_range", max(-low, high))
    x, y, z = _numbers(f"{key}.handle", entry["handle"], 3)
    return DoorModel(leaf, fixed, (x0, y0, x1, y1), (low, high), (x, y, z), slide)


def _polygon(key: str, entry: Any) -> Floats:
    if not isinstance(entry, list) or not 3 <= len(entry) <= MAX_EDGES:
        raise EstimatorError(f"{key} must be a list of 3 to {MAX_EDGES} corners [x, y].")
    corners = np.array([_numbers(f"{key}[{number}]", corner, 2) for number, corner in enumerate(entry)])
    corners = corners[np.any(corners != np.roll(corners, 1, axis=0), axis=1)]  # the first may be repeated at the end
    sides = edges(corners)
    start, along = sides[:, :2], sides[:, 2:] - sides[:, :2]
    before, after = (
        along[:, None, 0] * (ends[:, 1] - start[:, None, 1]) - along[:, None, 1] * (ends[:, 0] - start[:, None, 0])
        for ends in (start, sides[:, 2:])
    )
    straddles = before * after < -1e-18
    if np.any(straddles & straddles.T) or abs(signed_area(corners)) < 1e-9:
        raise EstimatorError(f"{key} crosses itself or has no area. List its corners in order around it.")
    return corners


def _numbers(key: str, entry: Any, count: int, limit: float = _MAX_SIZE) -> list[float]:
    return keys.numbers(key, entry, count, limit)
