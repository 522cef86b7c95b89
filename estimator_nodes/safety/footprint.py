"""The robot's outline: the one answer to "does it fit", for the planner, the driver and the gate alike."""

from __future__ import annotations

import json
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.keys import brief
from estimator_nodes.safety import _footprint_kernel

_MAX_CORNERS, _MAX_LETTERS, _LARGEST = 64, 4000, 3.0  # and m from the base's origin
_STANDING = np.zeros((1, 4))
_EXAMPLE = '"[[0.3, 0.2], [0.3, -0.2], [-0.3, -0.2], [-0.3, 0.2]]"'


class Footprint(NamedTuple):
    """A polygon in the base frame or, with no `corners`, a disc.

    It drives through what is twice `half_width` wide, and turns on the spot within `radius`.
    """

    corners: Floats
    half_width: float
    radius: float

    def gaps(self, points: Floats, path: Floats = _STANDING) -> Floats:
        """From the outline to points in the base frame; negative inside.

        With a `path` of rows (x, y, yaw, growth) it is the least along that, from an outline that has grown so.
        """
        out = np.empty(len(points))
        _footprint_kernel.least_gaps(np.asarray(points, float), path, self.corners, self.radius, out)
        return out

    def outline(self, spacing: float) -> Floats:
        """Points all round it."""
        if not len(self.corners):
            turns = np.linspace(0, math.tau, math.ceil(math.tau * self.radius / spacing), endpoint=False)
            return self.radius * np.stack([np.cos(turns), np.sin(turns)], axis=1)
        sides = zip(self.corners, np.roll(self.corners, -1, axis=0), strict=True)
        return np.vstack([np.linspace(a, b, math.ceil(math.dist(a, b) / spacing), endpoint=False) for a, b in sides])


@lru_cache(16)
def footprint_of(footprint: str, radius: float) -> Footprint:
    """From Nav2's two parameters. As there, a polygon beats the radius."""
    if not footprint.strip("[] \t\r\n"):
        return Footprint(np.empty((0, 2)), radius, radius)
    try:  # Nav2 also takes .5 and +0.5, which JSON does not
        rows = json.loads(_quoted(footprint)) if len(footprint) <= _MAX_LETTERS else []
        corners = np.array(rows, dtype=float)
    except (ValueError, TypeError, RecursionError):
        corners = np.empty(0)
    problem = f"parameter footprint: {brief(footprint)!r}"
    if corners.ndim != 2 or corners.shape[1] != 2 or not 3 <= len(corners) <= _MAX_CORNERS:
        raise EstimatorError(f"{problem} is no polygon. Give 3 to {_MAX_CORNERS} corners, as in {_EXAMPLE}.")
    if not np.all(np.abs(corners) <= _LARGEST):
        raise EstimatorError(f"{problem} reaches beyond {_LARGEST:g} m. Give metres from the base's origin.")
    shape = Footprint(corners, float(np.abs(corners[:, 1]).max()), float(np.hypot(*corners.T).max()))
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
