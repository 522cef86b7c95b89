# cython: infer_types=True
"""The algebra of 3 x 3 matrices, for other kernels. The .pxd file beside this one has the types."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, sqrt

from estimator_nodes.arrays import Floats

_empty = np.empty


@cython.cfunc
@cython.exceptval(check=False)
def vector(x: cython.double, y: cython.double, z: cython.double) -> Vector:
    out = cython.declare(Vector)
    out.at[0], out.at[1], out.at[2] = x, y, z
    return out


@cython.cfunc
@cython.exceptval(check=False)
def diagonal(x: cython.double, y: cython.double, z: cython.double) -> Matrix:
    out = cython.declare(Matrix)
    out.at[0][:], out.at[1][:], out.at[2][:] = [x, 0, 0], [0, y, 0], [0, 0, z]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def from_array(array: cython.double[:, :]) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            out.at[i][j] = array[i, j]
    return out


@cython.cfunc
def to_array(a: Matrix) -> Floats:
    array = _empty((3, 3))
    out: cython.double[:, ::1] = array
    for i in range(3):
        for j in range(3):
            out[i, j] = a.at[i][j]
    return array


@cython.cfunc
@cython.exceptval(check=False)
def dot(u: Vector, v: Vector) -> cython.double:
    return u.at[0] * v.at[0] + u.at[1] * v.at[1] + u.at[2] * v.at[2]


@cython.cfunc
@cython.exceptval(check=False)
def add(u: Vector, factor: cython.double, v: Vector) -> Vector:
    for i in range(3):
        u.at[i] += factor * v.at[i]
    return u


@cython.cfunc
@cython.exceptval(check=False)
def times(a: Matrix, v: Vector) -> Vector:
    out = cython.declare(Vector)
    for i in range(3):
        out.at[i] = a.at[i][0] * v.at[0] + a.at[i][1] * v.at[1] + a.at[i][2] * v.at[2]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def plus(a: Matrix, factor: cython.double, b: Matrix) -> Matrix:
    for i in range(3):
        for j in range(3):
            a.at[i][j] += factor * b.at[i][j]
    return a


@cython.cfunc
@cython.exceptval(check=False)
def outer(u: Vector, v: Vector) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            out.at[i][j] = u.at[i] * v.at[j]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def product(a: Matrix, b: Matrix) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            out.at[i][j] = a.at[i][0] * b.at[0][j] + a.at[i][1] * b.at[1][j] + a.at[i][2] * b.at[2][j]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def transposed(a: Matrix) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            out.at[i][j] = a.at[j][i]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def congruent(a: Matrix, b: Matrix) -> Matrix:
    """a b a', for a symmetric b."""
    return product(product(a, b), transposed(a))


@cython.cfunc
@cython.exceptval(check=False)
def determinant(a: Matrix) -> cython.double:
    total = 0.0
    for j in range(3):
        r, s = (j + 1) % 3, (j + 2) % 3
        total += a.at[0][j] * (a.at[1][r] * a.at[2][s] - a.at[1][s] * a.at[2][r])
    return total


@cython.cfunc
@cython.exceptval(check=False)
def inverse(a: Matrix) -> Matrix:
    out = cython.declare(Matrix)
    scale = 1 / determinant(a)
    for i in range(3):
        for j in range(3):
            p, q, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            out.at[j][i] = scale * (a.at[p][r] * a.at[q][s] - a.at[p][s] * a.at[q][r])
    return out


@cython.cfunc
@cython.exceptval(check=False)
def cholesky(a: Matrix) -> Matrix:
    """The lower factor. A singular matrix gets one that can just be inverted."""
    out = diagonal(0, 0, 0)
    for j in range(3):
        for i in range(j, 3):
            rest = a.at[i][j]
            for k in range(j):
                rest -= out.at[i][k] * out.at[j][k]
            out.at[i][j] = sqrt(max(rest, 1e-14)) if i == j else rest / out.at[j][j]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def eigenvectors(a: Matrix, values: cython.pointer(Vector)) -> Matrix:
    """Of a symmetric matrix, as rows, by Jacobi's rotations. The eigenvalues go to `values`, in no order."""
    out = diagonal(1, 1, 1)
    for turn in range(15):
        p, q = turn % 3, (turn + 1) % 3
        if fabs(a.at[p][q]) <= 1e-9 * (fabs(a.at[p][p]) + fabs(a.at[q][q])):
            continue
        half = (a.at[q][q] - a.at[p][p]) / (2 * a.at[p][q])
        tangent = copysign(1.0, half) / (fabs(half) + sqrt(half * half + 1))
        c = 1 / sqrt(tangent * tangent + 1)
        s = tangent * c
        for k in range(3):
            a.at[p][k], a.at[q][k] = c * a.at[p][k] - s * a.at[q][k], s * a.at[p][k] + c * a.at[q][k]
            out.at[p][k], out.at[q][k] = c * out.at[p][k] - s * out.at[q][k], s * out.at[p][k] + c * out.at[q][k]
        for k in range(3):
            a.at[k][p], a.at[k][q] = c * a.at[k][p] - s * a.at[k][q], s * a.at[k][p] + c * a.at[k][q]
    values[0] = vector(a.at[0][0], a.at[1][1], a.at[2][2])
    return out
