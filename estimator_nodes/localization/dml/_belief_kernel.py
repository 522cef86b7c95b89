"""The loops over a sparse belief. It is a sorted list of bricks, each 8 x 8 cells of one heading layer.

A key is layer << 40 | brick row << 20 | brick column, and `starts[layer]` is the index of a layer's first brick.
"""

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, cos, fabs, floor, remainder, sin
from cython.cimports.libc.string import memcpy, memset

_FIELD = cython.declare(cython.longlong, (1 << 20) - 1)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _sort(keys: cython.p_longlong, count: cython.Py_ssize_t) -> cython.void:
    """Shell's sort. C's qsort takes const pointers, which Cython 3.0 cannot declare here."""
    gap: cython.Py_ssize_t = count
    i: cython.Py_ssize_t
    while gap > 1:
        gap = gap // 3 + 1
        for i in range(gap, count):
            key: cython.longlong = keys[i]
            at: cython.Py_ssize_t = i
            while at >= gap and keys[at - gap] > key:
                keys[at] = keys[at - gap]
                at -= gap
            keys[at] = key


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _convolve(
    brick: cython.p_float,
    wx: cython.p_float,
    wy: cython.p_float,
    taps: cython.Py_ssize_t,
    dx: cython.Py_ssize_t,
    dy: cython.Py_ssize_t,
    patch: cython.p_float,
) -> cython.void:
    """Write the brick, convolved and moved by (dx, dy), into a patch of 24 x 24 cells."""
    wide = cython.declare(cython.float[192])
    row: cython.Py_ssize_t
    tap: cython.Py_ssize_t
    x: cython.Py_ssize_t
    memset(wide, 0, 192 * 4)
    memset(patch, 0, 576 * 4)
    for tap in range(taps):
        for row in range(8):
            for x in range(8):
                wide[24 * row + dx + tap + x] += wx[tap] * brick[8 * row + x]
    for tap in range(taps):
        weight: cython.float = wy[tap]
        target: cython.p_float = patch + 24 * (dy + tap)
        for x in range(192):
            target[x] += weight * wide[x]


