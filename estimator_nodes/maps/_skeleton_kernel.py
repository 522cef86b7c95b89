# cython: infer_types=True
"""The medial axis of a grid's free space: found, pruned, cut into chains and straightened. Lengths are in cells.

It runs along the sides of cells, between those whose nearest walls lie far apart: the λ-medial axis of Chazal and
Lieutier (2005). Corner (row, column) is the low corner of that cell, and lies at (column - 0.5, row - 0.5).
"""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt

D = cython.typedef(cython.double)
I = cython.typedef(cython.Py_ssize_t)  # noqa: E741
Vertex = cython.struct(x=D, y=D, clearance=D)
_DEGREE = cython.declare(cython.int[16], [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4])


@cython.final
@cython.cclass
class Skeleton:
    """`nearest` holds each cell's index into `walls`, which are rows (x, y). No free cell is on the grid's rim.

    Bits 0 to 3 of a corner's links lead right, up, left and down.
    """

    nearest: cython.int[::1]
    walls: cython.double[:, ::1]
    links: cython.uchar[::1]
    width: cython.Py_ssize_t
    steps = cython.declare(cython.Py_ssize_t[4])

    def __init__(self, nearest: object, walls: object, free: object, min_width: cython.double) -> None:
        self.nearest, self.walls, self.width = nearest.ravel(), walls, nearest.shape[1]
        self.links, self.steps = np.zeros(nearest.size, np.uint8), [1, self.width, -1, -self.width]
        inside: cython.uchar[::1] = free.ravel()
        at: I
        way: cython.int
        with cython.nogil:
            for at in range(self.width, self.links.shape[0] - self.width):
                for way in range(2):
                    other = at - self.steps[1 - way]  # the cell across the side that leads this way
                    if inside[at] and inside[other] and self._apart(at, other) >= min_width * min_width:
                        self.links[at] |= 1 << way
                        self.links[at + self.steps[way]] |= 4 << way

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _apart(self, cell: I, other: I) -> D:
        """The square of the distance between two cells' nearest walls."""
        a, b = self.nearest[cell], self.nearest[other]
        return (self.walls[a, 0] - self.walls[b, 0]) ** 2 + (self.walls[a, 1] - self.walls[b, 1]) ** 2 if a != b else 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _clearance(self, x: D, y: D) -> D:
        square: D = 1e18
        k: cython.int
        for k in range(4):
            wall = self.nearest[(cython.cast(I, y) + (k >> 1)) * self.width + cython.cast(I, x) + (k & 1)]
            square = min(square, (self.walls[wall, 0] - x) ** 2 + (self.walls[wall, 1] - y) ** 2)
        return sqrt(square)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _vertex(self, corner: I) -> Vertex:
        """The corner, moved to midway between the two walls about it that lie furthest apart."""
        cell, other = corner, corner - self.width - 1
        if self._apart(corner - 1, corner - self.width) > self._apart(cell, other):
            cell, other = corner - 1, corner - self.width
        a, b = self.nearest[cell], self.nearest[other]
        x, y = corner % self.width - 0.5, corner // self.width - 0.5
        dx, dy = self.walls[b, 0] - self.walls[a, 0], self.walls[b, 1] - self.walls[a, 1]
        off = ((x - self.walls[a, 0]) * dx + (y - self.walls[a, 1]) * dy) / (dx * dx + dy * dy + 1e-9) - 0.5
        x, y = x - off * dx, y - off * dy
        return Vertex(x, y, self._clearance(x, y))

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _cut(self, corner: I) -> I:
        """Removes the corner's first link, and returns where that led."""
        way: cython.int = 0
        while not self.links[corner] & (1 << way):
            way += 1
        self.links[corner] ^= 1 << way
        self.links[corner + self.steps[way]] ^= 1 << (way ^ 2)
        return corner + self.steps[way]

    def prune(self, spur: D) -> None:
        """Burns the dead ends back, as a fire from the walls would, for as long as they add little free space."""
        reached: dict = {}
        first: I
        way: cython.int
        for first in range(self.links.shape[0]):
            if _DEGREE[self.links[first]] != 1 or first in reached:
                continue
            corner, tip = first, self._vertex(first)
            time = tip.clearance
            while _DEGREE[self.links[corner]] == 1:
                way = 0
                while self.links[corner] != 1 << way:
                    way += 1
                onward = corner + self.steps[way]
                root = self._vertex(onward)
                later = time + sqrt((root.x - tip.x) ** 2 + (root.y - tip.y) ** 2)
                if later - root.clearance >= spur or _DEGREE[self.links[onward]] == 1:
                    break
                corner, tip, time = self._cut(corner), root, max(later, reached.get(onward, 0.0))
            reached[corner] = time

    def chains(self) -> tuple[object, object, object]:
        """The paths between junctions and dead ends, then the loops. This uses the links up.

        Returns their corners one after the other, those as rows (x, y, clearance), and the index at which each begins.
        """
        links = np.asarray(self.links)
        used: cython.Py_ssize_t[::1] = np.flatnonzero(links)
        is_end: cython.uchar[::1] = np.zeros(links.size, np.uint8)
        corners: cython.Py_ssize_t[::1] = np.empty(4 * used.shape[0] + 1, np.intp)
        count: I = 0
        k: I
        loops: cython.int
        starts = []
        for k in range(used.shape[0]):
            is_end[used[k]] = _DEGREE[self.links[used[k]]] != 2
        for loops in range(2):
            for k in range(used.shape[0]):
                while self.links[used[k]] and (loops or is_end[used[k]]):
                    starts.append(count)
                    corners[count], corners[count + 1], is_end[used[k]] = used[k], self._cut(used[k]), 1
                    count += 2
                    while not is_end[corners[count - 1]]:
                        corners[count] = self._cut(corners[count - 1])
                        count += 1
        rows: cython.double[:, ::1] = np.empty((count, 3))
        for k in range(count):
            cython.cast(cython.pointer(Vertex), cython.address(rows[k, 0]))[0] = self._vertex(corners[k])
        return np.asarray(corners[:count]), np.asarray(rows), np.array([*starts, count])

    def straighten(
        self, rows: cython.double[:, ::1], by_door: cython.uchar[::1], pieces: list, limits: tuple[D, D, D, D, D]
    ) -> list:
        """Douglas-Peucker, which also splits where the width changes. Returns the ends and the width of each piece.

        The limits are the least and the most width, the most off a line, the length under which a change of width
        splits nothing, and the ratio of widths that is a change.
        """
        min_width, max_width, straight, shortest, narrowing = limits
        first: I
        last: I
        k: I
        found = []
        while pieces:
            first, last = pieces.pop()
            x, y = rows[first, 0], rows[first, 1]
            dx, dy = rows[last, 0] - x, rows[last, 1] - y
            length = sqrt(dx * dx + dy * dy)
            width, narrowest, count = 1e18, max_width / 2, 1 + cython.cast(I, length)
            for k in range(count + 1):
                width = min(width, 2 * self._clearance(x + dx * k / count, y + dy * k / count))
            for k in range(first, last + 1):
                narrowest = min(narrowest, rows[k, 2])
            too_narrow = width < max(min_width, 1.7 * narrowest) - 1e-6 or (length < 1 and last - first > 8)
            furthest, middle, change = -1.0, first, first
            for k in range(first + 1, last):
                px, py = rows[k, 0] - x, rows[k, 1] - y
                share = min(max((px * dx + py * dy) / (length * length + 1e-18), 0.0), 1.0)
                off = sqrt((px - share * dx) ** 2 + (py - share * dy) ** 2) if too_narrow or not by_door[k] else 0.0
                if off > furthest:
                    furthest, middle = off, k
                is_wide = min(2 * rows[k, 2], max_width) > narrowing * width
                changes = is_wide != (min(2 * rows[k + 1, 2], max_width) > narrowing * width) and not by_door[k + 1]
                inner = min(share, 1 - share) * length > shortest / 3
                if changes and inner and fabs(2 * k - first - last) < fabs(2 * change - first - last):
                    change = k
            if middle == first or not (too_narrow or furthest > straight):
                middle = change if length > shortest else first
            if middle == first:
                found.append((first, last, max(width, min_width)))
            else:
                pieces += [(first, middle), (middle, last)]
        return found
