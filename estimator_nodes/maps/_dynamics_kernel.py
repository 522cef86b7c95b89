"""Ray tracing into hits and misses, and Baum-Welch for a two-state chain that is seen only now and then."""

import cython
from cython.cimports.estimator_nodes.maps._raycast_kernel import Walk, begin_walk, next_cell
from cython.cimports.libc.math import cos, exp, fabs, log, log1p, sin, sqrt


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _mark(marks: cython.uchar[:, ::1], walk: Walk, hit: cython.int, out: cython.p_int) -> cython.int:
    """Note the walk's cell, unless that is marked or off the grid. Returns 1 if it did."""
    if not (0 <= walk.column < marks.shape[1] and 0 <= walk.row < marks.shape[0]):
        return 0
    if marks[walk.row, walk.column] & (1 if hit else 3):
        return 0
    marks[walk.row, walk.column], out[0] = 1, 2 * (walk.row * marks.shape[1] + walk.column) + hit
    return 1


def trace(
    grid_from_base: tuple[cython.double, cython.double, cython.double],
    points: cython.double[:, ::1],
    sensor: tuple[cython.double, cython.double],
    returns: cython.Py_ssize_t,
    cell: cython.double,
    marks: cython.uchar[:, ::1],
    out: cython.int[::1],
) -> int:
    """See Tracer.trace. Bit 0 of `marks` is clear before and after. Bit 1 mutes misses until the first hit."""
    c, s = cos(grid_from_base[2]) / cell, sin(grid_from_base[2]) / cell
    x0: cython.double = grid_from_base[0] / cell + c * sensor[0] - s * sensor[1]
    y0: cython.double = grid_from_base[1] / cell + s * sensor[0] + c * sensor[1]
    marked: cython.p_uchar = cython.address(marks[0, 0])
    count: cython.Py_ssize_t = 0
    hit: cython.int
    j: cython.Py_ssize_t
    k: cython.Py_ssize_t
    left: cython.double
    walk: Walk
    with cython.nogil:
        for hit in range(1, -1, -1):
            for j in range(returns if hit else points.shape[0]):
                px, py = points[j, 0] - sensor[0], points[j, 1] - sensor[1]
                dx, dy = c * px - s * py, s * px + c * py
                length: cython.double = sqrt(dx * dx + dy * dy) + 1e-9
                if hit:
                    walk = begin_walk(x0, y0, dx / length, dy / length, length)
                    count += _mark(marks, walk, 1, cython.address(out[0]) + count)
                    continue
                # Near its end a ray runs inside the wall's own cells, and further so the more it grazes.
                facing: cython.double = fabs(points[j, 2] * px + points[j, 3] * py) / (length * cell)
                free: cython.double = length - 1.5 / (max(facing, 0.1) if facing else 0.25)
                walk = begin_walk(x0, y0, dx / length, dy / length, 0.5)
                while (left := min(walk.next_column, walk.next_row)) < free + 0.5:
                    if left - walk.entered > 0.5:  # a corner that it only clips says little of the cell
                        count += _mark(marks, walk, 0, cython.address(out[0]) + count)
                    next_cell(cython.address(walk))
        for k in range(count):
            marked[out[k] >> 1] = 0
    return count


