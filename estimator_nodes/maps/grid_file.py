"""map_server's YAML file and its image, read by the rules of Nav2 Jazzy."""

from __future__ import annotations

import io
import logging
import warnings
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import yaml
from PIL import Image

from estimator_nodes.arrays import Array
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_yaml
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid, check_size
from estimator_nodes.maps.legible import is_faint
from estimator_nodes.output_files import note_input, refuse_existing, write_atomically

_log = logging.getLogger(__name__)
_KEYS = ("image", "resolution", "origin", "negate", "free_thresh", "occupied_thresh")
_UNKNOWN_GREY = 205
_LFS = b"version https://git-lfs"


def load_grid(path: Path) -> OccupancyGrid:
    settings = read_yaml(path, strict=False)
    try:
        if missing := [key for key in _KEYS if settings.get(key) is None]:
            raise EstimatorError(f"key {missing[0]} is missing. A map needs {', '.join(_KEYS)}.")
        origin = settings["origin"]
        if not isinstance(origin, list) or len(origin) != 3:
            raise EstimatorError("origin must be [x, y, yaw].")
        mode = str(settings.get("mode", "trinary")).lower()
        values = _values_by_grey(settings, mode)
        grey, transparent = _read_image(_find_image(path, str(settings["image"])))
        cells = values[grey[::-1]]
        if transparent is not None and mode != "raw":
            cells[transparent[::-1]] = UNKNOWN
        if mode == "trinary" and values[_UNKNOWN_GREY] == FREE and np.mean(grey == _UNKNOWN_GREY) > 0.001:
            _log.warning("%s: free_thresh makes the grey of unknown space (205) free. Set it to 0.196.", path)
        if str(origin[2]).lower().strip("+-.") == "nan":  # as map_saver writes it for a quaternion of zeros
            _log.warning("%s: the origin's yaw is %s. It is taken as 0.", path, origin[2])
            origin = [*origin[:2], 0.0]
        pose = Pose(*(_number("origin", value) for value in origin))
        return OccupancyGrid(
            cells, _number("resolution", settings["resolution"]), pose, _faint_shades(grey[::-1], cells, values, mode)
        )
    except EstimatorError as error:
        raise EstimatorError(f"{path}: {error}") from None


def save_grid(grid: OccupancyGrid, path: Path, overwrite: bool = False) -> None:
    """Write a trinary map: the YAML file, and a PNG beside it."""
    image_path = path.with_suffix(".png")
    refuse_existing(path, overwrite)
    refuse_existing(image_path, overwrite)
    grey = np.where(grid.occupied, 0, np.where(grid.free, 254, _UNKNOWN_GREY)).astype(np.uint8)
    image = io.BytesIO()
    Image.fromarray(grey[::-1]).save(image, "PNG", optimize=True)
    write_atomically(image_path, image.getvalue())
    values = (image_path.name, grid.resolution, [float(value) for value in grid.origin], 0, 0.196, 0.65)
    write_atomically(
        path, yaml.safe_dump(dict(zip(_KEYS, values, strict=True)), sort_keys=False, default_flow_style=None)
    )


def _number(key: str, value: object) -> float:
    number = finite_number(value)
    if number is None:
        raise EstimatorError(f"{key} must be a finite number with a decimal point, and is {str(value)[:40]!r}.")
    return number


def _values_by_grey(settings: dict[str, Any], mode: str) -> Array:
    """The cell value of each of the 256 greys."""
    if mode not in ("trinary", "scale", "raw"):
        raise EstimatorError(f"mode {mode[:40]!r} is not known. Use trinary, scale or raw.")
    free, occupied = (_number(key, settings[key]) for key in ("free_thresh", "occupied_thresh"))
    if not 0 <= free <= occupied <= 1:
        raise EstimatorError(f"free_thresh {free} and occupied_thresh {occupied} must be in that order, from 0 to 1.")
    negate = settings["negate"] if isinstance(settings["negate"], bool) else _number("negate", settings["negate"])
    grey = np.arange(256)
    if mode == "raw":
        return np.where(grey <= OCCUPIED, grey, UNKNOWN).astype(np.int8)
    occupancy = grey / 255 if negate else 1 - grey / 255
    between = np.rint(100 * (occupancy - free) / max(occupied - free, 1e-9)) if mode == "scale" else UNKNOWN
    return np.where(occupancy >= occupied, OCCUPIED, np.where(occupancy <= free, FREE, between)).astype(np.int8)


def _faint_shades(grey: Array, cells: Array, values: Array, mode: str) -> Array | None:
    if mode == "raw" or values[0] == values[-1]:
        return None
    percent = np.rint(np.linspace(0, 100, 256)[:: 1 if values[-1] == OCCUPIED else -1])
    shades = np.where(values == OCCUPIED, OCCUPIED, np.where(values == FREE, FREE, percent)).astype(np.int8)[grey]
    shades[(cells == UNKNOWN) & ((grey == _UNKNOWN_GREY) | (values[grey] != UNKNOWN))] = UNKNOWN
    return shades if is_faint(shades) else None


def _find_image(yaml_path: Path, name: str) -> Path:
    named = yaml_path.parent / name
    beside = yaml_path.parent / PureWindowsPath(name).name
    try:
        if named.is_file():
            return named
        if beside.is_file():
            _log.warning("%s: image %s does not exist. Using %s, which lies beside it.", yaml_path, name, beside.name)
            return beside
    except OSError as error:
        raise EstimatorError(f"image {name[:200]}: {error.strerror}. Correct the key `image`.") from None
    raise EstimatorError(f"image {named} does not exist. Correct the key `image`.")


def _read_image(path: Path) -> tuple[Array, Array | None]:
    """Grey values from 0 to 255, and which pixels are at all transparent."""
    note_input(path)
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # check_size stands in for Pillow's lower limit
    try:
        with warnings.catch_warnings(), Image.open(path) as image:
            warnings.simplefilter("ignore")
            check_size(*image.size)
            if image.mode.startswith("I"):
                return np.rint(np.clip(np.asarray(image) / 257, 0, 255)).astype(np.uint8), None
            if "A" in image.mode or "transparency" in image.info:
                with_alpha = image if image.mode == "RGBA" else image.convert("RGBA")
                return np.asarray(with_alpha.convert("L")), np.asarray(with_alpha.getchannel("A")) < 255
            return np.asarray(image.convert("L")), None
    except (OSError, ValueError, SyntaxError) as error:
        with suppress(OSError), path.open("rb") as file:
            if file.read(len(_LFS)) == _LFS:
                raise EstimatorError(f"image {path} is a Git LFS pointer. Fetch the image: git lfs pull") from None
        raise EstimatorError(f"image {path} cannot be read ({error}). Save it again as PGM or PNG.") from None
    finally:
        Image.MAX_IMAGE_PIXELS = limit
