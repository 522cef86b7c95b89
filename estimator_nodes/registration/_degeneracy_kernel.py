# cython: infer_types=True
"""Directions that a scan does not constrain, as along a corridor, straight or curved.

As in Zhang, Kaess and Singh (2016), the weakest eigenvector of the information is taken out of the solution. As in
X-ICP (Tuna et al. 2023), residuals that clearly face that direction may still inform it. Here they must do so both by
the scan's normal and by the target's, so that the roughness of either is not taken for shape.

Noise tilts a degenerate direction from scan to scan, and a filter would take the crossing of two such directions for
a fix (Huang, Mourikis and Roumeliotis 2010). So where the prior is widest nearly along it, the update leaves the
prior's own direction alone, and that is then turned onto the new one with its variance whole.
"""

from __future__ import annotations

import cython
from cython.cimports.estimator_nodes.geometry._matrix_kernel import (
    add,
    congruent,
    diagonal,
    dot,
    eigenvectors,
    outer,
    times,
    vector,
)
from cython.cimports.libc.math import fabs, sqrt

_WEAK = cython.declare(cython.double, 0.06)  # share of the information, below which a direction may have none
_FACING = cython.declare(cython.double, 0.3)  # sine of an angle that roughness alone does not give a surface
_TILT = cython.declare(cython.double, 0.25)  # rad by which noise may turn a degenerate direction


@cython.cfunc
@cython.exceptval(check=False)
def observable_part(residuals: cython.pointer(Residual), count: cython.int, prior: Matrix) -> NormalEquations:
    """The normal equations, without what only noise says. It changes the residuals' Jacobians to that end."""
    full = _sum(residuals, count)
    h = full.information
    lever = max(sqrt(h.at[2][2] / (h.at[0][0] + h.at[1][1] + 1e-300)), 0.5)  # m that a radian is worth
    to_metres, to_radians = diagonal(1, 1, lever), diagonal(1, 1, 1 / lever)
    values = cython.declare(Vector)
    axes = eigenvectors(congruent(to_radians, h), cython.address(values))
    least: cython.int = 0
    for k in range(1, 3):
        least = k if values.at[k] < values.at[least] else least
    if values.at[least] > _WEAK * (values.at[0] + values.at[1] + values.at[2]):
        return full
    axis = vector(axes.at[least][0], axes.at[least][1], axes.at[least][2])
    motion, dual = times(to_radians, axis), times(to_metres, axis)
    support = 0.0
    for i in range(count):
        one = residuals + i
        facing = _dot(one.jacobian, motion)
        if fabs(facing) > _FACING and fabs(_dot(one.witness, motion)) > _FACING:
            support += one.weight
        else:
            for k in range(3):
                one.jacobian.at[k] -= facing * dual.at[k]
            one.weight *= fabs(facing) < 2 * _FACING
    shear, widest = diagonal(0, 0, 0), times(prior, dual)
    along, scaled = dot(widest, dual), times(to_metres, widest)
    if support < 1 and along * along > (1 - _TILT**2) * dot(scaled, scaled):
        for i in range(count):
            residuals[i].jacobian = add(residuals[i].jacobian, -dot(residuals[i].jacobian, widest) / along, dual)
        shear = outer(add(motion, -1 / along, widest), dual)
    observable = _sum(residuals, count)
    observable.shear, observable.degenerate = shear, support < 1
    return observable


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot(u: Vector, v: Vector) -> cython.double:
    return u.at[0] * v.at[0] + u.at[1] * v.at[1] + u.at[2] * v.at[2]


@cython.cfunc
@cython.exceptval(check=False)
def _sum(residuals: cython.pointer(Residual), count: cython.int) -> NormalEquations:
    out = cython.declare(NormalEquations)
    out.information = out.shear = diagonal(0, 0, 0)
    out.gradient, out.degenerate = vector(0, 0, 0), False
    for i in range(count):
        one = residuals + i
        for a in range(3):
            weighted = one.weight * one.jacobian.at[a]
            out.gradient.at[a] -= weighted * one.value
            for b in range(3):
                out.information.at[a][b] += weighted * one.jacobian.at[b]
    return out
