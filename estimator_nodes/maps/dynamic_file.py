"""The dynamic map's file. It is one file, so that it can be replaced atomically. docs/changing-maps.md has the keys."""

from __future__ import annotations

import base64
import zlib
from pathlib import Path

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_yaml
from estimator_nodes.keys import check_version
from estimator_nodes.maps.dynamic_grid import DynamicGrid
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.output_files import refuse_existing, write_atomically

_FORMAT, _VERSION = "estimator_nodes dynamic grid", 1
_STEPS_PER_NAT, _MAX_CODE = 100, 4000  # a chance is stored to 1 %, down to exp(-40)
_CURE = "Run learn-dynamics again."


def save_dynamic_grid(model: DynamicGrid, path: Path, overwrite: bool = False) -> None:
    refuse_existing(path, overwrite)
    grid = model.grid
    head = f"format: {_FORMAT}\nversion: {_VERSION}\nmap: '{grid.fingerprint}'\n"
    head += f"size: [{grid.width}, {grid.height}]\ntime_step: {model.time_step}\n"
    write_atomically(path, f"{head}appear: '{_encode(model.appear)}'\nvanish: '{_encode(model.vanish)}'\n")


def load_dynamic_grid(path: Path, grid: OccupancyGrid) -> DynamicGrid:
    content = read_yaml(path)
    try:
        if content.get("format") != _FORMAT:
            raise EstimatorError("is not a dynamic map. Give the file that learn-dynamics wrote.")
        check_version(content, _VERSION)
        if str(content.get("map")) != grid.fingerprint:
            raise EstimatorError(
                f"was made for another map, of size {str(content.get('size'))[:30]}; this one has other walls or lies "
                f"elsewhere, and has size [{grid.width}, {grid.height}]. {_CURE}"
            )
        time_step = finite_number(content.get("time_step"))
        if time_step is None or not 0.01 <= time_step <= 60:
            raise EstimatorError("is damaged: time_step must be 0.01 to 60 seconds.")
        appear, vanish = (_decode(key, content.get(key), grid) for key in ("appear", "vanish"))
        if np.any(appear + vanish >= 1):
            raise EstimatorError(f"is damaged: a cell's two probabilities add up to 1 or more. {_CURE}")
    except EstimatorError as error:
        raise EstimatorError(f"{path}: {error}") from None
    return DynamicGrid(grid, appear, vanish, time_step)


def _encode(chances: Array) -> str:
    codes = np.clip(np.rint(-_STEPS_PER_NAT * np.log(chances)), 0, _MAX_CODE).astype("<u2")
    return base64.b64encode(zlib.compress(codes.tobytes())).decode()


def _decode(key: str, text: object, grid: OccupancyGrid) -> Array:
    stream, size = zlib.decompressobj(), 2 * grid.cells.size
    try:
        data = stream.decompress(base64.b64decode(text if isinstance(text, str) else ""), size + 1)
    except (ValueError, zlib.error):
        data = b""
    if len(data) != size or not stream.eof:
        raise EstimatorError(f"is damaged: {key} is missing, cut short or fails its checksum. {_CURE}")
    codes = np.minimum(np.frombuffer(data, "<u2"), _MAX_CODE).reshape(grid.cells.shape)
    return np.exp(codes / np.float32(-_STEPS_PER_NAT), dtype=np.float32)
