"""Particles' changes to a dynamic grid: storing, forgetting and matching them. changes.py describes the layout."""

import cython
from cython.cimports.libc.math import ceil, cos, expf, fabs, floor, log, logf, sin, sqrt
from cython.cimports.libc.string import memcpy, memset

_WIDEST = cython.declare(cython.int, 6)  # cells on each side of a point that it is matched against


@cython.final
@cython.cclass
class Store:
    """A view of the arrays, made anew whenever they are replaced."""

    settled: cython.float[:, ::1]
    fading: cython.float[:, :]
    tiles: cython.ushort[:, ::1]
    keys: cython.int[::1]
    times: cython.double[:, ::1]
    tables: cython.int[:, ::1]
    now: cython.double

    def __init__(
        self,
        settled: cython.float[:, ::1],
        fading: cython.float[:, :],
        tiles: cython.ushort[:, ::1],
        keys: cython.int[::1],
        times: cython.double[:, ::1],
        tables: cython.int[:, ::1],
        now: cython.double,
    ) -> None:
        self.settled, self.fading, self.tiles, self.keys = settled, fading, tiles, keys
        self.times, self.tables, self.now = times, tables, now

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def key(self, row: cython.Py_ssize_t, column: cython.Py_ssize_t) -> cython.int:
        return (row >> 3) * (self.settled.shape[1] >> 3) + (column >> 3)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def slot(self, table: cython.p_int, slots: cython.Py_ssize_t, key: cython.int) -> cython.p_int:
        """Where the table has this key's tile, or the empty slot where it would go."""
        at: cython.size_t = (cython.cast(cython.size_t, key) * 1640531527 >> 13) & (slots - 1)
        while table[at] >= 0 and self.keys[table[at]] != key:
            at = (at + 1) & (slots - 1)
        return table + at

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def occupancy(self, tile: cython.int, row: cython.Py_ssize_t, column: cython.Py_ssize_t) -> cython.float:
        """The cell's prediction for now."""
        settled: cython.float = self.settled[row, column]
        if tile < 0 or not self.tiles[tile, 8 * (row & 7) + (column & 7)]:
            return settled
        stored: cython.float = self.tiles[tile, 8 * (row & 7) + (column & 7)] * (1.0 / 65535)
        faded: cython.float = self.fading[row, column] * (self.now - self.times[tile, 0])
        return settled + (stored - settled) * (1 - faded if faded < 0.005 else expf(-faded))

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def put(
        self,
        tile: cython.int,
        row: cython.Py_ssize_t,
        column: cython.Py_ssize_t,
        occupancy: cython.float,
        epsilon: cython.float,
    ) -> cython.void:
        """Store the cell unless it is within epsilon of the prior. Its tile lives for its mixing time: equation 8."""
        distance: cython.float = fabs(occupancy - self.settled[row, column])
        self.tiles[tile, 8 * (row & 7) + (column & 7)] = 0
        if distance > epsilon:
            self.tiles[tile, 8 * (row & 7) + (column & 7)] = cython.cast(cython.ushort, max(65535 * occupancy + 0.5, 1))
            self.times[tile, 1] = max(
                self.times[tile, 1], self.now + logf(distance / epsilon) / self.fading[row, column]
            )

    def inherit(
        self, parents: cython.Py_ssize_t[::1], out: cython.int[:, ::1], sizes: cython.int[::1], users: cython.int[::1]
    ) -> None:
        """Copy each parent's table without the tiles that have faded. Count tables' tiles and tiles' users."""
        i: cython.Py_ssize_t
        k: cython.Py_ssize_t
        with cython.nogil:
            for i in range(parents.shape[0]):
                for k in range(self.tables.shape[1]):
                    tile: cython.int = self.tables[parents[i], k]
                    if tile >= 0 and self.times[tile, 1] > self.now:
                        self.slot(cython.address(out[i, 0]), out.shape[1], self.keys[tile])[0] = tile
                        sizes[i] += 1
                        users[tile] += 1

    def observe(
        self,
        table: cython.Py_ssize_t,
        seen: cython.int[::1],
        width: cython.int,
        hit_if: tuple[cython.double, cython.double],
        epsilon: cython.float,
        users: cython.int[::1],
        spare: cython.int[::1],
        room: cython.Py_ssize_t,
    ) -> tuple[int, int, int]:
        """Equation 1 for each seen cell. A shared tile is copied first. Stops early when out of tiles or of room.

        Returns how many observations were taken, spare tiles used, and slots filled.
        """
        done: cython.Py_ssize_t = 0
        used: cython.Py_ssize_t = 0
        filled: cython.Py_ssize_t = 0
        key: cython.int = -1
        slot: cython.p_int = cython.NULL
        k: cython.Py_ssize_t
        with cython.nogil:
            while done < seen.shape[0] and used < spare.shape[0] and filled < room:
                hit: cython.int = seen[done] & 1
                row: cython.int = (seen[done] >> 1) // width
                column: cython.int = (seen[done] >> 1) - row * width
                done += 1
                if self.key(row, column) != key:
                    key = self.key(row, column)
                    slot = self.slot(cython.address(self.tables[table, 0]), self.tables.shape[1], key)
                tile: cython.int = slot[0]
                if not hit and self.settled[row, column] < epsilon and tile < 0:
                    continue
                before: cython.float = self.occupancy(tile, row, column)
                if (1 - before if hit else before) < epsilon:  # no news, so the tile stays shared
                    continue
                if_free: cython.float = hit_if[0] if hit else 1 - hit_if[0]
                if_occupied: cython.float = hit_if[1] if hit else 1 - hit_if[1]
                after: cython.float = before * if_occupied / (if_free + before * (if_occupied - if_free))
                if tile < 0 or users[tile] > 1:
                    own: cython.int = spare[used]
                    used += 1
                    if tile < 0:
                        filled += 1
                        memset(cython.address(self.tiles[own, 0]), 0, 128)
                        self.times[own, 0] = self.times[own, 1] = self.now
                    else:
                        users[tile] -= 1
                        memcpy(cython.address(self.tiles[own, 0]), cython.address(self.tiles[tile, 0]), 128)
                        self.times[own, 0], self.times[own, 1] = self.times[tile, 0], self.times[tile, 1]
                    self.keys[own], users[own], slot[0], tile = key, 1, own, own
                if self.times[tile, 0] != self.now:
                    self.times[tile, 1] = self.now
                    for k in range(64):
                        if self.tiles[tile, k]:
                            r: cython.Py_ssize_t = (row & ~7) + (k >> 3)
                            c: cython.Py_ssize_t = (column & ~7) + (k & 7)
                            self.put(tile, r, c, self.occupancy(tile, r, c), epsilon)
                    self.times[tile, 0] = self.now
                self.put(tile, row, column, after, epsilon)
        return done, used, filled

    def draw(self, table: cython.Py_ssize_t, out: cython.float[:, ::1]) -> None:
        """Put one table's changes into a copy of the prior."""
        k: cython.Py_ssize_t
        cell: cython.Py_ssize_t
        per_row: cython.Py_ssize_t = self.settled.shape[1] >> 3
        with cython.nogil:
            for k in range(self.tables.shape[1]):
                tile: cython.int = self.tables[table, k]
                for cell in range(64 if tile >= 0 else 0):
                    row: cython.Py_ssize_t = 8 * (self.keys[tile] // per_row) + (cell >> 3)
                    column: cython.Py_ssize_t = 8 * (self.keys[tile] % per_row) + (cell & 7)
                    out[row, column] = self.occupancy(tile, row, column)

    def match(
        self,
        owners: cython.Py_ssize_t[::1],
        poses: cython.double[:, ::1],
        blur: cython.double[:, ::1],
        points: cython.double[:, ::1],
        weight: cython.double,
        frame: tuple[cython.double, cython.double, cython.double, cython.double],
        variances: tuple[cython.double, cython.double],
        least: cython.double,
        with_prior: cython.bint,
        out: cython.double[:, ::1],
    ) -> None:
        """Add to `out` the first ten terms of _matching_kernel, for each pose against its own map.

        A point's likelihood is `least` plus the occupancy around it, weighted by a Gaussian so that a sure, straight
        wall gives 1. `variances` are a point's and its bearing's. Unchanged cells count only `with_prior`.
        """
        cell: cython.double = frame[3]
        grid_c, grid_s = cos(frame[2]), sin(frame[2])
        across = cython.declare(cython.double[13])
        down = cython.declare(cython.double[13])
        i: cython.Py_ssize_t
        j: cython.Py_ssize_t
        k: cython.Py_ssize_t
        row: cython.Py_ssize_t
        column: cython.Py_ssize_t
        block_row: cython.Py_ssize_t
        block_column: cython.Py_ssize_t
        with cython.nogil:
            for i in range(poses.shape[0]):
                c, s = cos(poses[i, 2] - frame[2]), sin(poses[i, 2] - frame[2])
                x0: cython.double = grid_c * (poses[i, 0] - frame[0]) + grid_s * (poses[i, 1] - frame[1])
                y0: cython.double = grid_c * (poses[i, 1] - frame[1]) - grid_s * (poses[i, 0] - frame[0])
                table: cython.p_int = cython.address(self.tables[owners[i], 0])
                for j in range(points.shape[0]):
                    px, py = c * points[j, 0] - s * points[j, 1], s * points[j, 0] + c * points[j, 1]
                    u, v = (x0 + px) / cell - 0.5, (y0 + py) / cell - 0.5
                    if not (0 <= u < self.settled.shape[1] and 0 <= v < self.settled.shape[0]):
                        out[i, 0] += weight * log(least)
                        continue
                    variance: cython.double = variances[0] + blur[i, 0] + (blur[i, 1] + variances[1]) * (px**2 + py**2)
                    sigma: cython.double = min(sqrt(variance) / cell, _WIDEST / 2.5)
                    left: cython.Py_ssize_t = max(0, cython.cast(cython.Py_ssize_t, ceil(u - 2.5 * sigma)))
                    bottom: cython.Py_ssize_t = max(0, cython.cast(cython.Py_ssize_t, ceil(v - 2.5 * sigma)))
                    right: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, floor(u + 2.5 * sigma)) + 1
                    top: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, floor(v + 2.5 * sigma)) + 1
                    right, top = min(right, self.settled.shape[1]), min(top, self.settled.shape[0])
                    rate: cython.float = -0.5 / (sigma * sigma)
                    change: cython.float = expf(2 * rate)
                    _bell(across, left - u, right - left, rate, change)
                    _bell(down, bottom - v, top - bottom, rate, change)

                    mass = mx = my = mxx = mxy = myy = 0.0
                    for block_row in range(bottom >> 3, ((top - 1) >> 3) + 1):
                        for block_column in range(left >> 3, ((right - 1) >> 3) + 1):
                            tile: cython.int = self.slot(
                                table, self.tables.shape[1], self.key(8 * block_row, 8 * block_column)
                            )[0]
                            if tile < 0 and not with_prior:
                                continue
                            begin: cython.Py_ssize_t = max(left, 8 * block_column)
                            end: cython.Py_ssize_t = min(right, 8 * block_column + 8)
                            for row in range(max(bottom, 8 * block_row), min(top, 8 * block_row + 8)):
                                settled: cython.p_float = cython.address(self.settled[row, 0])
                                stored: cython.p_ushort = cython.address(self.tiles[max(tile, 0), 8 * (row & 7)])
                                m0 = m1 = m2 = 0.0
                                for column in range(begin, end):
                                    w: cython.double = settled[column]
                                    if tile >= 0 and stored[column & 7]:
                                        w = self.occupancy(tile, row, column)
                                    elif not (with_prior and w):
                                        continue
                                    w *= across[column - left]
                                    dx = column - u
                                    m0, m1, m2 = m0 + w, m1 + w * dx, m2 + w * dx * dx
                                if m0:
                                    w, dy = down[row - bottom], row - v
                                    mass, mx, my = mass + w * m0, mx + w * m1, my + w * m0 * dy
                                    mxx, mxy, myy = mxx + w * m2, mxy + w * m1 * dy, myy + w * m0 * dy * dy
                    fit: cython.double = mass / (2.5066 * sigma)
                    out[i, 0] += weight * logf(least + fit)
                    if not mass:
                        continue

                    # A point with a normal pulls along that alone: gaps between old hits would hold the robot back.
                    has_normal: cython.bint = points[j, 2] != 0 or points[j, 3] != 0
                    strength: cython.double = weight * fit / (least + fit) / variance
                    for k in range(1 if has_normal else 2):
                        nx: cython.double = c * points[j, 2] - s * points[j, 3] if has_normal else k
                        ny: cython.double = s * points[j, 2] + c * points[j, 3] if has_normal else 1 - k
                        mean: cython.double = (nx * mx + ny * my) / mass
                        spread: cython.double = (nx * nx * mxx + 2 * nx * ny * mxy + ny * ny * myy) / mass - mean**2
                        curvature: cython.double = strength * max(1 - spread / sigma**2, 0.25)
                        lever: cython.double = px * ny - py * nx
                        nx, ny = grid_c * nx - grid_s * ny, grid_s * nx + grid_c * ny
                        _add(cython.address(out[i, 0]), strength * mean * cell, curvature, nx, ny, lever)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _bell(
    out: cython.p_double, first: cython.float, count: cython.Py_ssize_t, rate: cython.float, change: cython.float
) -> cython.void:
    """exp(rate x^2) at `first`, `first` + 1 and so on. `change` is exp(2 rate)."""
    value: cython.double = expf(rate * first * first)
    ratio: cython.double = expf(rate * (2 * first + 1))
    k: cython.Py_ssize_t
    for k in range(count):
        out[k] = value
        value, ratio = value * ratio, ratio * change


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _add(
    terms: cython.p_double,
    pull: cython.double,
    curvature: cython.double,
    x: cython.double,
    y: cython.double,
    lever: cython.double,
) -> cython.void:
    terms[1] += pull * x
    terms[2] += pull * y
    terms[3] += pull * lever
    terms[4] += curvature * x * x
    terms[5] += curvature * x * y
    terms[6] += curvature * x * lever
    terms[7] += curvature * y * y
    terms[8] += curvature * y * lever
    terms[9] += curvature * lever * lever
