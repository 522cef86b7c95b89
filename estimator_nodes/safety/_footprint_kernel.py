# mypy: disable-error-code="valid-type,attr-defined,index"
"""The distance from the robot's outline to points, along a path."""

import cython
from cython.cimports.libc.math import INFINITY, cos, sin, sqrt


@cython.cfunc
@cython.exceptval(check=False)
def to_polygon(corners: cython.double[:, ::1], x: cython.double, y: cython.double) -> cython.double:
    """Negative inside, by the number of sides that a ray crosses."""
    square: cython.double = INFINITY
    sign: cython.double = 1
    k: cython.Py_ssize_t
    ax, ay = corners[corners.shape[0] - 1, 0] - x, corners[corners.shape[0] - 1, 1] - y
    for k in range(corners.shape[0]):
        bx, by = corners[k, 0] - x, corners[k, 1] - y
        dx, dy = bx - ax, by - ay
        share: cython.double = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-18), 0.0), 1.0)
        square = min(square, (ax + share * dx) ** 2 + (ay + share * dy) ** 2)
        if (ay > 0) != (by > 0) and (ax * dy > ay * dx) == (dy > 0):
            sign = -sign
        ax, ay = bx, by
    return sign * sqrt(square)


def least_gaps(
    points: cython.double[:, :],
    path: cython.double[:, :],
    corners: cython.double[:, ::1],
    radius: cython.double,
    out: cython.double[::1],
) -> None:
    """A row of `path` is (x, y, yaw, growth). With no corners, the outline is the disc that would hold them."""
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    out[:] = INFINITY
    for k in range(path.shape[0]):
        c, s = cos(path[k, 2]), sin(path[k, 2])
        for i in range(points.shape[0]):
            x, y = points[i, 0] - path[k, 0], points[i, 1] - path[k, 1]
            gap: cython.double = sqrt(x * x + y * y) - radius
            if corners.shape[0] and gap - path[k, 3] < out[i]:
                gap = to_polygon(corners, c * x + s * y, c * y - s * x)
            out[i] = min(out[i], gap - path[k, 3])
