# cython: infer_types=True
"""The grid ray caster. The .pxd file has the walk from cell to cell (Amanatides and Woo 1987), for all kernels."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.math import cos, fabs, sin, sqrt

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.perception.points import Points

_GRAZING = cython.declare(cython.double, 0.25)  # sine of the angle below which a ray does not cross a wall's cell


@cython.cclass
class RayCaster:
    """What readings do on a map's `Surfaces`. They end on a wall, short of all in free space, or in unmapped space,
    or they pass through a wall."""

    def __init__(self, surfaces: Surfaces) -> None:
        self._cells, self._centimetres, self._nearest = surfaces.grid.cells, surfaces.centimetres, surfaces.nearest
        self._pieces, self._movable = surfaces.pieces, surfaces.movable.view(np.uint8)
        self._x, self._y, yaw, self._cell = surfaces.frame
        self._cos, self._sin = cos(yaw), sin(yaw)

    def endings(
        self,
        pose: Pose,
        points: Points,
        tolerance: tuple[cython.double, cython.double],
        only_short: cython.bint = False,
    ) -> Array:
        """The `Ending` of each point. It may be `tolerance` from a wall: so many metres, and more for each of its own.

        With `only_short`, which is quicker, a reading that is not SHORT may get any other ending.
        """
        rows: cython.double[:, ::1] = points.rows
        array = np.empty(rows.shape[0], np.uint8)
        out: cython.uchar[::1] = array
        at, origin = cython.declare(cython.double[3], pose), cython.declare(cython.double[2], points.origin)
        c, s = cos(at[2]), sin(at[2])
        x0, y0 = at[0] + c * origin[0] - s * origin[1], at[1] + s * origin[0] + c * origin[1]
        for i in range(rows.shape[0]):
            x, y = at[0] + c * rows[i, 0] - s * rows[i, 1], at[1] + s * rows[i, 0] + c * rows[i, 1]
            slack = tolerance[0] + tolerance[1] * sqrt((x - x0) ** 2 + (y - y0) ** 2)
            out[i] = self.ending(x, y, slack)
            if (out[i] == SHORT or not only_short) and self.crossing(x0, y0, x, y, slack) > 0:
                out[i] = THROUGH
        return array

    @cython.cfunc
    @cython.exceptval(check=False)
    def ending(self, x: cython.double, y: cython.double, tolerance: cython.double) -> Ending:
        """Of a point on the map, whatever its ray has crossed."""
        dx, dy = (x - self._x) / self._cell, (y - self._y) / self._cell
        x, y = self._cos * dx + self._sin * dy, self._cos * dy - self._sin * dx
        if not (0 <= x < self._cells.shape[1] and 0 <= y < self._cells.shape[0]):
            return UNMAPPED
        row, column = cython.cast(cython.Py_ssize_t, y), cython.cast(cython.Py_ssize_t, x)
        if self._centimetres[row, column] <= 100 * tolerance:
            return ON_WALL
        return SHORT if self._cells[row, column] == 0 else UNMAPPED

    @cython.cfunc
    @cython.exceptval(check=False)
    def crossing(
        self, x0: cython.double, y0: cython.double, x: cython.double, y: cython.double, tolerance: cython.double
    ) -> cython.double:
        """The share of the way from (x0, y0) to (x, y) at which the ray first crosses a solid wall, or else 0.

        It must end twice the tolerance behind that wall. It leaps across free space by the distance field.
        """
        c, s, per_metre = self._cos / self._cell, self._sin / self._cell, 1 / self._cell
        dx, dy = c * (x - x0) + s * (y - y0), c * (y - y0) - s * (x - x0)
        x, y = c * (x0 - self._x) + s * (y0 - self._y), c * (y0 - self._y) - s * (x0 - self._x)
        length, slack = sqrt(dx * dx + dy * dy) + 1e-9, tolerance * per_metre
        dx, dy = dx / length, dy / length
        reached, end = slack, length - 2 * slack
        while reached < end:
            column, row = x + reached * dx, y + reached * dy
            if not (0 <= column < self._cells.shape[1] and 0 <= row < self._cells.shape[0]):
                return 0
            free = self._centimetres[cython.cast(cython.Py_ssize_t, row), cython.cast(cython.Py_ssize_t, column)]
            if free * 0.01 * per_metre > 2.2:
                reached += free * 0.01 * per_metre - 1
                continue
            walk = begin_walk(x, y, dx, dy, reached)
            while 0 <= walk.column < self._cells.shape[1] and 0 <= walk.row < self._cells.shape[0]:
                free = self._centimetres[walk.row, walk.column]
                if walk.entered > end or (free * 0.01 * per_metre > 2.2 and walk.entered > reached):
                    break
                if free == 0:
                    k = self._nearest[walk.row, walk.column]
                    across = fabs(self._pieces[k, 2] * dx + self._pieces[k, 3] * dy)  # clutter has no normal
                    if across > _GRAZING and across * (length - walk.entered) > 2 * slack and not self._movable[k]:
                        return walk.entered / length
                next_cell(cython.address(walk))
            reached = walk.entered + 0.5
        return 0
