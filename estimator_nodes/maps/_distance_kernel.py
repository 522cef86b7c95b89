"""The distance transform of Felzenszwalb and Huttenlocher, and resampling of its result.

SciPy has both, but importing it would add a fifth to the memory of the live localizer.
"""

import cython
import numpy as np


def spread(
    nearest: cython.int[:, ::1],
    rows: cython.int[::1],
    centimetres: cython.uchar[:, ::1],
    by_square: cython.uchar[::1],
) -> None:
    """`nearest` comes with an index into `rows` in each wall cell, and -1 elsewhere. Each cell then gets that of the
    nearest wall, and `by_square` of its squared distance. Beyond that table it gets -1, and keeps its centimetres.

    Of walls equally near, the first column wins, and then the first row.
    """
    height: cython.Py_ssize_t = nearest.shape[0]
    width: cython.Py_ssize_t = nearest.shape[1]
    limit: cython.longlong = by_square.shape[0]
    below: cython.int[::1] = np.full(width, -1, np.intc)
    walls: cython.int[::1] = np.empty(width, np.intc)  # of the lower envelope: each parabola's wall, column and height
    at: cython.longlong[::1] = np.empty(width, np.longlong)
    lift: cython.longlong[::1] = np.empty(width, np.longlong)
    row: cython.Py_ssize_t
    column: cython.Py_ssize_t
    count: cython.Py_ssize_t
    k: cython.Py_ssize_t
    wall: cython.int
    square: cython.longlong
    a: cython.longlong
    b: cython.longlong
    with cython.nogil:
        for row in range(1, height):
            for column in range(width):
                if nearest[row, column] < 0:
                    nearest[row, column] = nearest[row - 1, column]
        for row in range(height - 1, -1, -1):
            count = 0
            for column in range(width):
                wall = nearest[row, column]
                if wall >= 0 and rows[wall] == row:
                    below[column] = wall
                elif wall < 0 or (below[column] >= 0 and rows[below[column]] - row < row - rows[wall]):
                    wall = below[column]
                square = (rows[wall] - row) * (rows[wall] - row) if wall >= 0 else limit
                if square >= limit:
                    continue
                while count >= 2:
                    a, b = at[count - 1] - at[count - 2], column - at[count - 1]
                    if (a + b) * (lift[count - 1] - a * b) <= b * lift[count - 2] + a * square:
                        break
                    count -= 1
                walls[count], at[count], lift[count] = wall, column, square
                count += 1
            k = 0
            for column in range(width):
                square = lift[k] + (at[k] - column) * (at[k] - column) if count else limit
                while k + 1 < count and lift[k + 1] + (at[k + 1] - column) * (at[k + 1] - column) < square:
                    k += 1
                    square = lift[k] + (at[k] - column) * (at[k] - column)
                nearest[row, column] = walls[k] if square < limit else -1
                if square < limit:
                    centimetres[row, column] = by_square[square]


def resample(
    source: cython.uchar[:, ::1], scale: cython.double, top: cython.double, left: cython.double, out: cython.uchar[:, :]
) -> None:
    """Bilinearly, at (top, left) + scale * (row, column). A cell of `out` that falls outside keeps its value."""
    last_row: cython.Py_ssize_t = source.shape[0] - 1
    last_column: cython.Py_ssize_t = source.shape[1] - 1
    row: cython.Py_ssize_t
    column: cython.Py_ssize_t
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    down: cython.Py_ssize_t
    right: cython.Py_ssize_t
    x: cython.double
    y: cython.double
    upper: cython.double
    lower: cython.double
    with cython.nogil:
        for row in range(out.shape[0]):
            y = top + scale * row
            for column in range(out.shape[1]):
                x = left + scale * column
                if 0 <= y <= last_row and 0 <= x <= last_column:
                    i, j = cython.cast(cython.Py_ssize_t, y), cython.cast(cython.Py_ssize_t, x)
                    down, right = min(i + 1, last_row), min(j + 1, last_column)
                    upper = source[i, j] + (x - j) * (source[i, right] - source[i, j])
                    lower = source[down, j] + (x - j) * (source[down, right] - source[down, j])
                    out[row, column] = cython.cast(cython.uchar, upper + (y - i) * (lower - upper) + 0.5)
