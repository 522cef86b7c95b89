# mypy: disable-error-code="valid-type,attr-defined,index"
"""The search for a way among points, and its smoothing.

A point is a row (x, y, pad). A place's slack is its least distance to a point, less that point's pad and the robot's
half width. The grid is coarse, but a node in a tight cell moves to where the cell has most slack, so that a gap with
a centimetre to spare is still found.
"""

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

_CELL = cython.declare(cython.double, 0.1)  # m
_COMFORT = cython.declare(cython.double, 0.4)  # m of slack from which a point costs nothing
_LEAST = cython.declare(cython.double, 0.005)  # m of slack that a way needs


@cython.final
@cython.cclass
class Search:
    """Nodes lie at whole multiples of the cell, from (0, 0) on. `swing` is the further slack that turning takes."""

    points: cython.double[:, ::1]
    nearest: cython.int[::1]
    parents: cython.int[::1]
    nodes: cython.double[:, ::1]  # x, y, slack, toll (0: not yet known, below 0: barred), cost, bias
    columns: cython.int
    rows: cython.int
    half_width: cython.double
    swing: cython.double
    start_x: cython.double
    start_y: cython.double

    def __init__(self, points: object, columns: int, rows: int, half_width: float, swing: float) -> None:
        self.points, self.columns, self.rows, self.half_width, self.swing = points, columns, rows, half_width, swing
        self.nearest, self.parents = np.full((2, columns * rows), -1, np.intc)
        self.nodes = np.zeros((columns * rows, 6))
        self._spread()

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _from(self, point: cython.int, x: cython.double, y: cython.double) -> cython.double:
        if point < 0:
            return 1e3
        return sqrt((self.points[point, 0] - x) ** 2 + (self.points[point, 1] - y) ** 2) - self.points[point, 2]

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _offer(self, point: cython.int, column: cython.int, row: cython.int) -> cython.void:
        at: cython.int = row * self.columns + column
        if point >= 0 and point != self.nearest[at]:
            slack: cython.double = self._from(point, column * _CELL, row * _CELL) - self.half_width
            if slack < self.nodes[at, 2]:
                self.nearest[at], self.nodes[at, 2] = point, slack

    @cython.cfunc
    def _spread(self) -> cython.void:
        """Each node learns its nearest point from its neighbours, in one sweep up and one down."""
        i: cython.int
        r: cython.int
        c: cython.int
        width: cython.int = self.columns
        for i in range(width * self.rows):
            self.nodes[i, 2], self.nodes[i, 4], self.nodes[i, 5] = _COMFORT + 2 * _CELL, 1e9, 1
        for i in range(self.points.shape[0]):
            column: cython.int = cython.cast(cython.int, min(max(self.points[i, 0] / _CELL, 1), width - 3))
            row: cython.int = cython.cast(cython.int, min(max(self.points[i, 1] / _CELL, 1), self.rows - 3))
            for r in range(row, row + 2):
                for c in range(column, column + 2):
                    self._offer(i, c, r)
        for r in range(1, self.rows - 1):
            for c in range(1, width - 1):
                for i in range(3):
                    self._offer(self.nearest[(r - 1) * width + c - 1 + i], c, r)
                self._offer(self.nearest[r * width + c - 1], c, r)
        for r in range(self.rows - 2, 0, -1):
            for c in range(width - 2, 0, -1):
                for i in range(3):
                    self._offer(self.nearest[(r + 1) * width + c - 1 + i], c, r)
                self._offer(self.nearest[r * width + c + 1], c, r)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _node(self, x: cython.double, y: cython.double) -> cython.int:
        column: cython.int = cython.cast(cython.int, min(max(x / _CELL + 0.5, 1), self.columns - 2))
        return cython.cast(cython.int, min(max(y / _CELL + 0.5, 1), self.rows - 2)) * self.columns + column

    @cython.ccall
    @cython.exceptval(check=False)
    def slack(self, x: cython.double, y: cython.double) -> cython.double:
        at: cython.int = self._node(x - _CELL / 2, y - _CELL / 2)
        one: cython.double = min(self._from(self.nearest[at], x, y), self._from(self.nearest[at + 1], x, y))
        at += self.columns
        two: cython.double = min(self._from(self.nearest[at], x, y), self._from(self.nearest[at + 1], x, y))
        return min(min(one, two) - self.half_width, _COMFORT)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _toll(self, slack: cython.double) -> cython.double:
        """The cost of a metre."""
        return 1 + 2 * max(1 - slack / _COMFORT, 0.0) ** 2 + 12 * max(1 - slack / (0.07 + self.swing), 0.0) ** 2

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _fits(self, slack: cython.double, x: cython.double, y: cython.double) -> cython.bint:
        """The robot may leave a place that is a little too tight."""
        return slack >= _LEAST or (slack > -0.03 and (x - self.start_x) ** 2 + (y - self.start_y) ** 2 < 0.04)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _settle(self, at: cython.int) -> cython.void:
        i: cython.int
        j: cython.int
        column: cython.int = at % self.columns
        row: cython.int = at // self.columns
        x, y, best = column * _CELL, row * _CELL, self.nodes[at, 2]
        if -0.08 < best < 0.06:
            for i in range(5):
                for j in range(5):
                    there_x, there_y = (column + 0.22 * (i - 2)) * _CELL, (row + 0.22 * (j - 2)) * _CELL
                    if self._from(self.nearest[at], there_x, there_y) - self.half_width > best:
                        slack: cython.double = self.slack(there_x, there_y)
                        if slack > best:
                            x, y, best = there_x, there_y, slack
        inside: cython.bint = 0 < column < self.columns - 1 and 0 < row < self.rows - 1
        self.nodes[at, 0], self.nodes[at, 1], self.nodes[at, 2] = x, y, best
        self.nodes[at, 3] = self._toll(best) * self.nodes[at, 5] if inside and self._fits(best, x, y) else -1

    def bias(self, places: cython.double[:, ::1], cells: cython.int, factor: cython.double) -> None:
        """Scale the toll within some cells of each place."""
        i: cython.Py_ssize_t
        r: cython.int
        c: cython.int
        for i in range(places.shape[0]):
            at: cython.int = self._node(places[i, 0], places[i, 1])
            for r in range(max(at // self.columns - cells, 0), min(at // self.columns + cells + 1, self.rows)):
                for c in range(max(at % self.columns - cells, 0), min(at % self.columns + cells + 1, self.columns)):
                    self.nodes[r * self.columns + c, 5] = factor

    def run(self, x: cython.double, y: cython.double, targets: cython.double[:, ::1]) -> tuple[int, object]:
        """A* to the last target. Failing that, to the last that can be reached: returns its index, and the corners."""
        costs: cython.double[::1] = np.empty(8 * self.nodes.shape[0] + 1)
        cells: cython.int[::1] = np.empty(costs.shape[0], np.intc)
        done: cython.uchar[::1] = np.zeros(self.nodes.shape[0], np.uint8)
        index: cython.Py_ssize_t = targets.shape[0] - 1
        goal_x, goal_y = targets[index, 0], targets[index, 1]
        goal: cython.int = self._node(goal_x, goal_y)
        at: cython.int = self._node(x, y)
        size: cython.int = 1
        r: cython.int
        c: cython.int
        self.start_x, self.start_y = x, y
        self.nodes[at, 0], self.nodes[at, 1], self.nodes[at, 2] = x, y, self.slack(x, y)
        self.nodes[at, 3], self.nodes[at, 4], costs[0], cells[0] = 1, 0, 0, at
        while size and not done[goal]:
            at = cells[0]
            size -= 1
            _sink(cython.address(costs[0]), cython.address(cells[0]), size)
            if done[at]:
                continue
            done[at] = 1
            for r in range(-1, 2):
                for c in range(-1, 2):
                    to: cython.int = at + r * self.columns + c
                    if not self.nodes[to, 3]:
                        self._settle(to)
                    if done[to] or self.nodes[to, 3] < 0:
                        continue
                    x, y = self.nodes[to, 0], self.nodes[to, 1]
                    dx, dy = self.nodes[at, 0] - x, self.nodes[at, 1] - y
                    cost: cython.double = self.nodes[at, 4] + sqrt(dx * dx + dy * dy) * self.nodes[to, 3]
                    if cost >= self.nodes[to, 4]:
                        continue
                    if min(self.nodes[at, 2], self.nodes[to, 2]) < 0.04 and not (
                        self._fits(self.slack(x + dx / 3, y + dy / 3), x, y)
                        and self._fits(self.slack(x + 2 * dx / 3, y + 2 * dy / 3), x, y)
                    ):
                        continue
                    self.nodes[to, 4], self.parents[to] = cost, at
                    cost += 1.1 * sqrt((x - goal_x) ** 2 + (y - goal_y) ** 2)
                    _rise(cython.address(costs[0]), cython.address(cells[0]), size, cost, to)
                    size += 1
        while index >= 0 and not done[self._node(targets[index, 0], targets[index, 1])]:
            index -= 1
        at = self._node(targets[index, 0], targets[index, 1]) if index >= 0 else self._node(self.start_x, self.start_y)
        chain = []
        while at >= 0:
            chain.append(at)
            at = self.parents[at]
        return index, self._pulled(np.array(chain[::-1], np.intc))

    @cython.cfunc
    def _pulled(self, chain: cython.int[::1]) -> object:
        """Straight lines take the place of the grid's steps, wherever they cost no more."""
        first: cython.Py_ssize_t = 0
        last: cython.Py_ssize_t
        k: cython.int
        corners = [(self.nodes[chain[0], 0], self.nodes[chain[0], 1])]
        while first < chain.shape[0] - 1:
            best: cython.Py_ssize_t = first + 1
            x, y = self.nodes[chain[first], 0], self.nodes[chain[first], 1]
            for last in range(first + 2, chain.shape[0]):
                if last > best + 8:
                    break
                dx, dy = self.nodes[chain[last], 0] - x, self.nodes[chain[last], 1] - y
                length: cython.double = sqrt(dx * dx + dy * dy)
                steps: cython.int = 1 + cython.cast(cython.int, length / 0.07)
                cost: cython.double = 0
                for k in range(1, steps + 1):
                    there_x, there_y = x + dx * k / steps, y + dy * k / steps
                    slack: cython.double = self.slack(there_x, there_y)
                    bias: cython.double = self.nodes[self._node(there_x, there_y), 5]
                    cost += length / steps * self._toll(slack) * (bias if bias > 1 else 0.85)
                    cost += 1e3 * (slack < _LEAST)
                if cost <= self.nodes[chain[last], 4] - self.nodes[chain[first], 4]:
                    best = last
            first = best
            corners.append((self.nodes[chain[best], 0], self.nodes[chain[best], 1]))
        return np.array(corners)

    def smooth(self, way: cython.double[:, ::1], slacks: cython.double[::1]) -> None:
        """An elastic band: each inner point moves sideways, to where toll and bending cost least."""
        i: cython.Py_ssize_t
        turn: cython.int
        side: cython.int
        n: cython.Py_ssize_t = way.shape[0]
        for turn in range(16):
            step: cython.double = 0.03 * 0.82**turn
            for i in range(1, n - 1):
                dx, dy = way[i + 1, 0] - way[i - 1, 0], way[i + 1, 1] - way[i - 1, 1]
                length: cython.double = sqrt(dx * dx + dy * dy) + 1e-9
                dx, dy = dx / length, dy / length
                x, y = (way[i + 1, 0] + way[i - 1, 0]) / 2, (way[i + 1, 1] + way[i - 1, 1]) / 2
                off: cython.double = (way[i, 1] - y) * dx - (way[i, 0] - x) * dy
                least: cython.double = 1e18
                for side in range(4):
                    aside: cython.double = off + (side - 1) * step if side < 3 else 0.0
                    slack: cython.double = self.slack(x - aside * dy, y + aside * dx)
                    cost: cython.double = self._toll(slack) + 1500 * aside * aside + 300 * max(0.015 - slack, 0.0)
                    if cost < least:
                        least, way[i, 0], way[i, 1] = cost, x - aside * dy, y + aside * dx
        for i in range(n):
            slacks[i] = self.slack(way[i, 0], way[i, 1])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _rise(
    costs: cython.p_double, cells: cython.p_int, at: cython.int, cost: cython.double, cell: cython.int
) -> cython.void:
    while at and costs[(at - 1) // 2] > cost:
        costs[at], cells[at] = costs[(at - 1) // 2], cells[(at - 1) // 2]
        at = (at - 1) // 2
    costs[at], cells[at] = cost, cell


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sink(costs: cython.p_double, cells: cython.p_int, size: cython.int) -> cython.void:
    """Put the entry just past the heap's end in place of its top."""
    at: cython.int = 0
    child: cython.int = 1
    while child < size:
        child += child + 1 < size and costs[child + 1] < costs[child]
        if costs[child] >= costs[size]:
            break
        costs[at], cells[at] = costs[child], cells[child]
        at, child = child, 2 * child + 1
    costs[at], cells[at] = costs[size], cells[size]
