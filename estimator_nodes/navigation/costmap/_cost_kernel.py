# cython: infer_types=True
"""What a place costs, for the local planner and the controller alike: obstacles, footpaths and blind corners."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.estimator_nodes.safety._footprint_kernel import to_polygon
from cython.cimports.libc.math import cos, fabs, sin, sqrt

from estimator_nodes.arrays import Floats
from estimator_nodes.safety.footprint import Footprint

_CELL = cython.declare(cython.double, 0.1)  # m
_AMPLE = cython.declare(cython.double, 0.4)  # m; more slack than this is not told apart
_TIGHT = cython.declare(cython.double, 0.1)  # m of slack under which a disc's is exact too
_FOOTPATH = cython.declare(cython.double, 0.6)  # m from the outline to a footpath at which that no longer matters
_FAR = cython.declare(cython.double, 1e3)  # m


@cython.cclass
class CostField:
    """The floor within `reach` of a place.

    Points are rows (x, y, pad), footpaths (x0, y0, x1, y1, weight), and blind corners (x, y, whether in view).
    The points are sorted into cells. A cell's corner learns its nearest point when that is first asked for.
    """

    def __init__(
        self,
        points: cython.double[:, ::1],
        around: tuple[cython.double, cython.double],
        reach: cython.double,
        shape: Footprint,
        footpaths: Floats,
        blind_corners: Floats,
    ) -> None:
        i: cython.Py_ssize_t
        k: cython.Py_ssize_t
        self._corners, self.radius = shape.corners, shape.radius
        self._footpaths, self._blind_corners = footpaths, blind_corners
        for i in range(self._corners.shape[0]):
            for k in range(2):
                self._box[k] = min(self._box[k], self._corners[i, k])
                self._box[k + 2] = max(self._box[k + 2], self._corners[i, k])
        self._x0, self._y0, self._side = around[0] - reach, around[1] - reach, int(2 * reach / _CELL) + 2
        self._points, self._starts = np.empty((points.shape[0], 3)), np.zeros(self._side**2 + 2, np.intc)
        self._nearest = np.zeros(self._side**2, np.intc)  # 0: not yet known, 1: none, then the points
        cells: cython.int[::1] = np.empty(points.shape[0], np.intc)
        for i in range(points.shape[0]):
            cells[i] = self._index(points[i, 1] - self._y0) * self._side + self._index(points[i, 0] - self._x0)
            self._starts[cells[i] + 2] += 1
            self._max_pad = max(self._max_pad, points[i, 2])
        for i in range(2, self._starts.shape[0]):
            self._starts[i] += self._starts[i - 1]
        for i in range(points.shape[0]):
            for k in range(3):
                self._points[self._starts[cells[i] + 1], k] = points[i, k]
            self._starts[cells[i] + 1] += 1

    def _index(self, metres):
        return cython.cast(cython.int, min(max(metres / _CELL, 0.0), self._side - 2))

    def _to_point(self, point, x, y):
        dx, dy = self._points[point, 0] - x, self._points[point, 1] - y
        return sqrt(dx * dx + dy * dy) - self._points[point, 2]

    def _nearest_to(self, column, row):
        at: cython.int = row * self._side + column
        k: cython.int = 0
        i: cython.int
        if not self._nearest[at]:
            x, y, least = self._x0 + column * _CELL, self._y0 + row * _CELL, self.radius + _AMPLE + _CELL
            self._nearest[at] = 1
            while (k // 2) * _CELL < least + self._max_pad:  # the rows above and below by turns, the nearest first
                span: cython.double = sqrt((least + self._max_pad) ** 2 - ((k // 2) * _CELL) ** 2)
                begin: cython.int = min(max(row + (k // 2 if k % 2 else -1 - k // 2), 0), self._side - 1) * self._side
                first, last = self._index(x - span - self._x0), self._index(x + span - self._x0)
                for i in range(self._starts[begin + first], self._starts[begin + last + 1]):
                    dx, dy, within = self._points[i, 0] - x, self._points[i, 1] - y, least + self._points[i, 2]
                    if within > 0 and dx * dx + dy * dy < within * within:
                        least, self._nearest[at] = self._to_point(i, x, y), i + 2
                k += 1
        return self._nearest[at] - 2

    def distance(self, x, y):
        """To the nearest point, less its pad. It may be some millimetres too long."""
        least: cython.double = self.radius + _AMPLE
        k: cython.int
        column, row = self._index(x - self._x0), self._index(y - self._y0)
        for k in range(4):
            point = self._nearest_to(column + (k & 1), row + (k >> 1))
            if point >= 0:
                least = min(least, self._to_point(point, x, y))
        return least

    def slack(self, x, y, yaw):
        """The least distance from the robot's outline to a point, less that point's pad."""
        least: cython.double = self.distance(x, y) - self.radius
        is_disc: cython.bint = not self._corners.shape[0]
        if least >= (_TIGHT if is_disc else _AMPLE - 1e-9):
            return least
        row: cython.int
        i: cython.int
        least = least if is_disc else _AMPLE
        c, s, span = cos(yaw), sin(yaw), self.radius + least + self._max_pad
        first, last = self._index(x - span - self._x0), self._index(x + span - self._x0)
        for row in range(self._index(y - span - self._y0), self._index(y + span - self._y0) + 1):
            for i in range(self._starts[row * self._side + first], self._starts[row * self._side + last + 1]):
                dx, dy, pad = self._points[i, 0] - x, self._points[i, 1] - y, self._points[i, 2]
                if dx * dx + dy * dy >= (least + pad + self.radius) ** 2:
                    continue
                if is_disc:
                    least = min(least, self._to_point(i, x, y) - self.radius)
                    continue
                dx, dy = c * dx + s * dy, c * dy - s * dx
                if max(self._box[0] - dx, dx - self._box[2], self._box[1] - dy, dy - self._box[3]) < least + pad:
                    least = min(least, to_polygon(self._corners, dx, dy) - pad)
        return least

    def traffic(self, x, y):
        """From 0 to 1: how much a robot here is in the way of someone on a footpath."""
        most: cython.double = 0
        i: cython.Py_ssize_t
        for i in range(self._footpaths.shape[0]):
            px, py = x - self._footpaths[i, 0], y - self._footpaths[i, 1]
            dx, dy = self._footpaths[i, 2] - self._footpaths[i, 0], self._footpaths[i, 3] - self._footpaths[i, 1]
            share: cython.double = min(max((px * dx + py * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            square: cython.double = (px - share * dx) ** 2 + (py - share * dy) ** 2
            if square < (self.radius + _FOOTPATH) ** 2:
                near: cython.double = min(1 - (sqrt(square) - self.radius) / _FOOTPATH, 1.0)
                most = max(most, self._footpaths[i, 4] * near * near * (3 - 2 * near))
        return most

    def blind_gap(self, x, y, dx, dy, travel):
        """From the outline to the nearest blind corner ahead, while the robot goes `travel` in the direction given.

        With no direction, every corner counts, also one that is only remembered.
        """
        square: cython.double = _FAR
        i: cython.Py_ssize_t
        for i in range(self._blind_corners.shape[0]):
            px, py = self._blind_corners[i, 0] - x, self._blind_corners[i, 1] - y
            ahead: cython.double = px * dx + py * dy
            is_ahead: cython.bint = ahead > self.radius + 0.25 * fabs(px * dy - py * dx)
            if (is_ahead and self._blind_corners[i, 2]) or not (dx or dy):
                gone: cython.double = min(fabs(ahead), travel)
                square = min(square, (px - gone * dx) ** 2 + (py - gone * dy) ** 2)
        return sqrt(square) - self.radius

    def pull_in(self, anchors: cython.double[:, ::1], places: cython.double[:, ::1], spare: float) -> None:
        """Moves each place towards its anchor, until the robot can get there straight, with slack to spare."""
        i: cython.Py_ssize_t
        for i in range(places.shape[0]):
            x, y = anchors[i, 0], anchors[i, 1]
            dx, dy = places[i, 0] - x, places[i, 1] - y
            length: cython.double = sqrt(dx * dx + dy * dy) + 1e-9
            gone: cython.double = 0
            room: cython.double = 1
            while gone < length and room > 0.005:
                room = self.distance(x + gone * dx / length, y + gone * dy / length) - self.radius - spare
                gone = min(gone + max(room, 0.0), length)
            if gone > 0 or self.distance(places[i, 0], places[i, 1]) < self.radius + spare:
                places[i, 0], places[i, 1] = x + gone * dx / length, y + gone * dy / length
