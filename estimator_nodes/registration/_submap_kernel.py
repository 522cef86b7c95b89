# cython: infer_types=True
"""The surfaces that one sensor saw lately, whether or not the map has them, as a target for the matcher.

These are the short-term features of Episodic non-Markov Localization (Biswas and Veloso 2017). A sample that stands
where an earlier scan saw free space is moving, and one that a later scan sees through is gone.
"""

from __future__ import annotations

import cython
from cython.cimports.estimator_nodes.registration._features_kernel import FLAT, IRREGULAR, POST, WALL, Features
from cython.cimports.estimator_nodes.registration._matcher_kernel import Query, Surface, Target
from cython.cimports.libc.math import cos, fabs, sin, sqrt

Entry = cython.struct(
    surface=Surface,
    weight=cython.double,
    first_seen=cython.double,  # s
    last_seen=cython.double,  # m on the odometer
    static=cython.bint,
    shape=cython.int,  # the straightest that it was seen as
    next=cython.int,  # in its bucket
)
# A scan as the range that is free in each of 256 directions, from a sensor at (x, y) whose heading is (c, s).
FreeSpace = cython.struct(
    x=cython.double, y=cython.double, c=cython.double, s=cython.double, seen=cython.float[256], free=cython.float[256]
)

_CAPACITY = cython.declare(cython.int, 2048)
_SCANS = cython.declare(cython.int, 4)  # whose free space is kept
_BUCKET = cython.declare(cython.double, 0.35)  # m; a look-up reaches at least this far
_PARALLEL = cython.declare(cython.double, 0.85)  # cosine of the largest angle between the normals of one surface
_SAME = cython.declare(cython.double, 0.05)  # m between two sightings of one surface, and as much again every 8 m
_STATIC_AFTER = cython.declare(cython.double, 0.4)  # s for which a thing must stay, unless it is a wall
_CROWD_MEMORY = cython.declare(cython.double, 4.0)  # s over which the weight of what moves is averaged
_CROWD = cython.declare(cython.double, 0.5)  # and that weight, from which there are people about
_CLUTTERED = cython.declare(cython.double, 0.27)  # share of a scan on round unmapped things, from which it is a crowd
_KEPT = cython.declare(cython.double, 4.0)  # m driven, for which a thing out of sight is kept


