"""The steps of Corrective Gradient Refinement, over all particles.

A particle is a pose with a Gaussian kernel. Symmetric 3 x 3 matrices are stored as their upper triangle
(xx, xy, xyaw, yy, yyaw, yawyaw). `terms` are the rows that the matching kernel writes.
"""

from collections.abc import Callable
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, cos, exp, fabs, floor, log, sin, sqrt

from estimator_nodes.arrays import Floats

_NO_BLUR = np.zeros((1, 2))
_ALONE = cython.declare(cython.double, 1.5)  # factor on the variance of a step, for want of particles that try faults

Symmetric = cython.struct(
    xx=cython.double, xy=cython.double, xt=cython.double, yy=cython.double, yt=cython.double, tt=cython.double
)
Vector = cython.struct(x=cython.double, y=cython.double, t=cython.double)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _wrap(angle: cython.double) -> cython.double:
    return angle if -M_PI <= angle < M_PI else angle - 2 * M_PI * floor((angle + M_PI) / (2 * M_PI))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _at(values: cython.p_double) -> cython.pointer(Symmetric):
    return cython.cast(cython.pointer(Symmetric), values)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _determinant(m: Symmetric) -> cython.double:
    return m.xx * (m.yy * m.tt - m.yt * m.yt) + m.xy * (m.xt * m.yt - m.xy * m.tt) + m.xt * (m.xy * m.yt - m.xt * m.yy)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _inverse(m: Symmetric) -> Symmetric:
    k: cython.double = 1 / _determinant(m)
    return Symmetric(
        k * (m.yy * m.tt - m.yt * m.yt),
        k * (m.xt * m.yt - m.xy * m.tt),
        k * (m.xy * m.yt - m.xt * m.yy),
        k * (m.xx * m.tt - m.xt * m.xt),
        k * (m.xy * m.xt - m.xx * m.yt),
        k * (m.xx * m.yy - m.xy * m.xy),
    )


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _times(m: Symmetric, v: Vector) -> Vector:
    return Vector(
        m.xx * v.x + m.xy * v.y + m.xt * v.t, m.xy * v.x + m.yy * v.y + m.yt * v.t, m.xt * v.x + m.yt * v.y + m.tt * v.t
    )


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _informed(kernel: Symmetric, h: Symmetric) -> Symmetric:
    """The covariance that is left after gaining the information h."""
    m = _inverse(kernel)
    return _inverse(Symmetric(m.xx + h.xx, m.xy + h.xy, m.xt + h.xt, m.yy + h.yy, m.yt + h.yt, m.tt + h.tt))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _offset(a: cython.p_double, b: cython.p_double) -> Vector:
    return Vector(a[0] - b[0], a[1] - b[1], _wrap(a[2] - b[2]))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _widened(
    k: Symmetric, c: cython.double, s: cython.double, dx: cython.double, dy: cython.double, variance: Vector
) -> Symmetric:
    """A kernel after a step (dx, dy) on the map, with these variances along and across the heading (c, s)."""
    return Symmetric(
        k.xx - 2 * dy * k.xt + dy * dy * k.tt + c * c * variance.x + s * s * variance.y,
        k.xy + dx * k.xt - dy * k.yt - dx * dy * k.tt + c * s * (variance.x - variance.y),
        k.xt - dy * k.tt,
        k.yy + 2 * dx * k.yt + dx * dx * k.tt + s * s * variance.x + c * c * variance.y,
        k.yt + dx * k.tt,
        k.tt + variance.t,
    )


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _refine(
    pose: cython.p_double, predicted: cython.p_double, kernel: Symmetric, terms: cython.p_double
) -> cython.void:
    h = _at(terms + 4)[0]
    pull = _times(h, _offset(pose, predicted))
    step = _times(_informed(kernel, h), Vector(pull.x + terms[1], pull.y + terms[2], pull.t + terms[3]))
    pose[0], pose[1], pose[2] = predicted[0] + step.x, predicted[1] + step.y, _wrap(predicted[2] + step.t)


def resample(
    weights: cython.double[::1],
    regimes: cython.Py_ssize_t[::1],
    transitions: cython.double[:, ::1],
    counts: tuple[cython.Py_ssize_t, cython.Py_ssize_t, cython.Py_ssize_t],
    uniform: cython.double[::1],
    parents: cython.Py_ssize_t[::1],
    new_regimes: cython.Py_ssize_t[::1],
    new_weights: cython.double[::1],
) -> None:
    """Low-variance resampling into each of three regimes in turn, by each particle's chance of going there."""
    first: cython.Py_ssize_t = 0
    regime: cython.Py_ssize_t
    i: cython.Py_ssize_t
    for regime in range(3):
        count: cython.Py_ssize_t = counts[0] if regime == 0 else counts[1] if regime == 1 else counts[2]
        total: cython.double = 0
        for i in range(weights.shape[0]):
            total += weights[i] * transitions[regimes[i], regime]
        j: cython.Py_ssize_t = 0
        reached: cython.double = weights[0] * transitions[regimes[0], regime]
        for i in range(count):
            while reached <= (i + uniform[regime]) * total / count and j + 1 < weights.shape[0]:
                j += 1
                reached += weights[j] * transitions[regimes[j], regime]
            parents[first + i], new_regimes[first + i], new_weights[first + i] = j, regime, total / count
        first += count


