# cython: infer_types=True
"""A scan as evenly spaced samples of the surfaces that it shows.

The scan is split into segments at jumps in range (Borges and Aldon 2004), and each segment into straight pieces
(Douglas and Peucker 1973), which give the normals. Neighbouring samples err alike, so each has a weight below one.
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.libc.stdlib import free, malloc

from estimator_nodes.arrays import Array
from estimator_nodes.perception.points import Points

_SPACING = cython.declare(cython.double, 0.1)  # m of surface that one sample stands for
_GAP = cython.declare(cython.double, 0.17)  # m between neighbours that parts two segments, close by
_GRAZING = cython.declare(cython.double, 6.0)  # and so many beam spacings more
_MAX_BEND = cython.declare(cython.double, 0.045)  # m, of a straight piece
_POST_WIDTH = cython.declare(cython.double, 0.2)  # m
_FLAT_LENGTH = cython.declare(cython.double, 0.35)  # m
_WALL_LENGTH = cython.declare(cython.double, 1.0)  # m
_CORRELATION_LENGTH = cython.declare(cython.double, 0.6)  # m of surface that count as one measurement
_MAX_WEIGHT = cython.declare(cython.double, 30.0)  # measurements in a scan


@cython.cclass
class Features:
    """`weight` is the scan's effective number of measurements, and `depth` their mean range."""

    def __init__(self, points: Points) -> None:
        self.points, self.sigma, self.cone = points, points.sigma, points.cone
        self.origin_x, self.origin_y = points.origin
        rows: cython.double[:, ::1] = points.rows
        samples = cython.cast(cython.pointer(Sample), malloc((rows.shape[0] + 1) * cython.sizeof(Sample)))
        if not samples:
            raise MemoryError
        self._keep(samples, _average(rows, self.origin_x, self.origin_y, self.cone > 0, samples))
        free(samples)

    @staticmethod
    def of_surfels(rows: cython.double[:, ::1], sigma: cython.double, origin: tuple = (0.0, 0.0)) -> Features:
        """The first rows (x, y, normal x, normal y) that there is room for, as if seen from `origin`."""
        out: Features = Features.__new__(Features)
        out.origin_x, out.origin_y = origin
        out.sigma, out.count = sigma, min(rows.shape[0], MAX_SAMPLES)
        for i in range(out.count):
            x, y, weight = rows[i, 0], rows[i, 1], min(_MAX_WEIGHT / out.count, 0.5)
            shape: Shape = FLAT if rows[i, 2] != 0 or rows[i, 3] != 0 else POST
            distance = sqrt((x - out.origin_x) ** 2 + (y - out.origin_y) ** 2) + 1e-9
            out.samples[i] = Sample(x, y, rows[i, 2], rows[i, 3], distance, weight, i, shape, False)
            out.weight += weight
        return out

    def __len__(self) -> int:
        return self.count

    def thinned(self) -> Features:
        """With the samples of each straight piece averaged in twos. It is quicker to match."""
        out = self._empty()
        i: cython.int = 0
        while i < self.count:
            one, kept = cython.address(self.samples[i]), cython.address(out.samples[out.count])
            kept[0], out.count, i = one[0], out.count + 1, i + 1
            if i < self.count and one.shape >= FLAT and one.normal_x == one[1].normal_x:
                kept.x, kept.y, kept.weight, i = (one.x + one[1].x) / 2, (one.y + one[1].y) / 2, 2 * one.weight, i + 1
        out.weight = self.weight
        return out

    def only_flat(self) -> Features:
        out = self._empty()
        for i in range(self.count):
            if self.samples[i].shape >= FLAT:
                out.samples[out.count] = self.samples[i]
                out.count += 1
                out.weight += self.samples[i].weight
        return out

    def table(self) -> Array:
        """The samples, as a NumPy record array with the fields of `Sample`."""
        out = np.empty((self.count, 8))
        rows: cython.double[:, ::1] = out
        for i in range(self.count):
            one: Sample = self.samples[i]
            rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3] = one.x, one.y, one.normal_x, one.normal_y
            rows[i, 4], rows[i, 5], rows[i, 6], rows[i, 7] = one.weight, one.segment, int(one.shape), one.moving
        return out.view(_FIELDS)[:, 0]

    @cython.cfunc
    def _empty(self) -> Features:
        out: Features = Features.__new__(Features)
        out.points, out.sigma, out.cone, out.depth = self.points, self.sigma, self.cone, self.depth
        out.origin_x, out.origin_y = self.origin_x, self.origin_y
        return out

    @cython.cfunc
    @cython.exceptval(check=False)
    def _keep(self, samples: cython.pointer(Sample), count: cython.int) -> cython.void:
        """Describe each segment, and keep as many of its samples as there is room for."""
        stride: cython.int = 1 + (count - 1) // (3 * MAX_SAMPLES // 4)
        first: cython.int = 0
        while first < count:
            last: cython.int = first
            length = 0.0
            while last + 1 < count and samples[last + 1].segment == samples[first].segment:
                last += 1
                length += _distance(samples + last - 1, samples + last)
            _fit_lines(samples, first, last, self.origin_x, self.origin_y)
            is_post: cython.bint = length < _POST_WIDTH and first > 0 and last + 1 < count and not self.cone
            is_post = is_post and samples[first - 1].range > samples[first].range
            is_post = is_post and samples[last + 1].range > samples[last].range
            taken: cython.int = 1 + (last - first) // stride
            weight = 1.0 if self.cone else min(0.5 * (last - first + 1), 0.5 + length / _CORRELATION_LENGTH) / taken
            for nth in range(min(taken, MAX_SAMPLES - self.count)):
                kept = cython.address(self.samples[self.count])
                kept[0] = samples[first + (last - first) % stride // 2 + nth * stride]
                if is_post:
                    kept.normal_x, kept.normal_y, kept.shape = 0, 0, POST
                kept.weight = weight
                self.count += 1
                self.weight += weight
                self.depth += weight * kept.range
            first = last + 1
        self.depth /= max(self.weight, 1e-9)
        if self.weight > _MAX_WEIGHT:
            for i in range(self.count):
                self.samples[i].weight *= _MAX_WEIGHT / self.weight
            self.weight = _MAX_WEIGHT


_FIELDS = np.dtype(
    [(name, float) for name in ["x", "y", "normal_x", "normal_y", "weight", "segment", "shape", "moving"]]
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _distance(a: cython.pointer(Sample), b: cython.pointer(Sample)) -> cython.double:
    return sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2)


@cython.cfunc
@cython.exceptval(check=False)
def _average(
    rows: cython.double[:, ::1], x0: cython.double, y0: cython.double, echoes: cython.bint, out: cython.pointer(Sample)
) -> cython.int:
    """Means of neighbouring points, whose rows are x, y and a normal. Each sonar echo is a segment of its own."""
    count: cython.int = 0
    first: cython.int = 0
    segment: cython.int = 0
    i: cython.int
    j: cython.int
    for i in range(1, rows.shape[0] + 1):
        parted: cython.bint = echoes or i == rows.shape[0]
        if not parted:
            ax, ay, bx, by = rows[i - 1, 0] - x0, rows[i - 1, 1] - y0, rows[i, 0] - x0, rows[i, 1] - y0
            gap2 = (ax - bx) ** 2 + (ay - by) ** 2
            if gap2 > _GAP**2:
                far = sqrt(max(ax * ax + ay * ay, bx * bx + by * by))
                parted = sqrt(gap2) > min(_GAP + _GRAZING * min(fabs(ax * by - ay * bx) / far, 0.02 * far), 1.0)
        if parted or (rows[i, 0] - rows[first, 0]) ** 2 + (rows[i, 1] - rows[first, 1]) ** 2 > _SPACING**2:
            x = y = nx = ny = 0.0
            for j in range(first, i):
                x, y, nx, ny = x + rows[j, 0], y + rows[j, 1], nx + rows[j, 2], ny + rows[j, 3]
            x, y, length = x / (i - first), y / (i - first), sqrt(nx * nx + ny * ny)
            scale = 1 / length if length > 0.6 * (i - first) else 0.0  # or else the normals disagree
            distance = sqrt((x - x0) ** 2 + (y - y0) ** 2) + 1e-9
            new = out + count
            new.x, new.y, new.normal_x, new.normal_y, new.range = x, y, scale * nx, scale * ny, distance
            new.segment, new.shape, new.moving = segment, IRREGULAR, False
            count, first, segment = count + 1, i, segment + parted
    return count


@cython.cfunc
@cython.exceptval(check=False)
def _fit_lines(
    samples: cython.pointer(Sample), first: cython.int, last: cython.int, x0: cython.double, y0: cython.double
) -> cython.void:
    """Split the samples into straight pieces, and give each its piece's normal."""
    if last - first < 2:
        return
    dx, dy = samples[last].x - samples[first].x, samples[last].y - samples[first].y
    length, worst = sqrt(dx * dx + dy * dy), 0.0
    corner: cython.int = first + 1
    i: cython.int
    for i in range(first + 1, last):
        off = fabs(dx * (samples[i].y - samples[first].y) - dy * (samples[i].x - samples[first].x))
        if off > worst:
            worst, corner = off, i
    if worst > min(_MAX_BEND, 0.08 * length) * length:
        _fit_lines(samples, first, corner, x0, y0)
        _fit_lines(samples, corner, last, x0, y0)
        return
    trim: cython.int = last - first > 5  # an end may lie round the corner
    n = last - first + 1.0 - 2 * trim
    x = y = xx = xy = yy = 0.0
    for i in range(first + trim, last + 1 - trim):
        x, y = x + samples[i].x / n, y + samples[i].y / n
    for i in range(first + trim, last + 1 - trim):
        dx, dy = samples[i].x - x, samples[i].y - y
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    along = (xx + yy) / 2 + sqrt((xx - yy) ** 2 / 4 + xy * xy)
    nx, ny = (-xy, along - yy) if xx > yy else (along - xx, -xy)
    scale = (-1.0 if nx * (x - x0) + ny * (y - y0) > 0 else 1.0) / (sqrt(nx * nx + ny * ny) + 1e-300)
    for i in range(first, last + 1):
        if samples[i].shape < FLAT or (length >= _WALL_LENGTH and samples[i].shape != WALL):
            samples[i].normal_x, samples[i].normal_y = scale * nx, scale * ny
            samples[i].shape = WALL if length >= _WALL_LENGTH else FLAT if length >= _FLAT_LENGTH else IRREGULAR
