"""The loops of scan cleaning."""

import cython
from cython.cimports.libc.math import M_PI, atan2, cos, fabs, sin, sqrt

_VEIL_JUMP = cython.declare(cython.double, 0.1)  # m; a smaller step between neighbours may be noise
_RING = cython.declare(cython.double, 0.05)  # m
_RING_SHARE = cython.declare(cython.double, 0.04)  # of the beams
_NORMAL_RADIUS = cython.declare(cython.double, 0.12)  # m of surface on each side of a point
_NORMAL_GAP = cython.declare(cython.double, 0.6)  # m; a neighbour further off is another surface
_FLATNESS = cython.declare(cython.double, 0.1)  # most variance across a surface, as a share of that along it


@cython.cfunc
@cython.exceptval(check=False)
def _before_ring(ranges: cython.float[::1], high: cython.double) -> cython.double:
    """Some drivers and simulators add noise to "no return", which draws a ring just inside the range's limit."""
    at_limit: cython.Py_ssize_t = 0
    near: cython.Py_ssize_t = 0
    total: cython.double = 0
    i: cython.Py_ssize_t
    for i in range(ranges.shape[0]):
        at_limit += (high - _RING < ranges[i]) & (ranges[i] < high)
    if at_limit < max(_RING_SHARE * ranges.shape[0], 3):
        return high
    for i in range(ranges.shape[0]):
        if high - 3 * _RING < ranges[i] < high:
            near, total = near + 1, total + high - ranges[i]
    return high - min(5 * total / near, 0.1 * high)  # four deviations of noise that is cut in half


def project(
    ranges: cython.float[::1],
    beams: tuple[cython.double, cython.double],
    limits: tuple[cython.double, cython.double],
    mount: cython.double[:, ::1],
    motion_per_beam: tuple[cython.double, cython.double, cython.double],
    body_radius: cython.double,
    veil_tangent: cython.double,
    out: cython.double[:, ::1],
) -> tuple[int, int]:
    """Write the valid readings as points in the base frame, as it stood at the first beam.

    `beams` is the first angle and the step. Returns the number of points, and of readings within the limits.
    """
    low, high = limits[0], _before_ring(ranges, limits[1])
    c, s = cos(beams[0]), sin(beams[0])
    step_c, step_s = cos(beams[1]), sin(beams[1])
    turn_c, turn_s = cos(motion_per_beam[2]), sin(motion_per_beam[2])
    base_c: cython.double = 1.0
    base_s: cython.double = 0.0
    count: cython.Py_ssize_t = 0
    valid: cython.Py_ssize_t = 0
    i: cython.Py_ssize_t
    with cython.nogil:
        for i in range(ranges.shape[0]):
            r: cython.double = ranges[i]
            if low <= r < high and r > 0:  # NaN and both infinities fail this
                valid += 1
                veiled: cython.bint = False
                if veil_tangent > 0 and 0 < i < ranges.shape[0] - 1:
                    before: cython.double = ranges[i - 1]
                    after: cython.double = ranges[i + 1]
                    if low <= before < high and low <= after < high and before > 0 and after > 0:
                        jump: cython.double = max(_VEIL_JUMP, r * fabs(step_s) / veil_tangent)
                        veiled = min(r - before, after - r) > jump or min(before - r, r - after) > jump
                x: cython.double = r * (mount[0, 0] * c + mount[0, 1] * s) + mount[0, 3]
                y: cython.double = r * (mount[1, 0] * c + mount[1, 1] * s) + mount[1, 3]
                if not veiled and x * x + y * y >= body_radius * body_radius:
                    out[count, 0] = base_c * x - base_s * y + i * motion_per_beam[0]
                    out[count, 1] = base_s * x + base_c * y + i * motion_per_beam[1]
                    count += 1
            c, s = c * step_c - s * step_s, s * step_c + c * step_s
            base_c, base_s = base_c * turn_c - base_s * turn_s, base_s * turn_c + base_c * turn_s
    return count, valid


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _apart2(rows: cython.double[:, ::1], i: cython.Py_ssize_t, j: cython.Py_ssize_t) -> cython.double:
    return (rows[i, 0] - rows[j, 0]) ** 2 + (rows[i, 1] - rows[j, 1]) ** 2


