# cython: infer_types=True
"""Point-to-line matching of two scans. scan_match.py describes the model and the columns."""

import cython
from cython.cimports.libc.math import cos, sin
from cython.cimports.libc.string import memset

_MOST = cython.declare(cython.int, 256)  # points of the reference
_ALIKE = cython.declare(cython.double, 0.7)  # cosine of the largest angle between the normals of one surface
_ALONG = cython.declare(cython.double, 0.35)  # m that a point may lie beside its partner
_FARTHEST = cython.declare(cython.float, 8e6)  # cm^2
_MOST_STEPS = cython.declare(cython.int, 14)

# A point with its normal, and how it moves for each second of the sweep's length.
Spot = cython.struct(
    x=cython.double, y=cython.double, nx=cython.double, ny=cython.double, dx=cython.double, dy=cython.double
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _at_mid_sweep(row: cython.p_double, rate: cython.p_double, sweep: cython.double) -> Spot:
    late = row[4] * sweep
    s = rate[2] * late
    c = 1 - s * s / 2
    x, y = c * row[0] - s * row[1] + late * rate[0], s * row[0] + c * row[1] + late * rate[1]
    nx, ny = c * row[2] - s * row[3], s * row[2] + c * row[3]
    return Spot(x, y, nx, ny, row[4] * (rate[0] - rate[2] * y), row[4] * (rate[1] + rate[2] * x))


@cython.cfunc
@cython.exceptval(check=False)
def _solve(matrix: cython.p_double, vector: cython.p_double) -> cython.void:
    """Four unknowns, in place. The matrix is positive definite."""
    for a in range(4):
        for b in range(4):
            if a != b:
                factor = matrix[4 * b + a] / matrix[5 * a]
                vector[b] -= factor * vector[a]
                for k in range(4):
                    matrix[4 * b + k] -= factor * matrix[4 * a + k]
    for a in range(4):
        vector[a] /= matrix[5 * a]


def match(
    reference: cython.double[:, ::1],
    moved: cython.double[:, ::1],
    rates: cython.double[:, ::1],
    guess: tuple[cython.double, cython.double, cython.double, cython.double],
    sigmas: tuple[cython.double, cython.double, cython.double, cython.double],
    noise: cython.double,
    information: cython.double[:, ::1],
) -> tuple:
    """Returns x, y, yaw and the sweep's length, and the share of the points that fit.

    `information` takes one normal from each scan, so that their noise does not pass for shape.
    """
    start = cython.declare(cython.double[4], [guess[0], guess[1], guess[2], guess[3]])
    now = cython.declare(cython.double[4], [guess[0], guess[1], guess[2], guess[3]])
    prior = cython.declare(cython.double[4], [sigmas[0], sigmas[1], sigmas[2], sigmas[3]])
    spots, xs, ys = cython.declare(Spot[256]), cython.declare(cython.float[256]), cython.declare(cython.float[256])
    matrix, pull = cython.declare(cython.double[16]), cython.declare(cython.double[4])
    one, other = cython.declare(cython.double[4]), cython.declare(cython.double[4])
    count: cython.int = min(reference.shape[0], _MOST)
    blur = 4 * (prior[0] ** 2 + 4 * prior[2] ** 2)
    fitted = 0.0
    i: cython.int
    j: cython.Py_ssize_t
    for _ in range(_MOST_STEPS):
        for i in range(count):
            spots[i] = _at_mid_sweep(cython.address(reference[i, 0]), cython.address(rates[0, 0]), now[3])
            xs[i], ys[i] = 100 * spots[i].x, 100 * spots[i].y
        memset(matrix, 0, 16 * 8)
        memset(pull, 0, 4 * 8)
        information[:, :] = 0
        c, s, fitted = cos(now[2]), sin(now[2]), 0.0
        for j in range(moved.shape[0] if count else 0):
            p: Spot = _at_mid_sweep(cython.address(moved[j, 0]), cython.address(rates[1, 0]), now[3])
            ax, ay, nx, ny = c * p.x - s * p.y, s * p.x + c * p.y, c * p.nx - s * p.ny, s * p.nx + c * p.ny
            x: cython.float = 100 * (ax + now[0])
            y: cython.float = 100 * (ay + now[1])
            best: cython.int = 2**31 - 1
            for i in range(count):  # the square in cm^2, with the index in its lowest bits: this form is vectorized
                square: cython.float = (xs[i] - x) * (xs[i] - x) + (ys[i] - y) * (ys[i] - y)
                best = min(best, cython.cast(cython.int, min(square, _FARTHEST)) << 8 | i)
            q: Spot = spots[best & 255]
            ex, ey = ax + now[0] - q.x, ay + now[1] - q.y
            if nx * q.nx + ny * q.ny < _ALIKE or (q.nx * ey - q.ny * ex) ** 2 > _ALONG**2 + blur:
                continue
            across = ((nx + q.nx) * ex + (ny + q.ny) * ey) / 2
            sharp = 2 * noise**2 + 0.003**2 * (ax * ax + ay * ay)
            weight = 1 / (sharp + blur) / (1 + across * across / (9 * (sharp + blur))) ** 2
            fitted += across * across < 9 * sharp
            dx, dy = c * p.dx - s * p.dy - q.dx, s * p.dx + c * p.dy - q.dy
            one[0], one[1], one[2], one[3] = nx, ny, ax * ny - ay * nx, nx * dx + ny * dy
            other[0], other[1], other[2], other[3] = q.nx, q.ny, ax * q.ny - ay * q.nx, q.nx * dx + q.ny * dy
            for a in range(4):
                pull[a] -= weight * across * (one[a] + other[a]) / 2
                for b in range(4):
                    matrix[4 * a + b] += weight * (one[a] + other[a]) * (one[b] + other[b]) / 4
                    information[a, b] += weight * (one[a] * other[b] + other[a] * one[b]) / 2
        for a in range(4):
            matrix[5 * a] += 1 / prior[a] ** 2
            pull[a] += (start[a] - now[a]) / prior[a] ** 2
        _solve(matrix, pull)
        for a in range(4):
            now[a] += pull[a]
        if not blur and pull[0] ** 2 + pull[1] ** 2 + 9 * pull[2] ** 2 + pull[3] ** 2 < 0.003**2:
            break
        blur = blur / 5 if blur > 5 * noise**2 else 0.0
    return now[0], now[1], now[2], now[3], fitted / max(moved.shape[0], 1)
