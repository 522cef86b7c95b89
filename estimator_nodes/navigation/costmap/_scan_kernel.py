# mypy: disable-error-code="valid-type,attr-defined,index"
"""What the navigator does with every point of a scan."""

import cython
from cython.cimports.libc.math import M_PI, atan2, floor, sqrt


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _range(
    points: cython.double[:, :], origin: tuple[cython.double, cython.double], i: cython.Py_ssize_t
) -> cython.double:
    return sqrt((points[i, 0] - origin[0]) ** 2 + (points[i, 1] - origin[1]) ** 2)


@cython.cfunc
@cython.exceptval(check=False)
def _is_leg(
    points: cython.double[:, :],
    origin: tuple[cython.double, cython.double],
    first: cython.Py_ssize_t,
    last: cython.Py_ssize_t,
    length: cython.double,
) -> cython.bint:
    """Of a leg's size, or of two with a dent between them, and not the visible end of something longer."""
    i: cython.Py_ssize_t
    if not 0.05 < length < 0.45:
        return False
    for i in range(2):
        end, beside = (last, last + 1) if i else (first, first - 1)
        if 0 <= beside < points.shape[0] and _range(points, origin, beside) < _range(points, origin, end) - 0.05:
            return False
    quarter: cython.Py_ssize_t = (last - first + 2) // 4
    dent: cython.double = 0
    for i in range(first + quarter, last - quarter + 1):
        share: cython.double = (i - first - quarter) / (last - first - 2 * quarter + 1e-9)
        chord = (1 - share) * _range(points, origin, first + quarter) + share * _range(points, origin, last - quarter)
        dent = max(dent, _range(points, origin, i) - chord)
    return length < 0.22 or dent > 0.05


def condense(
    points: cython.double[:, :],
    origin: tuple[cython.double, cython.double],
    reach: cython.double,
    out: cython.double[:, ::1],
    pieces: cython.double[:, ::1],
) -> tuple[int, int]:
    """Average neighbours along the scan, which takes most of the noise out of what is near, and cut it into pieces.

    A row of `out` is (x, y, piece), and one of `pieces` is (x, y, length, whether it may be a leg or two). The ends
    of a piece stay as they are. `out` needs twice as many rows as there are points. Returns the rows of each.
    """
    spacing: cython.double = 0.035
    count: cython.Py_ssize_t = 0
    piece: cython.Py_ssize_t = 0
    first: cython.Py_ssize_t = 0
    n: cython.Py_ssize_t = points.shape[0]
    last: cython.Py_ssize_t
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    while first < n:
        distance: cython.double = _range(points, origin, first)
        if distance > reach:
            first += 1
            continue
        last = first
        while last + 1 < n and (
            (points[last + 1, 0] - points[last, 0]) ** 2 + (points[last + 1, 1] - points[last, 1]) ** 2
            < (0.09 + 0.012 * distance) ** 2
        ):
            last += 1
        began: cython.Py_ssize_t = count
        i = first
        while i <= last:
            x, y = points[i, 0], points[i, 1]
            j = i + 1
            while i > first and j < last:
                if (points[j, 0] - points[i, 0]) ** 2 + (points[j, 1] - points[i, 1]) ** 2 > spacing * spacing:
                    break
                x, y, j = x + points[j, 0], y + points[j, 1], j + 1
            out[count, 0], out[count, 1], out[count, 2] = x / (j - i), y / (j - i), piece
            count, i = count + 1, j
        x = y = 0.0
        for i in range(began, count):
            x, y = x + out[i, 0] / (count - began), y + out[i, 1] / (count - began)
        square: cython.double = 0
        for i in range(began, count):
            square = max(square, (out[i, 0] - x) ** 2 + (out[i, 1] - y) ** 2)
        pieces[piece, 0], pieces[piece, 1], pieces[piece, 2] = x, y, 2 * sqrt(square)
        pieces[piece, 3] = _is_leg(points, origin, first, last, 2 * sqrt(square))
        piece, first = piece + 1, last + 1
    return count, piece


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sector(x: cython.double, y: cython.double, count: cython.Py_ssize_t) -> cython.Py_ssize_t:
    return cython.cast(cython.Py_ssize_t, (atan2(y, x) / (2 * M_PI) + 0.5) * count) % count


def seen_beyond(
    points: cython.double[:, :],
    eye: tuple[cython.double, cython.double, cython.double, cython.double],
    ranges: cython.double[::1],
    out: cython.double[::1],
) -> None:
    """By how much the range of each point's sector is longer than its own. `eye` is x, y, cosine and sine."""
    i: cython.Py_ssize_t
    for i in range(points.shape[0]):
        x, y = points[i, 0] - eye[0], points[i, 1] - eye[1]
        k: cython.Py_ssize_t = _sector(eye[2] * x + eye[3] * y, eye[2] * y - eye[3] * x, ranges.shape[0])
        out[i] = ranges[k] - sqrt(x * x + y * y)


def first_in_cell(
    points: cython.double[:, :], cell: cython.double, taken: cython.uchar[:, ::1], keep: cython.uchar[::1]
) -> None:
    """Of the points that `keep` marks, unmark all but the first in each cell. `taken` is zeros, and wraps round."""
    side: cython.longlong = taken.shape[0]
    i: cython.Py_ssize_t
    for i in range(points.shape[0]):
        if keep[i]:
            column: cython.longlong = cython.cast(cython.longlong, floor(points[i, 0] / cell)) & (side - 1)
            row: cython.longlong = cython.cast(cython.longlong, floor(points[i, 1] / cell)) & (side - 1)
            keep[i], taken[row, column] = not taken[row, column], 1
