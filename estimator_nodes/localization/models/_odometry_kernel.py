# cython: infer_types=True
"""The Kalman filter that shadows the particles, with Friedland's separate estimate of the odometry's bias.

The bias has nine entries, three for each axis of the step. What concerns it is kept in 3 x 3 blocks, one for each axis.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, cos, exp, fabs, hypot, remainder, sin

from estimator_nodes.arrays import Floats

Matrix = cython.struct(at=cython.double[3][3])
Vector = cython.struct(at=cython.double[3])

_LEAST_NOISE = cython.declare(cython.double, 0.04)  # as factors of the first variances
_MOST_NOISE = cython.declare(cython.double, 25.0)
_NOISE_RATE = cython.declare(cython.double, 0.05)
_NOISE_MARGIN = cython.declare(cython.double, 2.0)  # successive scans err alike, so corrections understate the variance
_BIAS_VARIANCE = cython.declare(cython.double, 0.04**2)
_BIAS_DRIFT = cython.declare(cython.double, 1e-6)  # variance for each metre or radian
_UNOBSERVED = cython.declare(cython.double, 0.02)  # Kalman gain below which a direction counts as not observed
_OUTLIER = cython.declare(cython.double, 9.0)  # squared Mahalanobis length beyond which a correction teaches no more


@cython.cfunc
@cython.exceptval(check=False)
def _diagonal(value: cython.double) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            out.at[i][j] = value if i == j else 0
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _plus(a: Matrix, factor: cython.double, b: Matrix) -> Matrix:
    for i in range(3):
        for j in range(3):
            a.at[i][j] += factor * b.at[i][j]
    return a


@cython.cfunc
@cython.exceptval(check=False)
def _product(a: Matrix, b: Matrix) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            out.at[i][j] = a.at[i][0] * b.at[0][j] + a.at[i][1] * b.at[1][j] + a.at[i][2] * b.at[2][j]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _transposed(a: Matrix) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            out.at[i][j] = a.at[j][i]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _symmetric(a: Matrix) -> Matrix:
    return _plus(a, 0.5, _plus(_transposed(a), -1, a))


@cython.cfunc
@cython.exceptval(check=False)
def _inverse(a: Matrix) -> Matrix:
    out = cython.declare(Matrix)
    for i in range(3):
        for j in range(3):
            p, q, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            out.at[j][i] = a.at[p][r] * a.at[q][s] - a.at[p][s] * a.at[q][r]
    determinant = a.at[0][0] * out.at[0][0] + a.at[0][1] * out.at[1][0] + a.at[0][2] * out.at[2][0]
    return _plus(_diagonal(0), 1 / determinant, out)


@cython.cfunc
@cython.exceptval(check=False)
def _times(a: Matrix, v: Vector) -> Vector:
    out = cython.declare(Vector)
    for i in range(3):
        out.at[i] = a.at[i][0] * v.at[0] + a.at[i][1] * v.at[1] + a.at[i][2] * v.at[2]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _vector(values: tuple[cython.double, cython.double, cython.double]) -> Vector:
    out = cython.declare(Vector)
    out.at[0], out.at[1], out.at[2] = values
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _amounts(step: Vector) -> Vector:
    """Distance and angle, never quite zero, so that no kernel collapses."""
    return _vector((hypot(step.at[0], step.at[1]) + 1e-3, fabs(step.at[2]) + 1e-3, 0.0))


@cython.cclass
class Shadow:
    """The true step is `step + bias @ step`, plus noise with the variances `noise @ (distance, angle)`."""

    _bias: Matrix
    _bias_covariance: Matrix[3][3]
    _first_noise: Matrix
    _noise: Matrix
    _covariance: Matrix
    _sensitivity: Matrix[3]  # of the pose's error to the bias
    _exposure: Matrix  # covariance of each axis of that error with its row of the bias

    def __init__(self, first_noise: Floats) -> None:
        for i in range(3):
            for j in range(3):
                self._bias_covariance[i][j] = _diagonal(_BIAS_VARIANCE * (i == j))
                self._first_noise.at[i][j] = first_noise[i, j] if j < 2 else 0
        self._noise = self._first_noise

    @property
    def bias(self) -> Floats:
        return np.array(self._bias.at)

    def reset(self, covariance: Floats) -> None:
        self._covariance.at = covariance.tolist()
        self._exposure = self._sensitivity[0] = self._sensitivity[1] = self._sensitivity[2] = _diagonal(0)

    def expect(self, reported: tuple[cython.double, cython.double, cython.double]) -> Any:
        """The true step's three means and three variances."""
        step: Vector = _vector(reported)
        mean: Vector = _times(_plus(self._bias, 1, _diagonal(1)), step)
        variance: Vector = _times(self._noise, _amounts(step))
        # An unknown bias errs the same way at every step, so its part of the variance grows while nothing corrects it.
        exposed: Vector = _times(self._exposure, step)
        for i in range(3):
            variance.at[i] += max(2 * exposed.at[i], 0.0)
        return mean.at[0], mean.at[1], mean.at[2], variance.at[0], variance.at[1], variance.at[2]

    def learn(
        self,
        reported: tuple[cython.double, cython.double, cython.double],
        heading: cython.double,
        moved: tuple[cython.double, cython.double, cython.double],
        upper: cython.double[::1],
        trust: cython.double,
    ) -> None:
        """`moved` is the step that the particles made from that heading. `upper` is the scan's information."""
        step: Vector = _vector(reported)
        expected: Vector = _times(_plus(self._bias, 1, _diagonal(1)), step)
        rotation: Matrix = _diagonal(1)
        rotation.at[0][0] = rotation.at[1][1] = cos(heading)
        rotation.at[0][1], rotation.at[1][0] = -sin(heading), sin(heading)
        predicted: Matrix = self._predict(step, _times(rotation, expected), rotation)

        precision: Matrix = _inverse(predicted)
        information = cython.declare(Matrix)
        for i in range(3):
            for j in range(3):
                information.at[i][j] = upper[i + j + (i > 0 and j > 0)]
        self._covariance = _symmetric(_inverse(_plus(precision, 1, information)))
        kept: Matrix = _product(self._covariance, precision)
        fisher: Matrix = _symmetric(_plus(precision, -1, _product(precision, kept)))  # the covariance of the score

        # The gradient of the scan's log evidence by the predicted pose: precision @ correction, but only along
        # directions that the scan observed. Along the others a correction is sampling noise, and would pass for bias.
        correction: Vector = _vector(
            (moved[0] - expected.at[0], moved[1] - expected.at[1], remainder(moved[2] - expected.at[2], 2 * M_PI))
        )
        observed: Matrix = _inverse(_plus(_diagonal(1), -1 / (1 + _UNOBSERVED), kept))
        score: Vector = _times(fisher, _times(observed, _times(rotation, correction)))
        spread: Vector = _times(predicted, score)
        length2: cython.double = score.at[0] * spread.at[0] + score.at[1] * spread.at[1] + score.at[2] * spread.at[2]
        damping: cython.double = min(1.0, _OUTLIER / (length2 + 1e-12))

        back: Matrix = _transposed(rotation)
        self._learn_bias(score, fisher, trust * damping, _product(back, kept), _amounts(step))
        self._learn_noise(_times(back, score), _product(back, _product(fisher, rotation)), damping, trust, step)
        for i in range(3):
            self._sensitivity[i] = _product(kept, self._sensitivity[i])

    @cython.cfunc
    def _predict(self, step: Vector, on_map: Vector, rotation: Matrix) -> Matrix:
        """Moves the sensitivity on, and returns the pose's covariance before the scan."""
        jacobian: Matrix = _diagonal(1)
        jacobian.at[0][2], jacobian.at[1][2] = -on_map.at[1], on_map.at[0]
        variance: Vector = _times(self._noise, _amounts(step))
        scaled: Matrix = rotation
        for k in range(3):
            self._sensitivity[k] = _product(jacobian, self._sensitivity[k])
            for i in range(3):
                scaled.at[i][k] *= variance.at[k]
                for j in range(3):
                    self._sensitivity[k].at[i][j] += rotation.at[i][k] * step.at[j]
        moved: Matrix = _product(jacobian, _product(self._covariance, _transposed(jacobian)))
        return _plus(moved, 1, _product(scaled, _transposed(rotation)))

    @cython.cfunc
    def _learn_bias(
        self, score: Vector, fisher: Matrix, weight: cython.double, kept_in_base: Matrix, amounts: Vector
    ) -> cython.void:
        """The information grows by weight S' fisher S. By Woodbury's identity that takes only a 3 x 3 inverse."""
        cross = cython.declare(Matrix[3])  # S P
        spread: Matrix = _diagonal(0)  # S P S'
        for k in range(3):
            cross[k] = _diagonal(0)
            for i in range(3):
                cross[k] = _plus(cross[k], 1, _product(self._sensitivity[i], self._bias_covariance[i][k]))
            spread = _plus(spread, 1, _product(cross[k], _transposed(self._sensitivity[k])))
        left: Matrix = _inverse(_plus(_diagonal(1), weight, _product(spread, fisher)))
        gain: Matrix = _symmetric(_product(fisher, left))
        for k in range(3):
            for i in range(k + 1):
                lost: Matrix = _product(_transposed(cross[k]), _product(gain, cross[i]))
                lost = _symmetric(lost) if i == k else lost
                self._bias_covariance[k][i] = _plus(self._bias_covariance[k][i], -weight, lost)
                self._bias_covariance[i][k] = _transposed(self._bias_covariance[k][i])
            after: Matrix = _product(left, cross[k])
            change: Vector = _times(_transposed(after), score)
            after = _product(kept_in_base, after)
            for j in range(3):
                self._bias.at[k][j] += weight * change.at[j]
                self._exposure.at[k][j] = after.at[k][j]
                if self._bias_covariance[k][k].at[j][j] < _BIAS_VARIANCE:
                    self._bias_covariance[k][k].at[j][j] += _BIAS_DRIFT * (amounts.at[0] + amounts.at[1])

    @cython.cfunc
    def _learn_noise(
        self, score: Vector, fisher: Matrix, damping: cython.double, trust: cython.double, step: Vector
    ) -> cython.void:
        """Gradient ascent on the evidence. The score and its covariance are in the base frame."""
        amounts: Vector = _amounts(step)
        for i in range(3):
            excess: cython.double = _NOISE_MARGIN * damping * score.at[i] ** 2 - fisher.at[i][i]
            for j in range(2):
                noise, first = self._noise.at[i][j], self._first_noise.at[i][j]
                noise *= exp(min(max(trust * _NOISE_RATE * noise * amounts.at[j] * excess, -0.2), 0.2))
                self._noise.at[i][j] = min(max(noise, _LEAST_NOISE * first), _MOST_NOISE * first)