def predict(
    poses: cython.double[:, ::1],
    kernels: cython.double[:, ::1],
    regimes: cython.Py_ssize_t[::1],
    steps: cython.double[:, ::1],
    variances: cython.double[:, ::1],
    sampled_shares: cython.double[::1],
    normal: cython.double[:, ::1],
) -> None:
    """Move each particle by its regime's step. A share of the variance is sampled; the rest widens the kernel.

    Particles take the rows of `normal` in opposed pairs, so that sampling does not shift the mean.
    """
    i: cython.Py_ssize_t
    with cython.nogil:
        for i in range(poses.shape[0]):
            noise: cython.p_double = cython.address(normal[i // 2, 0])
            sign: cython.double = -1 if i % 2 else 1
            step: cython.p_double = cython.address(steps[regimes[i], 0])
            variance: cython.p_double = cython.address(variances[regimes[i], 0])
            sampled: cython.double = sampled_shares[regimes[i]]
            kept: cython.double = 1 - sampled
            c, s = cos(poses[i, 2]), sin(poses[i, 2])
            forward: cython.double = step[0] + sqrt(sampled * variance[0]) * sign * noise[0]
            left: cython.double = step[1] + sqrt(sampled * variance[1]) * sign * noise[1]
            dx, dy = c * forward - s * left, s * forward + c * left
            poses[i, 0] += dx
            poses[i, 1] += dy
            poses[i, 2] = _wrap(poses[i, 2] + step[2] + sqrt(sampled * variance[2]) * sign * noise[2])
            k = _at(cython.address(kernels[i, 0]))
            k[0] = _widened(k[0], c, s, dx, dy, Vector(kept * variance[0], kept * variance[1], kept * variance[2]))


def blur_of(kernels: cython.double[:, ::1], scale: cython.double, out: cython.double[:, ::1]) -> float:
    """How far off each particle may be, as scaled variances of position and heading. Returns the most, at 3 m."""
    i: cython.Py_ssize_t
    most: cython.double = 0
    for i in range(kernels.shape[0]):
        out[i, 0] = scale * (kernels[i, 0] + kernels[i, 3]) / 2
        out[i, 1] = scale * kernels[i, 5] / 2
        most = max(most, out[i, 0] + 9 * out[i, 1])
    return most


def refine(
    poses: cython.double[:, ::1],
    predicted: cython.double[:, ::1],
    kernels: cython.double[:, ::1],
    terms: cython.double[:, ::1],
) -> None:
    """One Gauss-Newton step up the likelihood times each particle's own kernel."""
    i: cython.Py_ssize_t
    with cython.nogil:
        for i in range(poses.shape[0]):
            kernel = _at(cython.address(kernels[i, 0]))[0]
            _refine(cython.address(poses[i, 0]), cython.address(predicted[i, 0]), kernel, cython.address(terms[i, 0]))


def follow_one(
    start: tuple[cython.double, cython.double, cython.double],
    before: cython.double[:, ::1],
    step: tuple[cython.double, cython.double, cython.double, cython.double, cython.double, cython.double],
    match: Callable[[Floats, Floats, Any], Floats],
    points: object,
    after: cython.double[:, ::1],
) -> tuple[tuple[float, float, float], Floats, float, float, float]:
    """Predict one particle by a step's means and variances, refine it twice, and write its new covariance.

    Returns its pose, its terms, its log likelihood, the nats that leaving the prediction has cost it, and how evenly
    the scan holds it: from 0 in a bare corridor to 0.25.
    """
    c, s = cos(start[2]), sin(start[2])
    dx, dy = c * step[0] - s * step[1], s * step[0] + c * step[1]
    kernel = Symmetric(before[0, 0], before[0, 1], before[0, 2], before[1, 1], before[1, 2], before[2, 2])
    kernel = _widened(kernel, c, s, dx, dy, Vector(_ALONE * step[3], _ALONE * step[4], _ALONE * step[5]))
    predicted = cython.declare(cython.double[3], [start[0] + dx, start[1] + dy, _wrap(start[2] + step[2])])
    poses = np.empty((1, 3))
    view: cython.double[:, ::1] = poses
    pose: cython.p_double = cython.address(view[0, 0])
    pose[0], pose[1], pose[2] = predicted[0], predicted[1], predicted[2]
    terms: cython.double[:, ::1]
    for _ in range(2):
        terms = matched = match(poses, _NO_BLUR, points)
        _refine(pose, predicted, kernel, cython.address(terms[0, 0]))
    offset = _offset(pose, predicted)
    pull = _times(_inverse(kernel), offset)
    m = _informed(kernel, _at(cython.address(terms[0, 4]))[0])
    after[0, 0], after[0, 1], after[0, 2] = m.xx, m.xy, m.xt
    after[1, 0], after[1, 1], after[1, 2] = m.xy, m.yy, m.yt
    after[2, 0], after[2, 1], after[2, 2] = m.xt, m.yt, m.tt
    strain: cython.double = (pull.x * offset.x + pull.y * offset.y + pull.t * offset.t) / 2
    balance: cython.double = (terms[0, 4] * terms[0, 7] - terms[0, 5] ** 2) / ((terms[0, 4] + terms[0, 7]) ** 2 + 1e-9)
    return (pose[0], pose[1], pose[2]), matched[0], terms[0, 0], strain, fabs(balance)


def accept(
    poses: cython.double[:, ::1],
    terms: cython.double[:, ::1],
    predicted: cython.double[:, ::1],
    predicted_terms: cython.double[:, ::1],
    uniform: cython.double[::1],
) -> None:
    """The acceptance test: a refinement that fits worse is kept with the ratio of the likelihoods."""
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    with cython.nogil:
        for i in range(poses.shape[0]):
            if not uniform[i] < exp(terms[i, 0] - predicted_terms[i, 0]):
                for k in range(3):
                    poses[i, k] = predicted[i, k]
                for k in range(terms.shape[1]):
                    terms[i, k] = predicted_terms[i, k]


def narrow(kernels: cython.double[:, ::1], terms: cython.double[:, ::1], out: cython.double[:, ::1]) -> None:
    """Each kernel after the observation."""
    i: cython.Py_ssize_t
    with cython.nogil:
        for i in range(kernels.shape[0]):
            _at(cython.address(out[i, 0]))[0] = _informed(
                _at(cython.address(kernels[i, 0]))[0], _at(cython.address(terms[i, 4]))[0]
            )


def density(
    at: cython.double[:, ::1],
    centres: cython.double[:, ::1],
    kernels: cython.double[:, ::1],
    weights: cython.double[::1],
    regimes: cython.Py_ssize_t[::1],
    out: cython.double[::1],
) -> None:
    """The kernel density estimate at each pose, from the particles of its regime, times (2 pi)^1.5."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    with cython.nogil:
        for i in range(at.shape[0]):
            out[i] = 1e-300
        for j in range(centres.shape[0]):
            kernel = _at(cython.address(kernels[j, 0]))[0]
            inverse = _inverse(kernel)
            height: cython.double = weights[j] / sqrt(_determinant(kernel))
            for i in range(at.shape[0]):
                if regimes[i] != regimes[j]:
                    continue
                offset = _offset(cython.address(at[i, 0]), cython.address(centres[j, 0]))
                v = _times(inverse, offset)
                distance2: cython.double = v.x * offset.x + v.y * offset.y + v.t * offset.t
                if distance2 < 200:
                    out[i] += height * exp(-distance2 / 2)


def own_density(
    at: cython.double[:, ::1], centres: cython.double[:, ::1], kernels: cython.double[:, ::1], out: cython.double[::1]
) -> None:
    """Each particle's own kernel at its pose, times (2 pi)^1.5."""
    i: cython.Py_ssize_t
    with cython.nogil:
        for i in range(at.shape[0]):
            kernel = _at(cython.address(kernels[i, 0]))[0]
            offset = _offset(cython.address(at[i, 0]), cython.address(centres[i, 0]))
            v = _times(_inverse(kernel), offset)
            out[i] = exp(-(v.x * offset.x + v.y * offset.y + v.t * offset.t) / 2) / sqrt(_determinant(kernel))


def weigh(
    terms: cython.double[:, ::1], prior: cython.double[::1], proposal: cython.double[::1], out: cython.double[::1]
) -> None:
    """Importance weights that sum to one: likelihood times prior density over proposal density."""
    i: cython.Py_ssize_t
    top: cython.double = -1e300
    total: cython.double = 0
    with cython.nogil:
        for i in range(out.shape[0]):
            out[i] = terms[i, 0] + log(prior[i]) - log(proposal[i])
            top = max(top, out[i])
        for i in range(out.shape[0]):
            out[i] = exp(out[i] - top)
            total += out[i]
        for i in range(out.shape[0]):
            out[i] /= total