def fit_normals(
    rows: cython.double[:, ::1], origin: tuple[cython.double, cython.double], sums: cython.double[:, ::1]
) -> None:
    """Fit a line to each point's neighbours along the scan. `sums` is scratch space, (points + 1) x 5."""
    n: cython.Py_ssize_t = rows.shape[0]
    i: cython.Py_ssize_t
    left: cython.Py_ssize_t = 0
    right: cython.Py_ssize_t = 0
    with cython.nogil:
        for i in range(5):
            sums[0, i] = 0
        for i in range(n):
            x, y = rows[i, 0], rows[i, 1]
            sums[i + 1, 0] = sums[i, 0] + x
            sums[i + 1, 1] = sums[i, 1] + y
            sums[i + 1, 2] = sums[i, 2] + x * x
            sums[i + 1, 3] = sums[i, 3] + x * y
            sums[i + 1, 4] = sums[i, 4] + y * y
        for i in range(n):
            while _apart2(rows, left, i) > _NORMAL_RADIUS**2 and left < i:
                left += 1
            right = max(right, i)
            while right > i and _apart2(rows, right, i) > _NORMAL_RADIUS**2:
                right -= 1
            while right + 1 < n and _apart2(rows, right + 1, i) <= _NORMAL_RADIUS**2:
                right += 1
            first: cython.Py_ssize_t = left
            end: cython.Py_ssize_t = right + 1
            if left == i and i > 0 and _apart2(rows, i - 1, i) < _NORMAL_GAP**2:
                first -= 1
            if right == i and end < n and _apart2(rows, end, i) < _NORMAL_GAP**2:
                end += 1
            rows[i, 2] = rows[i, 3] = 0
            if end - first < 3:
                continue
            share: cython.double = 1.0 / (end - first)
            x, y = (sums[end, 0] - sums[first, 0]) * share, (sums[end, 1] - sums[first, 1]) * share
            xx: cython.double = (sums[end, 2] - sums[first, 2]) * share - x * x
            xy: cython.double = (sums[end, 3] - sums[first, 3]) * share - x * y
            yy: cython.double = (sums[end, 4] - sums[first, 4]) * share - y * y
            along: cython.double = (xx + yy) / 2 + sqrt((xx - yy) ** 2 / 4 + xy * xy)
            if along < 1e-8 or xx + yy - along > _FLATNESS * along:
                continue
            x, y = (-xy, along - yy) if xx > yy else (along - xx, -xy)
            length: cython.double = sqrt(x * x + y * y)
            if x * (rows[i, 0] - origin[0]) + y * (rows[i, 1] - origin[1]) > 0:
                length = -length
            rows[i, 2], rows[i, 3] = x / length, y / length


def thin(rows: cython.double[:, ::1], spacing: cython.double, out: cython.double[:, ::1]) -> int:
    """Copy points that are `spacing` apart; evenly fewer if `out` has no room. Returns their number."""
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    last: cython.Py_ssize_t = -1
    spaced: cython.Py_ssize_t = 0
    count: cython.Py_ssize_t = 0
    credit: cython.Py_ssize_t
    with cython.nogil:
        for i in range(rows.shape[0]):
            if last < 0 or _apart2(rows, i, last) >= spacing * spacing:
                last = i
                spaced += 1
        last, credit = -1, spaced // 2
        for i in range(rows.shape[0]):
            if last < 0 or _apart2(rows, i, last) >= spacing * spacing:
                last = i
                credit += min(out.shape[0], spaced)
                if credit >= spaced:
                    credit -= spaced
                    for k in range(4):
                        out[count, k] = rows[i, k]
                    count += 1
    return count


def nearest_by_bearing(
    points: cython.double[:, :], origin: tuple[cython.double, cython.double], out: cython.double[::1]
) -> None:
    """Lower each sector of `out`, from -pi on, to the range of its nearest point. The points must be finite."""
    i: cython.Py_ssize_t
    for i in range(points.shape[0]):
        x, y = points[i, 0] - origin[0], points[i, 1] - origin[1]
        k: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, (atan2(y, x) / (2 * M_PI) + 0.5) * out.shape[0])
        out[k % out.shape[0]] = min(out[k % out.shape[0]], sqrt(x * x + y * y))
