"""The search for a path on the cost field, and its smoothing.

A place's slack is its distance on that field, less the robot's half width. The grid is coarse, but a node in a tight
cell moves to where the cell has most slack, so that a gap with a centimetre to spare is still found.
"""

import cython
import numpy as np
from cython.cimports.estimator_nodes.navigation.costmap._cost_kernel import CostField
from cython.cimports.libc.math import sqrt

_CELL = cython.declare(cython.double, 0.1)  # m
_COMFORT = cython.declare(cython.double, 0.4)  # m of slack from which a point costs nothing
_MIN_SLACK = cython.declare(cython.double, 0.005)  # m that a path needs
D = cython.typedef(cython.double)
# `swing` is the further slack that turning takes. A blind corner slows the robot within `blind_reach`.
Tolls = cython.struct(half_width=D, swing=D, footpath=D, blind_reach=D)
# A toll of 0 is not yet known, and one below 0 bars the node.
Node = cython.struct(x=D, y=D, slack=D, toll=D, cost=D, bias=D)


@cython.final
@cython.cclass
class Search:
    """Places are given from the map's (x0, y0). Nodes lie at whole multiples of the cell."""

    field: CostField
    tolls: Tolls
    parents: cython.int[::1]
    storage: cython.double[:, ::1]
    nodes: cython.pointer(Node)
    targets: cython.double[:, ::1]
    costs: cython.double[::1]  # with `cells`, a heap of so many entries as `size`
    cells: cython.int[::1]
    size: cython.int
    done: cython.uchar[::1]
    columns: cython.int
    rows: cython.int
    x0: cython.double
    y0: cython.double
    start_x: cython.double
    start_y: cython.double

    def __init__(self, field: CostField, x0: float, y0: float, columns: int, rows: int, tolls: Tolls) -> None:
        i: cython.int
        self.field, self.x0, self.y0, self.columns, self.rows, self.tolls = field, x0, y0, columns, rows, tolls
        self.parents, self.storage = np.full(columns * rows, -1, np.intc), np.empty((columns * rows, 6))
        self.nodes = cython.cast(cython.pointer(Node), cython.address(self.storage[0, 0]))
        for i in range(self.columns * self.rows):
            self.nodes[i].toll, self.nodes[i].cost, self.nodes[i].bias = 0, 1e9, 1

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _node(self, x: cython.double, y: cython.double) -> cython.int:
        column: cython.int = cython.cast(cython.int, min(max(x / _CELL + 0.5, 1), self.columns - 2))
        return cython.cast(cython.int, min(max(y / _CELL + 0.5, 1), self.rows - 2)) * self.columns + column

    @cython.ccall
    @cython.exceptval(check=False)
    def slack(self, x: cython.double, y: cython.double) -> cython.double:
        return min(self.field.distance(self.x0 + x, self.y0 + y) - self.tolls.half_width, _COMFORT)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _delay(self, x: cython.double, y: cython.double) -> cython.double:
        """The toll of a metre in the open, with what footpaths and blind corners add."""
        gap: cython.double = self.field.blind_gap(self.x0 + x, self.y0 + y, 0, 0, 0)
        blind: cython.double = max(1 - gap / self.tolls.blind_reach, 0.0)
        return 1 + self.tolls.footpath * self.field.traffic(self.x0 + x, self.y0 + y) + 2.5 * blind

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _inflation(self, slack: cython.double) -> cython.double:
        """What nearness adds to the toll of a metre."""
        return 2 * max(1 - slack / _COMFORT, 0.0) ** 2 + 12 * max(1 - slack / (0.07 + self.tolls.swing), 0.0) ** 2

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _fits(self, slack: cython.double, x: cython.double, y: cython.double) -> cython.bint:
        """The robot may leave a place that is a little too tight."""
        return slack >= _MIN_SLACK or (slack > -0.03 and (x - self.start_x) ** 2 + (y - self.start_y) ** 2 < 0.04)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _settle(self, at: cython.int) -> cython.void:
        i: cython.int
        j: cython.int
        column: cython.int = at % self.columns
        row: cython.int = at // self.columns
        x, y, best = column * _CELL, row * _CELL, self.slack(column * _CELL, row * _CELL)
        if -0.08 < best < 0.06:
            for i in range(5):
                for j in range(5):
                    there_x, there_y = (column + 0.22 * (i - 2)) * _CELL, (row + 0.22 * (j - 2)) * _CELL
                    slack: cython.double = self.slack(there_x, there_y)
                    if slack > best:
                        x, y, best = there_x, there_y, slack
        inside: cython.bint = 0 < column < self.columns - 1 and 0 < row < self.rows - 1
        self.nodes[at].x, self.nodes[at].y, self.nodes[at].slack = x, y, best
        self.nodes[at].toll = -1
        if inside and self._fits(best, x, y):
            self.nodes[at].toll = (self._delay(x, y) + self._inflation(best)) * self.nodes[at].bias

    def bias(self, places: cython.double[:, ::1], cells: cython.int, factor: cython.double) -> None:
        """Scale the toll within some cells of each place."""
        i: cython.Py_ssize_t
        r: cython.int
        c: cython.int
        for i in range(places.shape[0]):
            at: cython.int = self._node(places[i, 0], places[i, 1])
            for r in range(max(at // self.columns - cells, 0), min(at // self.columns + cells + 1, self.rows)):
                for c in range(max(at % self.columns - cells, 0), min(at % self.columns + cells + 1, self.columns)):
                    self.nodes[r * self.columns + c].bias = factor

    def begin(self, x: cython.double, y: cython.double, targets: cython.double[:, ::1]) -> None:
        """A* from that place to the last target."""
        self.costs = np.empty(8 * self.storage.shape[0] + 1)
        self.cells, self.done = np.empty(self.costs.shape[0], np.intc), np.zeros(self.storage.shape[0], np.uint8)
        at: cython.int = self._node(x, y)
        self.start_x, self.start_y, self.targets = x, y, targets
        self.nodes[at] = Node(x, y, self.slack(x, y), 1, 0, self.nodes[at].bias)
        self.costs[0], self.cells[0], self.size = 0, at, 1

    def expand(self, budget: cython.int) -> bool:
        """At most so many nodes. Returns whether the search has ended."""
        costs: cython.double[::1] = self.costs
        cells: cython.int[::1] = self.cells
        done: cython.uchar[::1] = self.done
        goal_x, goal_y = self.targets[self.targets.shape[0] - 1, 0], self.targets[self.targets.shape[0] - 1, 1]
        goal: cython.int = self._node(goal_x, goal_y)
        size: cython.int = self.size
        at: cython.int
        r: cython.int
        c: cython.int
        while size and budget and not done[goal]:
            at = cells[0]
            size -= 1
            _sink(cython.address(costs[0]), cython.address(cells[0]), size)
            if done[at]:
                continue
            done[at], budget = 1, budget - 1
            for r in range(-1, 2):
                for c in range(-1, 2):
                    to: cython.int = at + r * self.columns + c
                    if not self.nodes[to].toll:
                        self._settle(to)
                    if done[to] or self.nodes[to].toll < 0:
                        continue
                    x, y = self.nodes[to].x, self.nodes[to].y
                    dx, dy = self.nodes[at].x - x, self.nodes[at].y - y
                    cost: cython.double = self.nodes[at].cost + sqrt(dx * dx + dy * dy) * self.nodes[to].toll
                    if cost >= self.nodes[to].cost:
                        continue
                    if min(self.nodes[at].slack, self.nodes[to].slack) < 0.04 and not (
                        self._fits(self.slack(x + dx / 3, y + dy / 3), x, y)
                        and self._fits(self.slack(x + 2 * dx / 3, y + 2 * dy / 3), x, y)
                    ):
                        continue
                    self.nodes[to].cost, self.parents[to] = cost, at
                    cost += 1.1 * sqrt((x - goal_x) ** 2 + (y - goal_y) ** 2)
                    _rise(cython.address(costs[0]), cython.address(cells[0]), size, cost, to)
                    size += 1
        self.size = size
        return not size or bool(done[goal])

    def result(self) -> tuple[int, object]:
        """The index of the last target that can be reached, and the corners of the path to it."""
        targets: cython.double[:, ::1] = self.targets
        index: cython.Py_ssize_t = targets.shape[0] - 1
        while index >= 0 and not self.done[self._node(targets[index, 0], targets[index, 1])]:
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
        failures: cython.int
        k: cython.int
        costs: cython.double[::1] = np.zeros(chain.shape[0])  # along the chain, without the discount for the last path
        for last in range(1, chain.shape[0]):
            step: cython.double = self.nodes[chain[last]].cost - self.nodes[chain[last - 1]].cost
            costs[last] = costs[last - 1] + step / min(self.nodes[chain[last]].bias, 1.0)
        corners = [(self.nodes[chain[0]].x, self.nodes[chain[0]].y)]
        while first < chain.shape[0] - 1:
            best: cython.Py_ssize_t = first + 1
            x, y = self.nodes[chain[first]].x, self.nodes[chain[first]].y
            last, failures = best, 0
            while last < chain.shape[0] - 1 and failures < 4:
                last = min(last + 1 + (last - first) // 4, chain.shape[0] - 1)
                failures += 1
                dx, dy = self.nodes[chain[last]].x - x, self.nodes[chain[last]].y - y
                length: cython.double = sqrt(dx * dx + dy * dy)
                steps: cython.int = 1 + cython.cast(cython.int, length / 0.07)
                cost: cython.double = 0
                for k in range(1, steps + 1):
                    there_x, there_y = x + dx * k / steps, y + dy * k / steps
                    slack: cython.double = self.slack(there_x, there_y)
                    bias: cython.double = self.nodes[self._node(there_x, there_y)].bias
                    toll: cython.double = self._delay(there_x, there_y) + self._inflation(slack)
                    cost += length / steps * toll * max(bias, 1.0)
                    cost += 1e3 * (slack < _MIN_SLACK)
                if cost <= costs[last] - costs[first] + 0.02:
                    best, failures = last, 0
            first = best
            corners.append((self.nodes[chain[best]].x, self.nodes[chain[best]].y))
        return np.array(corners)

    def smooth(self, path: cython.double[:, ::1], slacks: cython.double[::1], traffic: cython.double[::1]) -> None:
        """An elastic band: each inner point moves sideways, to where toll and bending cost least."""
        i: cython.Py_ssize_t
        turn: cython.int
        side: cython.int
        n: cython.Py_ssize_t = path.shape[0]
        for turn in range(16):
            step: cython.double = 0.03 * 0.82**turn
            for i in range(1, n - 1):
                dx, dy = path[i + 1, 0] - path[i - 1, 0], path[i + 1, 1] - path[i - 1, 1]
                length: cython.double = sqrt(dx * dx + dy * dy) + 1e-9
                dx, dy = dx / length, dy / length
                x, y = (path[i + 1, 0] + path[i - 1, 0]) / 2, (path[i + 1, 1] + path[i - 1, 1]) / 2
                off: cython.double = (path[i, 1] - y) * dx - (path[i, 0] - x) * dy
                least: cython.double = 1e18
                for side in range(4):
                    aside: cython.double = off + (side - 1) * step if side < 3 else 0.0
                    slack: cython.double = self.slack(x - aside * dy, y + aside * dx)
                    cost: cython.double = self._inflation(slack) + 1500 * aside * aside + 300 * max(0.015 - slack, 0.0)
                    if cost < least:
                        least, path[i, 0], path[i, 1] = cost, x - aside * dy, y + aside * dx
        for i in range(n):
            slacks[i] = self.slack(path[i, 0], path[i, 1])
            traffic[i] = self.field.traffic(self.x0 + path[i, 0], self.y0 + path[i, 1])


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
