"""The robot's outline: the one answer to "does it fit", for the planner and the driver alike."""

from __future__ import annotations

import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.keys import brief
from estimator_nodes.maps.vector_map import distance_to_segments

_MOST_CORNERS, _MOST_LETTERS, _LARGEST = 64, 4000, 3.0  # and m from the base's origin
_EXAMPLE = '"[[0.3, 0.2], [0.3, -0.2], [-0.3, -0.2], [-0.3, 0.2]]"'


class Shape(NamedTuple):
    """A polygon in the base frame or, with no `corners`, a disc.

    It drives through what is twice `half_width` wide, and turns on the spot within `radius`.
    """

    corners: Floats
    half_width: float
    radius: float

    def gaps(self, points: Floats) -> Floats:
        """From the outline to points in the base frame; negative inside."""
        if not len(self.corners):
            return np.hypot(points[:, 0], points[:, 1]) - self.radius
        sides = np.hstack([self.corners, np.roll(self.corners, -1, axis=0)])
        (x0, y0, x1, y1), x, y = sides.T, points[:, :1], points[:, 1:2]
        crossed = ((y0 > y) != (y1 > y)) & (((x - x0) * (y1 - y0) < (x1 - x0) * (y - y0)) == (y1 > y0))
        return distance_to_segments(points[:, None, :2], sides).min(axis=1) * (1 - 2 * (crossed.sum(axis=1) % 2))


@lru_cache(16)
def shape_of(footprint: str, radius: float) -> Shape:
    """From Nav2's two parameters. As there, a polygon beats the radius."""
    if not footprint.strip("[] \t\r\n"):
        return Shape(np.empty((0, 2)), radius, radius)
    try:  # Nav2 also takes .5 and +0.5, which JSON does not
        rows = json.loads(_quoted(footprint)) if len(footprint) <= _MOST_LETTERS else []
        corners = np.array(rows, dtype=float)
    except (ValueError, TypeError, RecursionError):
        corners = np.empty(0)
    problem = f"parameter footprint: {brief(footprint)!r}"
    if corners.ndim != 2 or corners.shape[1] != 2 or not 3 <= len(corners) <= _MOST_CORNERS:
        raise EstimatorError(f"{problem} is no polygon. Give 3 to {_MOST_CORNERS} corners, as in {_EXAMPLE}.")
    if not np.all(np.abs(corners) <= _LARGEST):
        raise EstimatorError(f"{problem} reaches beyond {_LARGEST:g} m. Give metres from the base's origin.")
    shape = Shape(corners, float(np.abs(corners[:, 1]).max()), float(np.hypot(*corners.T).max()))
    if shape.gaps(np.zeros((1, 2)))[0] > -0.01 or _crosses_itself(corners):
        raise EstimatorError(f"{problem} must go once round the base's origin. Give its corners in order.")
    return shape


def _quoted(text: str) -> str:
    words = text.replace("[", " [ ").replace("]", " ] ").replace(",", " , ").split()
    return "".join(word if word in "[]," else json.dumps(word) for word in words)


def _crosses_itself(corners: Floats) -> bool:
    starts = corners @ (1, 1j)
    ends = np.roll(starts, -1)
    sides = [((points - starts[:, None]) * (ends - starts).conj()[:, None]).imag for points in (starts, ends)]
    parts = sides[0] * sides[1] < -1e-12
    return bool(np.any(parts & parts.T))