@cython.final
@cython.cclass
class Submap(Target):
    _entries: Entry[2048]
    _buckets: cython.int[4096]
    _scans: FreeSpace[4]
    _inserted: cython.int
    _count: cython.int
    _moving: cython.double
    _clutter: cython.double
    _min_shape: cython.int
    _now: cython.double

    def __init__(self) -> None:
        self.sigma, self.gain = 0.01, 1.5  # from one scan to the next, neighbouring samples err less alike than a map's
        self._index()

    def __len__(self) -> int:
        return self._count

    @staticmethod
    def of(scan: Features) -> Submap:
        """All of one scan, in that scan's own frame. It is small enough to be searched as far as any gate."""
        out = Submap()
        out.sigma, out.gain = scan.sigma, 1
        for i in range(scan.count):
            if _is_shaped(scan, i):
                out._add(scan, i, _placed(scan, i, (0.0, 0.0, 0.0), 1, 0), 0, 0)
                out._entries[out._count - 1].static = True
        out._index()
        return out

    def compare(self, scan: Features, pose: tuple[cython.double, cython.double, cython.double]) -> tuple:
        """In effective measurements: the static surfaces that this scan sees again, and the contradictions. Those are
        static surfaces that it sees through, and flat things where the last scan saw free space."""
        now, confirmed, contradicted = _free_space(scan, pose), 0.0, 0.0
        for i in range(self._count):
            if self._entries[i].static:
                beyond = _seen_beyond(cython.address(now), cython.address(self._entries[i].surface))
                confirmed += self._entries[i].weight if beyond == 0 else 0.0
                contradicted += self._entries[i].weight if beyond > 0 else 0.0
        last = cython.address(self._scans[(self._inserted + _SCANS - 1) % _SCANS])
        for i in range(scan.count if self._inserted else 0):
            if scan.samples[i].shape >= FLAT:
                surface = _placed(scan, i, pose, now.c, now.s)
                contradicted += scan.samples[i].weight if _seen_beyond(last, cython.address(surface)) > 0 else 0.0
        return confirmed, contradicted

    def mark_moving(self, scan: Features, pose: tuple[cython.double, cython.double, cython.double]) -> None:
        """Mark the segments of which a third or more stands in what was free space. Walls are not people."""
        c, s = cos(pose[2]), sin(pose[2])
        first: cython.int = 0
        intruding: cython.int = 0
        for i in range(scan.count):
            if scan.samples[i].shape != WALL:
                surface = _placed(scan, i, pose, c, s)
                for k in range(min(self._inserted, _SCANS)):
                    if _is_free(cython.address(self._scans[k]), cython.address(surface)):
                        intruding += 1
                        break
            if i + 1 == scan.count or scan.samples[i + 1].segment != scan.samples[i].segment:
                for j in range(first, i + 1):
                    scan.samples[j].moving = 3 * intruding > i - first and scan.samples[j].shape != WALL
                first, intruding = i + 1, 0

    def insert(
        self,
        scan: Features,
        pose: tuple[cython.double, cython.double, cython.double],
        now: cython.double,
        odometer: cython.double,
        clutter: cython.double = 0.0,
    ) -> None:
        """Forget what is gone or long unseen, and take in what is new. A surface stays where it was first seen.

        `clutter` is the share of the scan on round things that the map lacks. A crowd that walks along shows only so.
        """
        space = cython.address(self._scans[self._inserted % _SCANS])
        space[0] = _free_space(scan, pose)
        self._inserted += 1
        kept: cython.int = 0
        for i in range(self._count):
            entry = cython.address(self._entries[i])
            if entry.last_seen >= odometer - _KEPT and _seen_beyond(space, cython.address(entry.surface)) <= 0:
                self._entries[kept] = entry[0]
                kept += 1
        self._count, moving = kept, 0.0
        for i in range(scan.count):
            moving += scan.samples[i].weight if scan.samples[i].moving and scan.samples[i].shape == IRREGULAR else 0.0
        rate = min((now - self._now) / _CROWD_MEMORY, 0.5)
        self._moving += rate * (moving - self._moving)
        self._clutter += rate * (clutter - self._clutter)
        self._min_shape = WALL if self._clutter > _CLUTTERED else FLAT if self._moving > _CROWD else IRREGULAR
        self._now = now
        self._index()
        for i in range(scan.count):
            sample, new = cython.address(scan.samples[i]), _placed(scan, i, pose, space.c, space.s)
            if sample.moving or not _is_shaped(scan, i):
                continue
            k = self._find(new.x, new.y, new.normal_x, new.normal_y, False)
            if k >= 0 and _is_same(cython.address(new), cython.address(self._entries[k].surface), sample.range):
                entry = cython.address(self._entries[k])
                entry.last_seen = odometer
                entry.shape = max(entry.shape, cython.cast(cython.int, sample.shape))
                entry.static |= sample.shape == WALL or now - entry.first_seen >= _STATIC_AFTER
            elif self._count < _CAPACITY:
                self._add(scan, i, new, now, odometer)
        self._index()

    @cython.cfunc
    @cython.exceptval(check=False)
    def nearest(self, query: cython.pointer(Query), gate: cython.double, found: cython.pointer(Surface)) -> cython.bint:
        if not (query.has_normal or query.is_post):
            return False
        nx, ny = query.normal_x * query.has_normal, query.normal_y * query.has_normal
        k = self._find(query.x, query.y, nx, ny, True)
        least = gate * gate
        for i in range(self._count if k < 0 and gate > _BUCKET and not self._inserted else 0):
            other = cython.address(self._entries[i].surface)
            apart = (other.x - query.x) ** 2 + (other.y - query.y) ** 2
            if apart < least and self._is_static(i) and _is_alike(other, nx, ny):
                k, least = i, apart
        if k >= 0:
            found[0] = self._entries[k].surface
        return k >= 0

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _is_static(self, index: cython.int) -> cython.bint:
        """Among people, a round thing may be one who stands or walks along. In a crowd, so may a short flat one."""
        return self._entries[index].static and self._entries[index].shape >= self._min_shape

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add(
        self, scan: Features, index: cython.int, surface: Surface, now: cython.double, odometer: cython.double
    ) -> cython.void:
        entry = cython.address(self._entries[self._count])
        entry.surface, entry.weight = surface, min(scan.samples[index].weight, 0.25)
        entry.first_seen, entry.last_seen = now, odometer
        entry.static, entry.shape = scan.samples[index].shape == WALL, scan.samples[index].shape
        self._count += 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def _index(self) -> cython.void:
        for i in range(4096):
            self._buckets[i] = -1
        for i in range(self._count):
            surface = cython.address(self._entries[i].surface)
            bucket = 64 * (_floor(surface.y / _BUCKET) & 63) + (_floor(surface.x / _BUCKET) & 63)
            self._entries[i].next, self._buckets[bucket] = self._buckets[bucket], i

    @cython.cfunc
    @cython.exceptval(check=False)
    def _find(
        self, x: cython.double, y: cython.double, nx: cython.double, ny: cython.double, static: cython.bint
    ) -> cython.int:
        """The nearest entry that is alike, or -1."""
        best: cython.int = -1
        least = 4 * _BUCKET**2
        column, row = _floor(x / _BUCKET), _floor(y / _BUCKET)
        inside_x, inside_y = x - _BUCKET * column, y - _BUCKET * row
        gaps_x = cython.declare(cython.double[3], [0, (_BUCKET - inside_x) ** 2, inside_x**2])
        gaps_y = cython.declare(cython.double[3], [0, (_BUCKET - inside_y) ** 2, inside_y**2])
        k: cython.int
        for k in range(9):  # its own bucket first, which often settles it
            if gaps_x[k % 3] + gaps_y[k // 3] >= least:
                continue
            i: cython.int = self._buckets[64 * ((row + (k // 3 + 1) % 3 - 1) & 63) + ((column + (k + 1) % 3 - 1) & 63)]
            while i >= 0:
                other = cython.address(self._entries[i].surface)
                apart = (other.x - x) ** 2 + (other.y - y) ** 2
                if apart < least and (not static or self._is_static(i)) and _is_alike(other, nx, ny):
                    best, least = i, apart
                i = self._entries[i].next
            if least < _SAME**2:
                break
        return best


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _floor(value: cython.double) -> cython.longlong:
    """The plain instruction set has none, and libm's is a call."""
    whole = cython.cast(cython.longlong, value)
    return whole - (whole > value)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sector(x: cython.double, y: cython.double) -> cython.int:
    """One of 256 around the circle, with no arc tangent."""
    turn = 1 - x / (fabs(x) + fabs(y) + 1e-20)
    return cython.cast(cython.int, 64 * (turn if y >= 0 else 4 - turn)) & 255


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_shaped(scan: Features, index: cython.int) -> cython.bint:
    return scan.samples[index].normal_x != 0 or scan.samples[index].normal_y != 0 or scan.samples[index].shape == POST


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_alike(other: cython.pointer(Surface), nx: cython.double, ny: cython.double) -> cython.bint:
    """Whether it faces the way of this normal, or with a normal of zero, is a post too."""
    if nx == 0 and ny == 0:
        return other.normal_x == 0 and other.normal_y == 0
    return other.normal_x * nx + other.normal_y * ny > _PARALLEL


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _tolerance(distance: cython.double) -> cython.double:
    return _SAME * (1 + distance / 8)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _placed(
    scan: Features,
    index: cython.int,
    pose: tuple[cython.double, cython.double, cython.double],
    c: cython.double,
    s: cython.double,
) -> Surface:
    one = cython.address(scan.samples[index])
    x, y = c * one.x - s * one.y, s * one.x + c * one.y
    half_length = 2 * _tolerance(one.range) + (0.15 if one.shape == WALL else 0.0)
    nx, ny = c * one.normal_x - s * one.normal_y, s * one.normal_x + c * one.normal_y
    return Surface(pose[0] + x, pose[1] + y, nx, ny, half_length, False)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_same(new: cython.pointer(Surface), old: cython.pointer(Surface), distance: cython.double) -> cython.bint:
    dx, dy, tolerance = new.x - old.x, new.y - old.y, _tolerance(distance)
    return fabs(dx * new.normal_x + dy * new.normal_y) < tolerance and dx * dx + dy * dy < 4 * tolerance**2


@cython.cfunc
@cython.exceptval(check=False)
def _free_space(scan: Features, pose: tuple[cython.double, cython.double, cython.double]) -> FreeSpace:
    """`seen` is the nearest return of each sector, or 0. `free` is the least of that and its two neighbours, where a
    sector with no return, between others that have one, is free nearly as far as the furthest return."""
    out = cython.declare(FreeSpace)
    x0, y0, out.c, out.s = scan.origin_x, scan.origin_y, cos(pose[2]), sin(pose[2])
    out.x, out.y = pose[0] + out.c * x0 - out.s * y0, pose[1] + out.s * x0 + out.c * y0
    rows: cython.double[:, ::1] = scan.points.rows
    squares, ranges = cython.declare(cython.double[256]), cython.declare(cython.double[256])
    furthest: cython.double = 0
    for k in range(256):
        squares[k] = 1e18
    before: cython.int = -1
    for i in range(rows.shape[0]):
        x, y = rows[i, 0] - x0, rows[i, 1] - y0
        sector = _sector(x, y)
        squares[sector], furthest = min(squares[sector], x * x + y * y), max(furthest, x * x + y * y)
        if before >= 0 and sector != before:
            way: cython.int = 1 if (sector - before) & 255 < 128 else -1
            while (before := (before + way) & 255) != sector:
                squares[before] = min(squares[before], 1e17)
        before = sector
    for k in range(256):
        out.seen[k] = sqrt(squares[k]) if squares[k] < 1e17 else 0.0
        ranges[k] = out.seen[k] or (0.9 * sqrt(furthest) if squares[k] < 1e18 else 0.0)
    for k in range(256):
        out.free[k] = min(ranges[k], ranges[(k + 1) & 255], ranges[(k + 255) & 255])
    return out


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_free(space: cython.pointer(FreeSpace), surface: cython.pointer(Surface)) -> cython.bint:
    dx, dy = surface.x - space.x, surface.y - space.y
    distance = sqrt(dx * dx + dy * dy)
    return space.free[_sector(space.c * dx + space.s * dy, space.c * dy - space.s * dx)] > distance + 2 * _tolerance(
        distance
    )


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _seen_beyond(space: cython.pointer(FreeSpace), surface: cython.pointer(Surface)) -> cython.int:
    """1 if the scan had returns from beyond the surface, 0 if from the surface, and -1 if it says nothing of it."""
    dx, dy = surface.x - space.x, surface.y - space.y
    distance, k = sqrt(dx * dx + dy * dy), _sector(space.c * dx + space.s * dy, space.c * dy - space.s * dx)
    is_post: cython.bint = surface.normal_x == 0 and surface.normal_y == 0
    if not space.seen[k] or not (is_post or surface.normal_x * dx + surface.normal_y * dy < -0.25 * distance):
        return -1
    if space.free[k] > distance + 2 * _tolerance(distance):
        return 1
    return 0 if fabs(space.seen[k] - distance) < 2 * _tolerance(distance) else -1