def spread(
    keys: cython.longlong[::1],
    mass: cython.float[:, :, ::1],
    starts: cython.Py_ssize_t[::1],
    layer_weights: cython.float[::1],
    shifts: cython.Py_ssize_t[:, ::1],
    weights: cython.float[:, :, ::1],
    shape: tuple[cython.Py_ssize_t, cython.Py_ssize_t],
    layers: cython.Py_ssize_t[::1],
    places: cython.Py_ssize_t[::1],
    out_keys: cython.longlong[::1],
    out_mass: cython.float[:, :, ::1],
) -> None:
    """Each of `layers` becomes a blend of its neighbours, shifted by whole cells and convolved along x and y.

    `layer_weights` is centred on the layer itself. `shifts[layer]` and `weights[layer]` are for x, then y.
    With an empty `out_keys`, only count each layer's bricks into `places`; otherwise write them from there on.
    """
    slots: cython.Py_ssize_t[:, ::1] = np.full(shape, -1, np.intp)
    touched: cython.longlong[::1] = np.empty(shape[0] * shape[1], np.longlong)
    patch = cython.declare(cython.float[576])
    taps: cython.Py_ssize_t = weights.shape[2]
    headings: cython.Py_ssize_t = starts.shape[0] - 1
    n: cython.Py_ssize_t
    d: cython.Py_ssize_t
    i: cython.Py_ssize_t
    x: cython.Py_ssize_t
    y: cython.Py_ssize_t
    up: cython.Py_ssize_t
    right: cython.Py_ssize_t
    writing: cython.Py_ssize_t
    with cython.nogil:
        for n in range(layers.shape[0]):
            layer: cython.Py_ssize_t = layers[n]
            dx: cython.Py_ssize_t = shifts[layer, 0] & 7
            dy: cython.Py_ssize_t = shifts[layer, 1] & 7
            count: cython.Py_ssize_t = 0
            for writing in range(2 if out_keys.shape[0] else 1):
                for d in range(layer_weights.shape[0]):
                    source: cython.Py_ssize_t = (layer + d - layer_weights.shape[0] // 2 + 8 * headings) % headings
                    share: cython.float = layer_weights[d]
                    for i in range(starts[source], starts[source + 1]):
                        brick: cython.p_float = cython.address(mass[i, 0, 0])
                        plain: cython.bint = taps == 1 and dx == 0 and dy == 0
                        if writing and not plain:
                            _convolve(
                                brick,
                                cython.address(weights[layer, 0, 0]),
                                cython.address(weights[layer, 1, 0]),
                                taps,
                                dx,
                                dy,
                                patch,
                            )
                        for up in range((dy + taps + 14) >> 3):
                            row: cython.Py_ssize_t = ((keys[i] >> 20) & _FIELD) + (shifts[layer, 1] >> 3) + up
                            for right in range((dx + taps + 14) >> 3):
                                column: cython.Py_ssize_t = (keys[i] & _FIELD) + (shifts[layer, 0] >> 3) + right
                                if not (0 <= row < slots.shape[0] and 0 <= column < slots.shape[1]):
                                    continue
                                if not writing:
                                    if slots[row, column] < 0:
                                        slots[row, column] = 0
                                        touched[count] = row << 20 | column
                                        count += 1
                                    continue
                                target: cython.p_float = cython.address(out_mass[slots[row, column], 0, 0])
                                if plain:
                                    for x in range(64):
                                        target[x] += share * brick[x]
                                else:
                                    for y in range(8):
                                        for x in range(8):
                                            target[8 * y + x] += share * patch[24 * (8 * up + y) + 8 * right + x]
                if not writing and out_keys.shape[0]:
                    _sort(cython.address(touched[0]), count)
                    for i in range(count):
                        slots[touched[i] >> 20, touched[i] & _FIELD] = places[n] + i
                        out_keys[places[n] + i] = cython.cast(cython.longlong, layer) << 40 | touched[i]
                        memset(cython.address(out_mass[places[n] + i, 0, 0]), 0, 256)
            for i in range(count):
                slots[touched[i] >> 20, touched[i] & _FIELD] = -1
            if not out_keys.shape[0]:
                places[n] = count


def weigh(
    keys: cython.longlong[::1],
    mass: cython.float[:, :, ::1],
    heading: tuple[cython.double, cython.double],
    ends: cython.double[:, ::1],
    limits: cython.short[::1],
    field: cython.uchar[:, :, :, ::1],
    standing: cython.float[:, ::1],
    likelihoods: cython.float[::1],
) -> float:
    """Multiply each cell by the likelihood of the beams, and return the new total.

    `heading` is that of layer 0 and the step between layers; `ends` are the beams' ends, in cells. A beam costs
    (32 * min(distance, limit) / limit)^2, and `likelihoods` is indexed by a sixteenth of the sum. `field[a, b]` holds
    the distances at an offset of (b, a) / phases cells, with a border of 8 cells.
    """
    beams: cython.Py_ssize_t = ends.shape[0]
    phases: cython.Py_ssize_t = field.shape[0]
    stride: cython.Py_ssize_t = field.shape[3]
    columns = cython.declare(cython.Py_ssize_t[64])
    rows = cython.declare(cython.Py_ssize_t[64])
    planes = cython.declare(cython.p_uchar[64])
    near = cython.declare(cython.uchar[64])
    cost = cython.declare(cython.ushort[64])
    layer: cython.longlong = -1
    total: cython.double = 0
    i: cython.Py_ssize_t
    b: cython.Py_ssize_t
    x: cython.Py_ssize_t
    with cython.nogil:
        for i in range(keys.shape[0]):
            if keys[i] >> 40 != layer:
                layer = keys[i] >> 40
                c, s = cos(heading[0] + layer * heading[1]), sin(heading[0] + layer * heading[1])
                for b in range(beams):
                    fine_x: cython.double = floor((c * ends[b, 0] - s * ends[b, 1]) * phases + 0.5)
                    fine_y: cython.double = floor((s * ends[b, 0] + c * ends[b, 1]) * phases + 0.5)
                    columns[b], rows[b] = (
                        cython.cast(cython.Py_ssize_t, floor(fine_x / phases)),
                        cython.cast(cython.Py_ssize_t, floor(fine_y / phases)),
                    )
                    phase_x: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, fine_x) - phases * columns[b]
                    planes[b] = cython.address(
                        field[cython.cast(cython.Py_ssize_t, fine_y) - phases * rows[b], phase_x, 0, 0]
                    )
            row: cython.Py_ssize_t = 8 * ((keys[i] >> 20) & _FIELD)
            column: cython.Py_ssize_t = 8 * (keys[i] & _FIELD)
            memset(cost, 0, 128)
            for b in range(beams):
                window: cython.p_uchar = planes[b] + min(max(column + 8 + columns[b], 0), stride - 8)
                window += stride * min(max(row + 8 + rows[b], 0), field.shape[2] - 8)
                for x in range(8):
                    memcpy(cython.address(near[8 * x]), window + stride * x, 8)
                limit: cython.uchar = limits[b]
                gain: cython.ushort = (4096 + limit - 1) // limit
                for x in range(64):
                    scaled: cython.ushort = min(near[x], limit) * gain
                    scaled >>= 7
                    cost[x] += scaled * scaled
            brick: cython.p_float = cython.address(mass[i, 0, 0])
            brick_total: cython.float = 0
            for b in range(8):
                for x in range(8):
                    brick[8 * b + x] *= likelihoods[cost[8 * b + x] >> 4] * standing[row + b, column + x]
                    brick_total += brick[8 * b + x]
            total += brick_total
    return total


