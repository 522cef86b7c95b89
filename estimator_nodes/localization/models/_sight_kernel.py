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


# A reading from the sensor, in cells: its direction, its length, its tolerance, and how far it has been followed.
Ray = cython.struct(
    dx=cython.double, dy=cython.double, length=cython.double, slack=cython.double, t=cython.double, index=cython.int
)


@cython.cfunc
@cython.exceptval(check=False)
def _follow(
    x0: cython.double,
    y0: cython.double,
    rays: cython.pointer(Ray),
    count: cython.int,
    centimetres: cython.uchar[:, ::1],
    nearest: cython.int[:, ::1],
    pieces: cython.float[:, ::1],
    cell: cython.double,
    out: cython.uchar[::1],
    crossings: cython.double[:, ::1],
) -> cython.void:
    """Each step goes as far as the nearest wall allows. Rays take turns, so none waits for its own look-up."""
    height: cython.double = centimetres.shape[0]
    width: cython.double = centimetres.shape[1]
    strides = cython.declare(cython.double[256])
    active = cython.declare(cython.int[64])
    i: cython.int
    for i in range(256):
        strides[i] = max(0.5, i * (0.01 / cell) - 1.0)
    for i in range(count):
        active[i] = i
    while count:
        left: cython.int = 0
        for i in range(count):
            ray: cython.pointer(Ray) = rays + active[i]
            x, y = x0 + ray.dx * ray.t, y0 + ray.dy * ray.t
            if not (0 <= x < width and 0 <= y < height):
                continue
            row, column = cython.cast(cython.Py_ssize_t, y), cython.cast(cython.Py_ssize_t, x)
            free: cython.uchar = centimetres[row, column]
            if free == 0:
                # Clutter does not count, nor a wall that the ray only grazes.
                k: cython.int = nearest[row, column]
                across: cython.double = fabs(pieces[k, 2] * ray.dx + pieces[k, 3] * ray.dy)
                if across > 0.25 and across * (ray.length - ray.t) > 2 * ray.slack:
                    out[ray.index] = _THROUGH_TO_WALL if out[ray.index] == _ON_WALL else _THROUGH
                    crossings[ray.index, 0], crossings[ray.index, 1] = x * cell, y * cell
                    continue
            ray.t += strides[free]
            active[left] = active[i]
            left += ray.t < ray.length - ray.slack
        count = left


def label(
    pose: tuple[cython.double, cython.double, cython.double],
    points: cython.double[:, ::1],
    sensor: tuple[cython.double, cython.double],
    tolerance: tuple[cython.double, cython.double],
    only_short: cython.bint,
    cells: cython.schar[:, :],
    centimetres: cython.uchar[:, ::1],
    nearest: cython.int[:, ::1],
    pieces: cython.float[:, ::1],
    frame: tuple[cython.double, cython.double, cython.double, cython.double],
    out: cython.uchar[::1],
    crossings: cython.double[:, ::1],
) -> None:
    """Label each reading, and note where it crosses a wall. With `only_short`, the other labels may be wrong."""
    origin_x, origin_y, origin_yaw, cell = frame
    c, s = cos(origin_yaw) / cell, sin(origin_yaw) / cell
    x0: cython.double = c * (pose[0] - origin_x) + s * (pose[1] - origin_y)
    y0: cython.double = c * (pose[1] - origin_y) - s * (pose[0] - origin_x)
    c, s = cos(pose[2] - origin_yaw) / cell, sin(pose[2] - origin_yaw) / cell
    x0, y0 = x0 + c * sensor[0] - s * sensor[1], y0 + s * sensor[0] + c * sensor[1]
    rays = cython.declare(Ray[64])
    count: cython.int = 0
    j: cython.int
    for j in range(points.shape[0]):
        px, py = points[j, 0] - sensor[0], points[j, 1] - sensor[1]
        dx, dy = c * px - s * py, s * px + c * py
        length: cython.double = sqrt(dx * dx + dy * dy) + 1e-9
        slack: cython.double = tolerance[0] / cell + tolerance[1] * length
        out[j] = _UNMAPPED
        if 0 <= x0 + dx < cells.shape[1] and 0 <= y0 + dy < cells.shape[0]:
            row, column = cython.cast(cython.Py_ssize_t, y0 + dy), cython.cast(cython.Py_ssize_t, x0 + dx)
            if centimetres[row, column] * (0.01 / cell) <= slack:
                out[j] = _ON_WALL
            elif cells[row, column] == 0:
                out[j] = _SHORT
        if length > 2 * slack and (out[j] == _SHORT or not only_short):
            rays[count] = Ray(dx / length, dy / length, length, slack, slack, j)
            count += 1
        if count == 64 or j == points.shape[0] - 1:
            _follow(x0, y0, rays, count, centimetres, nearest, pieces, cell, out, crossings)
            count = 0


def tally(labels: cython.uchar[::1], weights: cython.double[:, ::1], least: cython.Py_ssize_t) -> list[float]:
    """For each row of weights, its mean over the labels, taken as at least this many."""
    counts = cython.declare(cython.int[7], [0, 0, 0, 0, 0, 0, 0])
    means = []
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for i in range(labels.shape[0]):
        counts[labels[i]] += 1
    for i in range(weights.shape[0]):
        total: cython.double = 0
        for k in range(7):
            total += weights[i, k] * counts[k]
        means.append(total / max(labels.shape[0], least))
    return means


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
