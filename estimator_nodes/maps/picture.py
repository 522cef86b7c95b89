"""A grid as a small picture for a web page."""

from __future__ import annotations

import io
import math
from typing import Any

import numpy as np
from PIL import Image

from estimator_nodes.maps.grid import OccupancyGrid

_PALETTE = [255, 255, 255, 232, 234, 237, 60, 64, 72]  # free, unknown, wall


def draw_grid(grid: OccupancyGrid, max_pixels: int) -> tuple[bytes, dict[str, Any]]:
    """A PNG whose first row is the grid's, and where it lies. `corners` are those of the part that is known."""
    shades = np.where(grid.free, np.uint8(0), np.where(grid.occupied, np.uint8(2), np.uint8(1)))
    columns, rows = (np.flatnonzero((shades != 1).any(axis=axis)).tolist() or [0] for axis in (0, 1))
    corners = grid.to_map(np.array([columns[0], columns[-1]] * 2), np.repeat([rows[0], rows[-1]], 2))
    stride = math.ceil(max(shades.shape) / max_pixels)
    for axis in (0, 1) if stride > 1 else ():  # the darkest of each block, so that thin walls stay
        shades = np.maximum.reduceat(shades, np.arange(0, shades.shape[axis], stride), axis=axis)
    image, png = Image.fromarray(shades), io.BytesIO()
    image.putpalette(_PALETTE)
    image.save(png, "PNG", bits=2)
    placement = {"origin": grid.origin, "cell": grid.resolution, "pixel": stride * grid.resolution}
    return png.getvalue(), placement | {"corners": corners.round(2).tolist()}