Counts = cython.struct(
    log_likelihood=cython.double,
    stayed_free=cython.double,
    appeared=cython.double,
    vanished=cython.double,
    stayed_occupied=cython.double,
)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _expect(
    events: cython.p_int,
    count: cython.Py_ssize_t,
    first: cython.double,
    p: cython.double,
    q: cython.double,
    hit_if_free: cython.double,
    hit_if_occupied: cython.double,
    scratch: cython.double[:, ::1],
) -> Counts:
    """Forward-backward. The steps between two observations are summed in closed form, however many they are."""
    settled: cython.double = p / (p + q)
    keep: cython.double = 1 - p - q
    log_keep: cython.double = log1p(-p - q)
    sums = Counts(0, 0, 0, 0, 0)
    product: cython.double = 1
    occupancy: cython.double = first
    t: cython.Py_ssize_t
    gap: cython.int
    for t in range(count):
        if t:
            gap = (events[t] >> 1) - (events[t - 1] >> 1)
            scratch[t, 1] = 1 if gap == 1 else exp((gap - 1) * log_keep)
            occupancy = settled + scratch[t, 1] * keep * (occupancy - settled)
        if_free: cython.double = hit_if_free if events[t] & 1 else 1 - hit_if_free
        if_occupied: cython.double = hit_if_occupied if events[t] & 1 else 1 - hit_if_occupied
        chance: cython.double = if_free + occupancy * (if_occupied - if_free)
        occupancy *= if_occupied / chance
        scratch[t, 0] = occupancy
        product *= chance
        if product < 1e-200:
            sums.log_likelihood += log(product)
            product = 1
    sums.log_likelihood += log(product)

    later_free: cython.double = 1
    later_occupied: cython.double = 1
    for t in range(count - 1, 0, -1):
        gap = (events[t] >> 1) - (events[t - 1] >> 1)
        later_free *= hit_if_free if events[t] & 1 else 1 - hit_if_free
        later_occupied *= hit_if_occupied if events[t] & 1 else 1 - hit_if_occupied
        # Both the forward and the backward message are a constant plus a part that fades with each step.
        fade: cython.double = scratch[t, 1] * keep
        mean: cython.double = later_free + settled * (later_occupied - later_free)
        lead: cython.double = scratch[t - 1, 0] - settled
        scale: cython.double = 1 / (mean + fade * lead * (later_occupied - later_free))
        mean, off_free, off_occupied = mean * scale, (later_free - mean) * scale, (later_occupied - mean) * scale
        series: cython.double = (1 - fade) / (p + q)
        both: cython.double = gap * scratch[t, 1]
        to_free, lead_to_free = gap * mean + series * off_free, lead * (series * mean + both * off_free)
        to_occupied, lead_to_occupied = gap * mean + series * off_occupied, lead * (series * mean + both * off_occupied)
        sums.stayed_free += (1 - p) * ((1 - settled) * to_free - lead_to_free)
        sums.appeared += p * ((1 - settled) * to_occupied - lead_to_occupied)
        sums.vanished += q * (settled * to_free + lead_to_free)
        sums.stayed_occupied += (1 - q) * (settled * to_occupied + lead_to_occupied)
        later_free, later_occupied = mean + fade * off_free, mean + fade * off_occupied
    return sums


def fit(
    events: cython.int[::1],
    starts: cython.Py_ssize_t[::1],
    first: cython.double[::1],
    hit_if: tuple[cython.double, cython.double],
    prior: tuple[cython.double, cython.double],
    limits: tuple[cython.int, cython.double, cython.double],
    scratch: cython.double[:, ::1],
    chances: cython.double[:, ::1],
    log_likelihoods: cython.double[::1],
) -> None:
    """Improve each cell's row (appear, vanish) of `chances` by EM, with equation 2 as the M step.

    `prior` is a number of imagined transitions each way, and the steps over which they happened. `limits` are the
    most iterations, the relative change below which they stop, and the largest chance.
    """
    i: cython.Py_ssize_t
    _iteration: cython.int
    with cython.nogil:
        for i in range(first.shape[0]):
            p, q = chances[i, 0], chances[i, 1]
            for _iteration in range(limits[0]):
                sums = _expect(
                    cython.address(events[starts[i]]),
                    starts[i + 1] - starts[i],
                    first[i],
                    p,
                    q,
                    hit_if[0],
                    hit_if[1],
                    scratch,
                )
                log_likelihoods[i] = sums.log_likelihood
                free: cython.double = sums.stayed_free + sums.appeared + prior[1] * (1 - first[i])
                occupied: cython.double = sums.stayed_occupied + sums.vanished + prior[1] * first[i]
                before_p, before_q = p, q
                p = min(max((sums.appeared + prior[0]) / (free + 1e-12), 1e-9), limits[2])
                q = min(max((sums.vanished + prior[0]) / (occupied + 1e-12), 1e-9), limits[2])
                if fabs(p / before_p - 1) + fabs(q / before_q - 1) < limits[1]:
                    break
            chances[i, 0], chances[i, 1] = p, q
