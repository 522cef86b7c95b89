"""Casting many rays from one point through walls, boxes and cylinders."""

import cython
from cython.cimports.libc.math import fabs, sqrt

_BINS = cython.declare(cython.int, 128)  # by bearing, so that a ray meets only what lies in its direction


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _bin(x: cython.double, y: cython.double) -> cython.int:
    """Rises with the bearing, without the cost of an arc tangent."""
    share: cython.double = y / (fabs(x) + fabs(y) + 1e-300)
    quarters: cython.double = 2 - share if x < 0 else 4 + share if y < 0 else share
    return cython.cast(cython.int, quarters * (_BINS // 4)) % _BINS


def cast(
    eye: tuple[cython.double, cython.double, cython.double],
    rays: cython.double[:, ::1],
    solids: cython.double[:, ::1],
    reach: cython.double,
    members: cython.int[:, ::1],
    out: cython.double[::1],
) -> None:
    """Lower `out` to the multiple of each ray at which it first meets a solid within the reach.

    A solid is a row (kind, a, b, c, d, bottom, top). Kind 0 is a wall from (a, b) to (c, d), 1 a box with those
    corners, and 2 a cylinder at (a, b) of radius c. `members` is scratch: 128 rows of one more than the solids.
    """
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    m: cython.Py_ssize_t
    first: cython.int
    last: cython.int
    with cython.nogil:
        for i in range(_BINS):
            members[i, 0] = 0
        for k in range(solids.shape[0]):
            a, b = solids[k, 1] - eye[0], solids[k, 2] - eye[1]
            c, d = solids[k, 3] - eye[0], solids[k, 4] - eye[1]
            x, y = (a + c) / 2, (b + d) / 2
            radius: cython.double = sqrt((a - x) ** 2 + (b - y) ** 2)
            if solids[k, 0] == 2:
                x, y, radius = a, b, solids[k, 3]
            distance: cython.double = sqrt(x * x + y * y)
            if distance - radius > reach:
                continue
            if solids[k, 0] == 0:
                first, last = _bin(a, b), _bin(c, d)
                if a * d < b * c:
                    first, last = last, first
            elif distance > radius:
                along: cython.double = sqrt(distance * distance - radius * radius)
                first = _bin(x * along + y * radius, y * along - x * radius)
                last = _bin(x * along - y * radius, y * along + x * radius)
            else:
                first, last = 0, _BINS - 1
            for m in range((last - first + _BINS) % _BINS + 1):
                i = (first + m) % _BINS
                members[i, 0] += 1
                members[i, members[i, 0]] = k

        for i in range(rays.shape[0]):
            x, y = rays[i, 0], rays[i, 1]
            z: cython.double = rays[i, 2] if rays[i, 2] else 1e-300
            listed: cython.p_int = cython.address(members[_bin(x, y), 0])
            for m in range(1, listed[0] + 1):
                solid: cython.p_double = cython.address(solids[listed[m], 0])
                a, b, c, d = solid[1] - eye[0], solid[2] - eye[1], solid[3] - eye[0], solid[4] - eye[1]
                if solid[0] == 0:
                    if (x * b - y * a) * (x * d - y * c) > 0:
                        continue
                    enter = leave = (a * d - b * c) / (x * (d - b) - y * (c - a))
                elif solid[0] == 1:
                    enter = max(min(a / x, c / x), min(b / y, d / y))
                    leave = min(max(a / x, c / x), max(b / y, d / y))
                else:
                    middle: cython.double = (a * x + b * y) / (x * x + y * y)
                    half: cython.double = middle * middle + (solid[3] ** 2 - a * a - b * b) / (x * x + y * y)
                    if half < 0:
                        continue
                    enter, leave = middle - sqrt(half), middle + sqrt(half)
                if leave > 0 and enter < out[i]:
                    low, high = (solid[5] - eye[2]) / z, (solid[6] - eye[2]) / z
                    enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
                    if 0 < enter <= leave and enter < out[i]:
                        out[i] = enter