def scale_near(
    keys: cython.longlong[::1],
    mass: cython.float[:, :, ::1],
    cell: cython.double,
    heading: tuple[cython.double, cython.double],
    pose: tuple[cython.double, cython.double, cython.double],
    reach: tuple[cython.double, cython.double],
    factor: cython.float,
) -> None:
    """Multiply the cells within a distance and an angle of the pose."""
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    with cython.nogil:
        for i in range(keys.shape[0]):
            x: cython.double = (8 * (keys[i] & _FIELD) + 0.5) * cell - pose[0]
            y: cython.double = (8 * ((keys[i] >> 20) & _FIELD) + 0.5) * cell - pose[1]
            if max(fabs(x + 4 * cell), fabs(y + 4 * cell)) > reach[0] + 4 * cell:
                continue
            if fabs(remainder(heading[0] + (keys[i] >> 40) * heading[1] - pose[2], 2 * M_PI)) <= reach[1]:
                for k in range(64):
                    if (x + (k & 7) * cell) ** 2 + (y + (k >> 3) * cell) ** 2 <= reach[0] ** 2:
                        mass[i, k >> 3, k & 7] *= factor


def prune(
    keys: cython.longlong[::1],
    mass: cython.float[:, :, ::1],
    scale: cython.float,
    threshold: cython.float,
    peaks: cython.float[::1],
) -> tuple[int, float]:
    """Scale the cells, clear those not above the threshold, and close up over empty bricks.

    Returns the number of bricks left and the mass cleared. `peaks` gets each brick's largest cell.
    """
    i: cython.Py_ssize_t
    x: cython.Py_ssize_t
    y: cython.Py_ssize_t
    count: cython.Py_ssize_t = 0
    cleared: cython.double = 0
    lost = cython.declare(cython.float[8])
    most = cython.declare(cython.float[8])
    values = cython.declare(cython.float[64])
    with cython.nogil:
        for i in range(keys.shape[0]):
            memcpy(values, cython.address(mass[i, 0, 0]), 256)
            memset(lost, 0, 32)
            memset(most, 0, 32)
            for y in range(8):
                for x in range(8):
                    value: cython.float = values[8 * y + x] * scale
                    kept: cython.float = value if value > threshold else 0
                    lost[x] += value - kept
                    most[x] = kept if kept > most[x] else most[x]
                    values[8 * y + x] = kept
            peaks[count] = 0
            for x in range(8):
                cleared += lost[x]
                peaks[count] = max(peaks[count], most[x])
            if peaks[count] > 0:
                memcpy(cython.address(mass[count, 0, 0]), values, 256)
                keys[count] = keys[i]
                count += 1
    return count, cleared


def cluster(
    poses: cython.double[:, ::1],
    weights: cython.double[::1],
    reach: tuple[cython.double, cython.double],
    centres: cython.double[:, ::1],
    moments: cython.double[:, :, ::1],
) -> int:
    """Gather the poses within reach of the heaviest that is left, until `centres` is full. Returns their number.

    `moments` gets each cluster's weighted sums of the products of (x, y, yaw, 1), taken from its centre.
    """
    left: cython.Py_ssize_t[::1] = np.arange(poses.shape[0], dtype=np.intp)
    remaining: cython.Py_ssize_t = poses.shape[0]
    offset = cython.declare(cython.double[4], [0, 0, 0, 1])
    count: cython.Py_ssize_t = 0
    n: cython.Py_ssize_t
    k: cython.Py_ssize_t
    with cython.nogil:
        while count < centres.shape[0] and remaining:
            best: cython.Py_ssize_t = left[0]
            for n in range(remaining):
                best = left[n] if weights[left[n]] > weights[best] else best
            centres[count, :] = poses[best, :]
            kept: cython.Py_ssize_t = 0
            for n in range(remaining):
                i: cython.Py_ssize_t = left[n]
                offset[0], offset[1] = poses[i, 0] - poses[best, 0], poses[i, 1] - poses[best, 1]
                if offset[0] ** 2 + offset[1] ** 2 <= reach[0] ** 2:
                    offset[2] = remainder(poses[i, 2] - poses[best, 2], 2 * M_PI)
                    if fabs(offset[2]) <= reach[1]:
                        for k in range(16):
                            moments[count, k >> 2, k & 3] += weights[i] * offset[k >> 2] * offset[k & 3]
                        continue
                left[kept] = i
                kept += 1
            count, remaining = count + 1, kept
    return count
