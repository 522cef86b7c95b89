"""Open path lengths, and the way round what stands in the corridor.

Everything is relative to the robot. A corridor is a row (x1, y1, x2, y2, radius): where the robot's centre may be.
"""

import cython
from cython.cimports.libc.math import floor, sqrt

_SIDE = cython.declare(cython.int, 80)  # cells; the arrays in way_round have its square


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _off_line(corridor: cython.p_double, x: cython.double, y: cython.double) -> cython.double:
    dx, dy = corridor[2] - corridor[0], corridor[3] - corridor[1]
    x, y = x - corridor[0], y - corridor[1]
    share: cython.double = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-12), 0.0), 1.0)
    return sqrt((x - share * dx) ** 2 + (y - share * dy) ** 2)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _depth(corridors: cython.double[:, ::1], x: cython.double, y: cython.double) -> cython.double:
    """How far inside the corridors a point is; negative outside."""
    depth: cython.double = -1e9
    k: cython.Py_ssize_t
    for k in range(corridors.shape[0]):
        depth = max(depth, corridors[k, 4] - _off_line(cython.address(corridors[k, 0]), x, y))
    return depth


def open_lengths(
    points: cython.double[:, ::1],
    radius: cython.double,
    corridors: cython.double[:, ::1],
    directions: cython.double[:, ::1],
    horizon: cython.double,
    out: cython.double[:, ::1],
) -> None:
    """For each direction, how far the robot gets before it meets a point, and before it leaves the corridors.

    A robot that is outside them already may go wherever it gets no further out.
    """
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    with cython.nogil:
        grace: cython.double = max(0.0, -_depth(corridors, 0, 0)) + 1e-3
        for i in range(directions.shape[0]):
            c, s = directions[i, 0], directions[i, 1]
            length: cython.double = horizon
            for j in range(points.shape[0]):
                along: cython.double = c * points[j, 0] + s * points[j, 1]
                spare: cython.double = radius * radius - (c * points[j, 1] - s * points[j, 0]) ** 2
                if spare > 0 and along > 0:
                    length = min(length, max(along - sqrt(spare), 0.0))
            inside: cython.double = 0
            ahead: cython.double = 0
            while inside < horizon:
                depth: cython.double = _depth(corridors, ahead * c, ahead * s) + grace
                if depth < 0:
                    break
                inside, ahead = ahead + depth, ahead + max(depth, 0.04)
            out[i, 0], out[i, 1] = length, min(inside, horizon)


def way_round(
    points: cython.double[:, ::1],
    radius: cython.double,
    corridors: cython.double[:, ::1],
    target: tuple[cython.double, cython.double],
    corner: tuple[cython.double, cython.double],
    cell: cython.double,
    lookahead: cython.double,
) -> tuple[float, float]:
    """Dijkstra on a small grid, to the cell nearest the target. Returns the point `lookahead` along that path.

    Cells cost more near obstacles and away from the corridors' middles.
    """
    gap = cython.declare(cython.float[6400])
    toll = cython.declare(cython.float[6400])
    cost = cython.declare(cython.float[6400])
    parent = cython.declare(cython.int[6400])
    heap_cost = cython.declare(cython.float[51200])
    heap_cell = cython.declare(cython.int[51200])
    comfort: cython.double = 0.4  # m of gap from which an obstacle costs nothing
    i: cython.int
    j: cython.Py_ssize_t
    row: cython.int
    column: cython.int
    r: cython.int
    c: cython.int
    with cython.nogil:
        for i in range(_SIDE * _SIDE):
            gap[i], toll[i], cost[i], parent[i] = 1e9, 0, 1e9, -1
        span: cython.int = cython.cast(cython.int, (radius + comfort) / cell) + 1
        last_x = last_y = 1e9
        for j in range(points.shape[0]):
            x: cython.float = (points[j, 0] - corner[0]) / cell
            y: cython.float = (points[j, 1] - corner[1]) / cell
            if (x - last_x) ** 2 + (y - last_y) ** 2 < 0.1:
                continue
            last_x, last_y = x, y
            column, row = cython.cast(cython.int, floor(x)), cython.cast(cython.int, floor(y))
            for r in range(max(row - span, 0), min(row + span + 1, _SIDE)):
                for c in range(max(column - span, 0), min(column + span + 1, _SIDE)):
                    square: cython.float = (c - x) * (c - x) + (r - y) * (r - y)
                    gap[r * _SIDE + c] = square if square < gap[r * _SIDE + c] else gap[r * _SIDE + c]

        start: cython.int = cython.cast(cython.int, -corner[1] / cell + 0.5) * _SIDE + cython.cast(
            cython.int, -corner[0] / cell + 0.5
        )
        # A robot that is too near something, or outside, may stay as it is while it leaves.
        least_gap: cython.double = min(radius, sqrt(gap[start]) * cell - 1e-6)
        least_depth: cython.double = min(-cell / 2, _depth(corridors, 0, 0) - cell)
        best: cython.int = start
        best_score: cython.double = 1e9
        size: cython.int = 1
        heap_cost[0], heap_cell[0], cost[start] = 0, start, 0
        while size:
            reached: cython.float = heap_cost[0]
            at: cython.int = heap_cell[0]
            size -= 1
            _sink(heap_cost, heap_cell, size)
            if reached > cost[at]:
                continue
            row, column = at // _SIDE, at % _SIDE
            left: cython.double = sqrt(
                (corner[0] + column * cell - target[0]) ** 2 + (corner[1] + row * cell - target[1]) ** 2
            )
            if left + 0.03 * reached < best_score:
                best, best_score = at, left + 0.03 * reached
                if left < cell:
                    break
            for r in range(max(row - 1, 0), min(row + 2, _SIDE)):
                for c in range(max(column - 1, 0), min(column + 2, _SIDE)):
                    i = r * _SIDE + c
                    if not toll[i]:
                        px, py = corner[0] + c * cell, corner[1] + r * cell
                        free: cython.double = sqrt(gap[i]) * cell
                        depth: cython.double = _depth(corridors, px, py)
                        off: cython.double = 1e9
                        for j in range(corridors.shape[0]):
                            off = min(off, _off_line(cython.address(corridors[j, 0]), px, py))
                        toll[i] = 1 + off + 40 * max(radius + comfort - free, 0.0) ** 2 + 30 * max(0.1 - depth, 0.0)
                        toll[i] += 20 * (free < radius)
                        if free < least_gap or depth < least_depth:
                            toll[i] = -1
                    total: cython.float = reached + toll[i] * cell * (1.4142 if r != row and c != column else 1)
                    if toll[i] > 0 and total < cost[i]:
                        cost[i], parent[i] = total, at
                        _rise(heap_cost, heap_cell, size, total, i)
                        size += 1
        while parent[best] >= 0 and (
            (corner[0] + best % _SIDE * cell) ** 2 + (corner[1] + best // _SIDE * cell) ** 2 > lookahead**2
        ):
            best = parent[best]
    return corner[0] + best % _SIDE * cell, corner[1] + best // _SIDE * cell


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _rise(
    costs: cython.p_float, cells: cython.p_int, at: cython.int, cost: cython.float, cell: cython.int
) -> cython.void:
    while at and costs[(at - 1) // 2] > cost:
        costs[at], cells[at] = costs[(at - 1) // 2], cells[(at - 1) // 2]
        at = (at - 1) // 2
    costs[at], cells[at] = cost, cell


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _sink(costs: cython.p_float, cells: cython.p_int, size: cython.int) -> cython.void:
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
