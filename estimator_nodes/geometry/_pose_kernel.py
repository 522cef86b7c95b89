# cython: infer_types=True
"""Arithmetic on single poses and transforms, of which every scan needs dozens. `kind` is the result's tuple class."""

from typing import Any

import cython
from cython.cimports.libc.math import M_PI, acos, atan2, copysign, cos, fabs, floor, sin, sqrt

_new = tuple.__new__


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _wrap(angle: cython.double) -> cython.double:
    return angle if -M_PI <= angle < M_PI else angle - 2 * M_PI * floor((angle + M_PI) / (2 * M_PI))


@cython.cfunc
def _read(values: Any, out: cython.p_double, count: cython.int) -> cython.void:
    """A named tuple is read as the tuple that it is, which is many times faster."""
    plain: tuple = cython.cast(tuple, values) if isinstance(values, tuple) else tuple(values)
    if len(plain) != count:
        raise ValueError(f"{count} numbers are needed, not {len(plain)}")
    for i in range(count):
        out[i] = plain[i]


def compose(kind: Any, first: Any, second: Any) -> Any:
    a = cython.declare(cython.double[3])
    b = cython.declare(cython.double[3])
    _read(first, a, 3)
    _read(second, b, 3)
    c, s = cos(a[2]), sin(a[2])
    return _new(kind, (a[0] + c * b[0] - s * b[1], a[1] + s * b[0] + c * b[1], _wrap(a[2] + b[2])))


def step(kind: Any, start: Any, end: Any) -> Any:
    a = cython.declare(cython.double[3])
    b = cython.declare(cython.double[3])
    _read(start, a, 3)
    _read(end, b, 3)
    c, s, x, y = cos(a[2]), sin(a[2]), b[0] - a[0], b[1] - a[1]
    return _new(kind, (c * x + s * y, c * y - s * x, _wrap(b[2] - a[2])))


def invert(kind: Any, pose: Any) -> Any:
    a = cython.declare(cython.double[3])
    _read(pose, a, 3)
    c, s = cos(a[2]), sin(a[2])
    return _new(kind, (-c * a[0] - s * a[1], s * a[0] - c * a[1], -a[2]))


def planar(kind: Any, transform: Any) -> Any:
    a = cython.declare(cython.double[7])
    _read(transform, a, 7)
    return _new(kind, (a[0], a[1], atan2(2 * (a[6] * a[5] + a[3] * a[4]), 1 - 2 * (a[4] * a[4] + a[5] * a[5]))))


def normalize(kind: Any, transform: Any) -> Any:
    a = cython.declare(cython.double[7])
    _read(transform, a, 7)
    norm: cython.double = sqrt(a[3] * a[3] + a[4] * a[4] + a[5] * a[5] + a[6] * a[6])
    if not (fabs(norm - 1) < 0.01 and fabs(a[0]) + fabs(a[1]) + fabs(a[2]) < 1e9):
        return None
    return _new(kind, (a[0], a[1], a[2], a[3] / norm, a[4] / norm, a[5] / norm, a[6] / norm))


def interpolate(kind: Any, first: Any, second: Any, fraction: cython.double) -> Any:
    a = cython.declare(cython.double[7])
    b = cython.declare(cython.double[7])
    _read(first, a, 7)
    _read(second, b, 7)
    dot: cython.double = a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6]
    angle: cython.double = acos(min(fabs(dot), 1.0))
    mine: cython.double = 1 - fraction if angle < 1e-6 else sin((1 - fraction) * angle) / sin(angle)
    theirs: cython.double = copysign(fraction if angle < 1e-6 else sin(fraction * angle) / sin(angle), dot)
    for i in range(7):
        a[i] = a[i] + fraction * (b[i] - a[i]) if i < 3 else mine * a[i] + theirs * b[i]
    return _new(kind, (a[0], a[1], a[2], a[3], a[4], a[5], a[6]))
