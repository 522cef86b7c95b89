# cython: infer_types=True
"""Surfels as a target for the matcher. surfels.py makes them."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.estimator_nodes.registration._matcher_kernel import Query, Surface, Target

from estimator_nodes.arrays import Floats

_BUCKET = cython.declare(cython.double, 0.3)  # m; a look-up reaches at least this far
_MAX_GATE = cython.declare(cython.double, 1.5)  # m
_PARALLEL = cython.declare(cython.double, 0.8)  # cosine of the largest angle between the normals of one surface
_HALF_LENGTH = cython.declare(cython.double, 0.15)  # m, of a surfel that has a normal
_HALF_WIDTH = cython.declare(cython.double, 0.05)  # m, of one that has none


@cython.final
@cython.cclass
class SurfelTarget(Target):
    """A row is (x, y, normal x, normal y). One with a normal of zero is a point."""

    _rows: cython.double[:, ::1]
    _starts: cython.int[::1]  # of each bucket's rows
    _x: cython.double
    _y: cython.double
    _width: cython.int
    _height: cython.int

    def __init__(self, rows: Floats) -> None:
        self.sigma, self.gain = 0.01, 1
        corner = rows[:, :2].min(axis=0) if len(rows) else np.zeros(2)
        cells = ((rows[:, :2] - corner) / _BUCKET).astype(np.intp)
        self._x, self._y = corner
        self._width, self._height = cells.max(axis=0, initial=0) + 1
        buckets = cells[:, 1] * self._width + cells[:, 0]
        self._rows = np.ascontiguousarray(rows[np.argsort(buckets, kind="stable"), :4], float)
        self._starts = np.bincount(buckets + 1, minlength=self._width * self._height + 1).cumsum(dtype=np.intc)

    @cython.cfunc
    @cython.exceptval(check=False)
    def nearest(self, query: cython.pointer(Query), gate: cython.double, found: cython.pointer(Surface)) -> cython.bint:
        """The nearest that faces the query's way, or is a point."""
        x, y = (query.x - self._x) / _BUCKET, (query.y - self._y) / _BUCKET
        reach = min(max(gate, _BUCKET), _MAX_GATE) / _BUCKET
        if not (-reach < x < self._width + reach and -reach < y < self._height + reach):
            return False
        left: cython.int = cython.cast(cython.int, max(x - reach, 0.0))
        right: cython.int = min(cython.cast(cython.int, x + reach) + 1, self._width)
        best: cython.int = -1
        row: cython.int
        i: cython.int
        least, needed = (reach * _BUCKET) ** 2, _PARALLEL if query.has_normal else 0.0
        for row in range(
            cython.cast(cython.int, max(y - reach, 0.0)), min(cython.cast(cython.int, y + reach) + 1, self._height)
        ):
            for i in range(self._starts[row * self._width + left], self._starts[row * self._width + right]):
                apart = (self._rows[i, 0] - query.x) ** 2 + (self._rows[i, 1] - query.y) ** 2
                if apart < least:
                    nx, ny = self._rows[i, 2], self._rows[i, 3]
                    if (nx == 0 and ny == 0) or nx * query.normal_x + ny * query.normal_y > needed:
                        best, least = i, apart
        if best < 0:
            return False
        found.x, found.y, found.movable = self._rows[best, 0], self._rows[best, 1], False
        found.normal_x, found.normal_y = self._rows[best, 2], self._rows[best, 3]
        found.half_length = _HALF_LENGTH if found.normal_x != 0 or found.normal_y != 0 else _HALF_WIDTH
        return True
