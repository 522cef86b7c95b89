# cython: infer_types=True
"""Looking a sample up in the likelihood field. map_target.py prepares the tables."""

from __future__ import annotations

import cython
from cython.cimports.estimator_nodes.registration._matcher_kernel import Query, Surface, Target
from cython.cimports.libc.math import cos, fabs, sin

from estimator_nodes.arrays import Array

# A row of `Surfaces.pieces`, in cells.
Piece = cython.struct(x=cython.float, y=cython.float, normal_x=cython.float, normal_y=cython.float, side=cython.float)

_PARALLEL = cython.declare(cython.double, 0.8)  # cosine of the largest angle between the normals of one surface
_PROBE = cython.declare(cython.double, 0.1)  # m between looks along a sample's normal
_MAX_GATE = cython.declare(cython.double, 1.5)  # m


@cython.cclass
class FieldTarget(Target):
    _cells: cython.schar[:, :]
    _nearest: cython.int[:, ::1]
    _pieces: cython.float[:, ::1]
    _movable: cython.uchar[::1]
    _x: cython.double
    _y: cython.double
    _cos: cython.double
    _sin: cython.double
    _cell: cython.double

    def __init__(self, cells: Array, nearest: Array, pieces: Array, movable: Array, frame: tuple) -> None:
        self._cells, self._nearest, self._pieces, self._movable = cells, nearest, pieces, movable
        self._x, self._y, self._cos, self._sin, self._cell = frame[0], frame[1], cos(frame[2]), sin(frame[2]), frame[3]
        self.gain = 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def nearest(self, query: cython.pointer(Query), gate: cython.double, found: cython.pointer(Surface)) -> cython.bint:
        """The nearest piece, or if it runs or faces another way, the first along the normal that does not."""
        c, s, cell, per_metre = self._cos, self._sin, self._cell, 1 / self._cell
        dx, dy = (query.x - self._x) * per_metre, (query.y - self._y) * per_metre
        x, y = c * dx + s * dy, c * dy - s * dx
        nx, ny = c * query.normal_x + s * query.normal_y, c * query.normal_y - s * query.normal_x
        probe: cython.int
        for probe in range(2 + 2 * cython.cast(cython.int, min(gate, _MAX_GATE) / _PROBE)):
            away = (probe + 1) // 2 * (_PROBE if probe % 2 else -_PROBE) * per_metre
            column, row = x + away * nx, y + away * ny
            if not (0 <= column < self._nearest.shape[1] and 0 <= row < self._nearest.shape[0]):
                continue
            k = self._nearest[cython.cast(cython.Py_ssize_t, row), cython.cast(cython.Py_ssize_t, column)]
            if k < 0:
                return False
            piece = cython.cast(cython.pointer(Piece), cython.address(self._pieces[k, 0]))
            facing = piece.normal_x * nx + piece.normal_y * ny
            is_line: cython.bint = piece.normal_x != 0 or piece.normal_y != 0
            if facing * piece.side < 0 or (query.has_normal and is_line and fabs(facing) < _PARALLEL):
                continue
            if query.has_normal and not piece.side and not _is_in_view(self._cells, piece, nx, ny):
                continue
            sign = -1.0 if facing < 0 else 1.0
            found.x = self._x + cell * (c * piece.x - s * piece.y)
            found.y = self._y + cell * (s * piece.x + c * piece.y)
            found.normal_x = sign * (c * piece.normal_x - s * piece.normal_y)
            found.normal_y = sign * (s * piece.normal_x + c * piece.normal_y)
            found.half_length, found.movable = 1.5 * cell, self._movable[k]
            return True
        return False


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_in_view(
    cells: cython.schar[:, :], piece: cython.pointer(Piece), nx: cython.double, ny: cython.double
) -> cython.bint:
    """Of a piece with no known face: whether there is free space before it, in this direction."""
    for k in range(2):
        x, y = piece.x + (2 + 1.5 * k) * nx, piece.y + (2 + 1.5 * k) * ny
        inside: cython.bint = 0 <= x < cells.shape[1] and 0 <= y < cells.shape[0]
        if inside and cells[cython.cast(cython.Py_ssize_t, y), cython.cast(cython.Py_ssize_t, x)] == 0:
            return True
    return False
