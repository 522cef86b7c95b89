"""The analytic ray cast: trim segments against each other until only what the origin sees is left.

The scene is a list of sectors, sorted by bearing, each showing one segment. Sorting lets a new segment be
compared only with those that can hide it.
"""

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, atan2, fabs
from cython.cimports.libc.string import memcpy, memmove

from estimator_nodes.arrays import Array, Floats

Sector = cython.struct(start=cython.double, dx=cython.double, dy=cython.double, segment=cython.long)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _append(out: cython.pointer(Sector), count: cython.long, sector: Sector, segment: cython.long) -> cython.long:
    if count > 0 and out[count - 1].start >= sector.start:  # the last one turned out to have no width
        count -= 1
    if count > 0 and out[count - 1].segment == segment:
        return count
    out[count] = sector
    out[count].segment = segment
    return count + 1


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _insert(
    sectors: cython.pointer(Sector),
    count: cython.long,
    scratch: cython.pointer(Sector),
    lines: cython.double[:, ::1],
    first: Sector,
    last: Sector,
) -> cython.long:
    """Put in the segment that spans the bearings from `first` to `last`. Returns the new count."""
    new = first.segment
    low: cython.long = 0
    high: cython.long = count
    middle: cython.long
    written: cython.long = 0
    crossing = cython.declare(Sector)
    while high - low > 1:
        middle = (low + high) // 2
        if sectors[middle].start <= first.start:
            low = middle
        else:
            high = middle
    high = low
    while high < count and sectors[high].start < last.start:
        old = sectors[high].segment
        left: Sector = sectors[high]
        right: Sector = last
        if left.start < first.start:
            written = _append(scratch, written, left, old)
            left = first
        if high + 1 < count and sectors[high + 1].start < last.start:
            right = sectors[high + 1]
        # A line (a, b) lies at the range 1 / (a dx + b dy), so the sign of this difference tells which is nearer.
        a: cython.double = lines[new, 0] - (lines[old, 0] if old >= 0 else 0.0)
        b: cython.double = lines[new, 1] - (lines[old, 1] if old >= 0 else 0.0)
        at_left: cython.double = a * left.dx + b * left.dy
        at_right: cython.double = a * right.dx + b * right.dy
        if at_left * at_right < 0 and fabs(at_left) > 1e-12 and fabs(at_right) > 1e-12:
            crossing.dx = fabs(at_right) * left.dx + fabs(at_left) * right.dx
            crossing.dy = fabs(at_right) * left.dy + fabs(at_left) * right.dy
            crossing.start = min(max(atan2(crossing.dy, crossing.dx), left.start), right.start)
            crossing.dx /= fabs(at_left) + fabs(at_right)
            crossing.dy /= fabs(at_left) + fabs(at_right)
            written = _append(scratch, written, left, new if at_left > 0 else old)
            written = _append(scratch, written, crossing, new if at_right > 0 else old)
        else:
            written = _append(scratch, written, left, new if at_left + at_right > 1e-12 else old)
        high += 1
    if last.start < (sectors[high].start if high < count else M_PI):
        written = _append(scratch, written, last, sectors[high - 1].segment)
    memmove(sectors + low + written, sectors + high, (count - high) * cython.sizeof(Sector))
    memcpy(sectors + low, scratch, written * cython.sizeof(Sector))
    return count + written - (high - low)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _distance2(x1: cython.double, y1: cython.double, x2: cython.double, y2: cython.double) -> cython.double:
    dx, dy = x2 - x1, y2 - y1
    fraction: cython.double = min(max(-(x1 * dx + y1 * dy) / (dx * dx + dy * dy), 0.0), 1.0)
    return (x1 + fraction * dx) ** 2 + (y1 + fraction * dy) ** 2


def scene(
    segments: cython.double[:, ::1],
    candidates: cython.long[::1],
    x: cython.double,
    y: cython.double,
    radius: cython.double,
) -> tuple[Floats, Array]:
    """Of the candidates within the radius of the viewpoint: each sector's first bearing, and its segment or -1."""
    size: cython.long = 4 * candidates.shape[0] + 16
    store: cython.double[:, ::1] = np.empty((2 * size, 4))  # a row for each sector, and as many for scratch
    sectors = cython.cast(cython.pointer(Sector), cython.address(store[0, 0]))
    lines: cython.double[:, ::1] = np.empty((candidates.shape[0], 2))
    count: cython.long = 1
    i: cython.long
    sectors[0] = Sector(-M_PI, -1.0, 0.0, -1)
    for i in range(candidates.shape[0]):
        wall: cython.p_double = cython.address(segments[candidates[i], 0])
        x1, y1, x2, y2 = wall[0] - x, wall[1] - y, wall[2] - x, wall[3] - y
        if not _distance2(x1, y1, x2, y2) <= radius * radius:
            continue
        cross: cython.double = x1 * y2 - y1 * x2
        if fabs(cross) < 1e-9:  # seen edge on
            continue
        lines[i, 0], lines[i, 1] = (y2 - y1) / cross, (x1 - x2) / cross
        if cross < 0:
            x1, y1, x2, y2 = x2, y2, x1, y1
        first: Sector = Sector(atan2(y1, x1), x1, y1, i)
        last: Sector = Sector(atan2(y2, x2), x2, y2, i)
        if 4 * count + 12 > size:  # two insertions can each double the sectors
            size = 8 * count + 24
            store = np.resize(store, (2 * size, 4))
            sectors = cython.cast(cython.pointer(Sector), cython.address(store[0, 0]))
        if first.start > last.start:  # it spans the cut at pi
            if first.start < M_PI:
                count = _insert(sectors, count, sectors + size, lines, first, Sector(M_PI, -1.0, 0.0, i))
            first = Sector(-M_PI, -1.0, 0.0, i)
        if first.start < last.start:
            count = _insert(sectors, count, sectors + size, lines, first, last)
    starts, seen = np.empty(count), np.empty(count, "l")
    start_of: cython.double[::1] = starts
    seen_in: cython.long[::1] = seen
    for i in range(count):
        start_of[i] = sectors[i].start
        seen_in[i] = candidates[sectors[i].segment] if sectors[i].segment >= 0 else -1
    return starts, seen
