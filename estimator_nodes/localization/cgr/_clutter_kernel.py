"""Moving points, and dropping those near others."""

import cython
from cython.cimports.libc.math import cos, sin


def move(points: cython.double[:, ::1], step: tuple[cython.double, cython.double, cython.double]) -> None:
    """Turn the points into what they are from a base that has made this step."""
    c, s = cos(step[2]), sin(step[2])
    i: cython.Py_ssize_t
    for i in range(points.shape[0]):
        x, y = points[i, 0] - step[0], points[i, 1] - step[1]
        points[i, 0], points[i, 1] = c * x + s * y, c * y - s * x


def drop_near(
    points: cython.double[:, ::1], others: cython.double[:, ::1], radius: cython.double, out: cython.double[:, ::1]
) -> int:
    """Copy the points that are not within the radius of any of the others. Returns their number."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    count: cython.Py_ssize_t = 0
    for i in range(points.shape[0]):
        for j in range(others.shape[0]):
            if (points[i, 0] - others[j, 0]) ** 2 + (points[i, 1] - others[j, 1]) ** 2 < radius * radius:
                break
        else:
            for j in range(4):
                out[count, j] = points[i, j]
            count += 1
    return count
