"""Loops that all particle filters share."""

import cython
from cython.cimports.libc.math import M_PI, cos, fabs, floor, sin

_CANDIDATES = cython.declare(cython.int, 20)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _wrap(angle: cython.double) -> cython.double:
    return angle if -M_PI <= angle < M_PI else angle - 2 * M_PI * floor((angle + M_PI) / (2 * M_PI))


def low_variance(weights: cython.double[::1], offset: cython.double, out: cython.Py_ssize_t[::1]) -> None:
    """Fill `out` with the indices under evenly spaced pointers. `offset` is uniform in [0, 1)."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t = 0
    total: cython.double = 0
    reached: cython.double = weights[0]
    with cython.nogil:
        for i in range(weights.shape[0]):
            total += weights[i]
        for i in range(out.shape[0]):
            while reached <= (i + offset) * total / out.shape[0] and j + 1 < weights.shape[0]:
                j += 1
                reached += weights[j]
            out[i] = j


def field_likelihood(
    poses: cython.double[:, ::1],
    points: cython.double[:, ::1],
    centimetres: cython.uchar[:, ::1],
    frame: tuple[cython.double, cython.double, cython.double, cython.double],
    table: cython.double[::1],
    out: cython.double[::1],
) -> None:
    """Sum `table[distance to the nearest wall]` over the points. Off the map, the table's last entry counts."""
    grid_c, grid_s = cos(frame[2]) / frame[3], sin(frame[2]) / frame[3]
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    with cython.nogil:
        for i in range(poses.shape[0]):
            c, s = cos(poses[i, 2] - frame[2]) / frame[3], sin(poses[i, 2] - frame[2]) / frame[3]
            x0: cython.double = grid_c * (poses[i, 0] - frame[0]) + grid_s * (poses[i, 1] - frame[1])
            y0: cython.double = grid_c * (poses[i, 1] - frame[1]) - grid_s * (poses[i, 0] - frame[0])
            total: cython.double = 0
            for j in range(points.shape[0]):
                x, y = x0 + c * points[j, 0] - s * points[j, 1], y0 + s * points[j, 0] + c * points[j, 1]
                if 0 <= x < centimetres.shape[1] and 0 <= y < centimetres.shape[0]:
                    total += table[centimetres[cython.cast(cython.Py_ssize_t, y), cython.cast(cython.Py_ssize_t, x)]]
                else:
                    total += table[255]
            out[i] = total


def mode_and_spread(
    poses: cython.double[:, ::1],
    weights: cython.double[::1],
    kernels: cython.double[:, ::1],
    reach: tuple[cython.double, cython.double],
    covariance: cython.double[:, ::1],
) -> tuple[float, float, float, float]:
    """The mean of the particles within reach of the candidate that has most weight within reach, and that weight.

    Candidates are drawn evenly by weight. `reach` is a distance and an angle. The spread of all particles around that
    mean is added to `covariance`, and so are their kernels.
    """
    i: cython.Py_ssize_t
    m: cython.Py_ssize_t
    best: cython.double = -1
    mean = cython.declare(cython.double[3])
    offset = cython.declare(cython.double[3])
    with cython.nogil:
        j: cython.Py_ssize_t = 0
        reached: cython.double = weights[0]
        for m in range(_CANDIDATES):
            last: cython.Py_ssize_t = j
            while reached <= (m + 0.5) / _CANDIDATES and j + 1 < weights.shape[0]:
                j += 1
                reached += weights[j]
            if m > 0 and j == last:
                continue
            mass: cython.double = 0
            x: cython.double = 0
            y: cython.double = 0
            yaw: cython.double = 0
            for i in range(poses.shape[0]):
                dx, dy = poses[i, 0] - poses[j, 0], poses[i, 1] - poses[j, 1]
                turn: cython.double = _wrap(poses[i, 2] - poses[j, 2])
                if dx * dx + dy * dy < reach[0] * reach[0] and fabs(turn) < reach[1]:
                    mass += weights[i]
                    x += weights[i] * dx
                    y += weights[i] * dy
                    yaw += weights[i] * turn
            if mass > best and mass > 0:
                best = mass
                mean[0], mean[1], mean[2] = (
                    poses[j, 0] + x / mass,
                    poses[j, 1] + y / mass,
                    _wrap(poses[j, 2] + yaw / mass),
                )
            if best > 0.999:
                break
        for i in range(poses.shape[0]):
            offset[0], offset[1], offset[2] = poses[i, 0] - mean[0], poses[i, 1] - mean[1], _wrap(poses[i, 2] - mean[2])
            for m in range(3):
                for j in range(3):
                    own: cython.double = kernels[i, m + j + (m > 0 and j > 0)] if kernels.shape[0] else 0
                    covariance[m, j] += weights[i] * (offset[m] * offset[j] + own)
    return mean[0], mean[1], mean[2], best
