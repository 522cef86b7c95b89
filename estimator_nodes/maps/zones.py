"""Keep-out and slow zones that are drawn as polygons in a graph file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from estimator_nodes import keys
from estimator_nodes.arrays import Array, Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import OCCUPIED, OccupancyGrid, check_size

_MAX_ZONES, _MAX_CORNERS = 1000, 200
_CELL = 0.05  # m


class Zone(NamedTuple):
    """With a `speed` of 0 the robot keeps out."""

    name: str
    corners: Floats
    speed: float = 0.0

    def contains(self, points: Floats) -> Array:
        """By the parity of the sides that a ray crosses."""
        (x0, y0), (x1, y1), (x, y) = self.corners.T, np.roll(self.corners, -1, axis=0).T, points.T[..., None]
        crosses = ((y0 > y) != (y1 > y)) & (((x - x0) * (y1 - y0) < (x1 - x0) * (y - y0)) == (y1 > y0))
        return crosses.sum(axis=-1) % 2 == 1


def parse_zones(content: Any) -> tuple[Zone, ...]:
    if not isinstance(content := content or {}, dict) or len(content) > _MAX_ZONES:
        raise EstimatorError(f"zones must map at most {_MAX_ZONES} names to their corners.")
    zones = []
    for name, entry in content.items():
        keys.check_keys(key := f"zones.{name}", entry, ("corners",), ("speed",))
        if not isinstance(entry["corners"], list) or not 3 <= len(entry["corners"]) <= _MAX_CORNERS:
            raise EstimatorError(f"{key}.corners must be a list of 3 to {_MAX_CORNERS} points [x, y].")
        corners = np.array([keys.numbers(f"{key}.corners", corner, 2, 1e8) for corner in entry["corners"]])
        speed = 0.0 if entry.get("speed") is None else keys.positive(f"{key}.speed", entry["speed"], 10, "m/s")
        zones.append(Zone(str(name), corners, speed))
    return tuple(zones)


def with_zones(mask: OccupancyGrid | None, zones: Sequence[Zone]) -> OccupancyGrid | None:
    """The keep-out mask with these zones drawn in. It grows to hold them."""
    outlines = [zone.corners for zone in zones if not zone.speed]
    if not outlines:
        return mask
    mask = mask or OccupancyGrid(np.zeros((1, 1), np.int8), _CELL, Pose(*outlines[0][0].tolist()))
    cells = [mask.to_cells(outline) for outline in outlines]
    low = np.minimum(np.floor(np.vstack(cells).min(axis=0)) - 1, 0)
    width, height = np.maximum(np.ceil(np.vstack(cells).max(axis=0)) + 1, (mask.width, mask.height)) - low
    check_size(width, height)
    image = Image.new("1", (int(width), int(height)))
    for outline in cells:
        ImageDraw.Draw(image).polygon(np.floor(outline - low).ravel().tolist(), fill=1, outline=1)
    drawn, (column, row) = np.zeros((int(height), int(width)), np.int8), (-low).astype(int)
    drawn[row : row + mask.height, column : column + mask.width] = mask.cells
    drawn[np.asarray(image)] = OCCUPIED
    return OccupancyGrid(drawn, mask.resolution, mask.origin @ Pose(*(low * mask.resolution).tolist()))
