"""Following readings through the map, and looking up where they end."""

import cython
from cython.cimports.libc.math import cos, fabs, sin, sqrt

# The labels of sight.py.
_ON_WALL = cython.declare(cython.uchar, 0)
_SHORT = cython.declare(cython.uchar, 1)
_THROUGH = cython.declare(cython.uchar, 2)
_UNMAPPED = cython.declare(cython.uchar, 3)
_THROUGH_TO_WALL = cython.declare(cython.uchar, 4)
_OPENING = cython.declare(cython.uchar, 5)
_OPENING_TO_WALL = cython.declare(cython.uchar, 6)


def label(
    grid_from_base: tuple[cython.double, cython.double, cython.double],
    points: cython.double[:, ::1],
    sensor: tuple[cython.double, cython.double],
    tolerance: tuple[cython.double, cython.double],
    cells: cython.const[cython.schar][:, :],
    centimetres: cython.uchar[:, ::1],
    nearest: cython.int[:, ::1],
    pieces: cython.double[:, ::1],
    cell: cython.double,
    out: cython.uchar[::1],
    crossings: cython.double[:, ::1],
) -> None:
    """Label each reading, and note where it crosses a wall. `tolerance` is a distance, and more for each metre."""
    c, s = cos(grid_from_base[2]) / cell, sin(grid_from_base[2]) / cell
    x0: cython.double = grid_from_base[0] / cell + c * sensor[0] - s * sensor[1]
    y0: cython.double = grid_from_base[1] / cell + s * sensor[0] + c * sensor[1]
    cells_per_centimetre: cython.double = 0.01 / cell
    height: cython.Py_ssize_t = cells.shape[0]
    width: cython.Py_ssize_t = cells.shape[1]
    j: cython.Py_ssize_t
    row: cython.Py_ssize_t
    column: cython.Py_ssize_t
    with cython.nogil:
        for j in range(points.shape[0]):
            px, py = points[j, 0] - sensor[0], points[j, 1] - sensor[1]
            dx, dy = c * px - s * py, s * px + c * py
            length: cython.double = sqrt(dx * dx + dy * dy) + 1e-9
            slack: cython.double = tolerance[0] / cell + tolerance[1] * length
            x, y = x0 + dx, y0 + dy
            out[j] = _UNMAPPED
            if 0 <= x < width and 0 <= y < height:
                row, column = cython.cast(cython.Py_ssize_t, y), cython.cast(cython.Py_ssize_t, x)
                if centimetres[row, column] * cells_per_centimetre <= slack:
                    out[j] = _ON_WALL
                elif cells[row, column] == 0:
                    out[j] = _SHORT
            t: cython.double = slack
            while t < length - slack:
                x, y = x0 + dx * t / length, y0 + dy * t / length
                if not (0 <= x < width and 0 <= y < height):
                    break
                row, column = cython.cast(cython.Py_ssize_t, y), cython.cast(cython.Py_ssize_t, x)
                if centimetres[row, column] == 0:
                    # Clutter does not count, nor a wall that the ray only grazes.
                    k: cython.int = nearest[row, column]
                    across: cython.double = fabs(pieces[k, 2] * dx + pieces[k, 3] * dy) / length
                    if across > 0.25 and across * (length - t) > 2 * slack:
                        out[j] = _THROUGH_TO_WALL if out[j] == _ON_WALL else _THROUGH
                        crossings[j, 0], crossings[j, 1] = x * cell, y * cell
                        break
                t += max(0.5, centimetres[row, column] * cells_per_centimetre - 1.0)


def excuse_opening(labels: cython.uchar[::1], crossings: cython.double[:, ::1], width: cython.double) -> None:
    """Relabel the largest run of crossings that all lie within the width of its first."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    best: cython.Py_ssize_t = 0
    first: cython.Py_ssize_t = 0
    end: cython.Py_ssize_t = 0
    with cython.nogil:
        for i in range(labels.shape[0]):
            count: cython.Py_ssize_t = 0
            for j in range(i, labels.shape[0]):
                if labels[j] == _THROUGH or labels[j] == _THROUGH_TO_WALL:
                    if (crossings[j, 0] - crossings[i, 0]) ** 2 + (crossings[j, 1] - crossings[i, 1]) ** 2 > width**2:
                        break
                    count += 1
                    if count > best:
                        best, first, end = count, i, j + 1
                elif j == i:
                    break
        for j in range(first, end):
            if labels[j] == _THROUGH or labels[j] == _THROUGH_TO_WALL:
                labels[j] = _OPENING if labels[j] == _THROUGH else _OPENING_TO_WALL


def drop_near(
    points: cython.double[:, ::1], others: cython.double[:, ::1], radius: cython.double, out: cython.double[:, ::1]
) -> int:
    """Copy the points that are not within the radius of any of the others. Returns their number."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    count: cython.Py_ssize_t = 0
    with cython.nogil:
        for i in range(points.shape[0]):
            for j in range(others.shape[0]):
                if (points[i, 0] - others[j, 0]) ** 2 + (points[i, 1] - others[j, 1]) ** 2 < radius * radius:
                    break
            else:
                for j in range(4):
                    out[count, j] = points[i, j]
                count += 1
    return count
