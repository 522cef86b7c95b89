# cython: infer_types=True
"""An extended Kalman filter over the pose at the last keyframe, the step since then, and the odometry's biases.

Keeping both the pose and the step is stochastic cloning (Roumeliotis and Burdick 2002): a match to the submap measures
the step alone, and a match to the map the two together. The biases are as in Martinelli et al. (2003).
"""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.estimator_nodes.geometry._matrix_kernel import (
    Matrix,
    Vector,
    add,
    congruent,
    diagonal,
    dot,
    from_array,
    inverse,
    plus,
    product,
    times,
    to_array,
    vector,
)
from cython.cimports.estimator_nodes.registration._matcher_kernel import Match
from cython.cimports.libc.math import M_PI, cos, exp, fabs, hypot, log, remainder, sin
from cython.cimports.libc.string import memset

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose

# Where each part of the state begins. The biases are factors on the reported distance and turn.
KEYFRAME = cython.declare(cython.int, 0)
STEP = cython.declare(cython.int, 3)
SCALE = cython.declare(cython.int, 6)  # distance for each metre
SKEW = cython.declare(cython.int, 7)  # motion to the left for each metre
PULL = cython.declare(cython.int, 8)  # turn for each metre
TURN_SCALE = cython.declare(cython.int, 9)  # turn for each radian
TURN_FORWARD = cython.declare(cython.int, 10)  # motion for each radian, as from a laser that sits elsewhere
TURN_LEFT = cython.declare(cython.int, 11)

State = cython.struct(mean=cython.double[12], covariance=cython.double[12][12])
Row = cython.struct(at=cython.double[12])
Rows = cython.struct(rows=Row[3])  # a Jacobian of three values by the state, or their covariance with it

_BIAS_WALK = cython.declare(cython.double, 3e-4)  # of each bias, after a metre or radian
_new = tuple.__new__


@cython.final
@cython.cclass
class Kalman:
    _state: State

    def __init__(self, bias_sigma: cython.double = 0.025) -> None:
        for k in range(SCALE, 12):
            self._state.covariance[k][k] = bias_sigma**2

    def copy(self) -> Kalman:
        out: Kalman = Kalman.__new__(Kalman)
        out._state = self._state
        return out

    @property
    def state(self) -> tuple:
        """The mean and the covariance, as lists."""
        return self._state.mean, self._state.covariance

    @state.setter
    def state(self, state: tuple) -> None:
        self._state.mean = state[0]
        self._state.covariance = state[1]

    def step(self) -> Pose:
        mean: cython.p_double = self._state.mean + STEP
        return _new(Pose, (mean[0], mean[1], mean[2]))

    def step_covariance(self) -> Floats:
        return to_array(_block(cython.address(self._state), STEP))

    def pose(self, keyframe: Pose | None = None) -> tuple:
        """And its covariance: on the map, or in a frame in which the last keyframe has the given, certain pose."""
        jacobian, cross = cython.declare(Rows), cython.declare(Rows)
        pose = self._compose(keyframe, cython.address(jacobian))
        covariance = _project(cython.address(self._state), cython.address(jacobian), cython.address(cross))
        return _new(Pose, (pose.at[0], pose.at[1], pose.at[2])), to_array(covariance)

    def place(self, pose: Pose, covariance: cython.double[:, :]) -> None:
        """Put the last keyframe somewhere else on the map."""
        state = cython.address(self._state)
        for a in range(3):
            state.mean[KEYFRAME + a] = pose[a]
            for b in range(12):
                state.covariance[a][b] = state.covariance[b][a] = covariance[a, b] if b < STEP else 0.0

    def corrected(self, step: Any, biased: Any) -> tuple:
        """The step, with the biases that `biased` brings about."""
        mean: cython.p_double = self._state.mean
        x: cython.double = step[0]
        y: cython.double = step[1]
        yaw: cython.double = step[2]
        forward: cython.double = biased[0]
        left: cython.double = biased[1]
        turn: cython.double = biased[2]
        x += mean[SCALE] * forward - mean[SKEW] * left + mean[TURN_FORWARD] * turn
        y += mean[SCALE] * left + mean[SKEW] * forward + mean[TURN_LEFT] * turn
        return x, y, yaw + mean[PULL] * forward + mean[TURN_SCALE] * turn

    def predict(self, prediction: tuple) -> None:
        """By a `Prediction` of the odometry model."""
        state = cython.address(self._state)
        moved = cython.declare(cython.double[3], self.corrected(prediction[0], prediction[2]))
        variances, biased = (
            cython.declare(cython.double[3], prediction[1]),
            cython.declare(cython.double[3], prediction[2]),
        )
        c, s, turn = cos(state.mean[STEP + 2]), sin(state.mean[STEP + 2]), biased[2]
        dx, dy = c * moved[0] - s * moved[1], s * moved[0] + c * moved[1]
        bx, by = c * biased[0] - s * biased[1], s * biased[0] + c * biased[1]
        jacobian = cython.declare(Rows)
        memset(cython.address(jacobian), 0, cython.sizeof(Rows))
        x, y, yaw = jacobian.rows[0].at + 0, jacobian.rows[1].at + 0, jacobian.rows[2].at + 0
        x[STEP], x[STEP + 2], x[SCALE], x[SKEW], x[TURN_FORWARD], x[TURN_LEFT] = 1, -dy, bx, -by, c * turn, -s * turn
        y[STEP + 1], y[STEP + 2], y[SCALE], y[SKEW], y[TURN_FORWARD], y[TURN_LEFT] = 1, dx, by, bx, s * turn, c * turn
        yaw[STEP + 2], yaw[PULL], yaw[TURN_SCALE] = 1, biased[0], turn
        noise = congruent(_rotation(c, s), diagonal(variances[0], variances[1], variances[2]))
        _replace(state, STEP, cython.address(jacobian), noise)
        state.mean[STEP] += dx
        state.mean[STEP + 1] += dy
        state.mean[STEP + 2] += moved[2]

    def correct(self, match: Match, keyframe: Pose | None = None) -> None:
        """By a match to the map, or to a submap in which the last keyframe has the given pose."""
        state = cython.address(self._state)
        jacobian, cross = cython.declare(Rows), cython.declare(Rows)
        offset = add(match.start, -1, self._compose(keyframe, cython.address(jacobian)))
        offset.at[2] = remainder(offset.at[2], 2 * M_PI)
        covariance = _project(state, cython.address(jacobian), cython.address(cross))
        damping = inverse(plus(diagonal(1, 1, 1), 1, product(match.hessian, covariance)))
        pull, gain = (
            times(damping, add(match.gradient, 1, times(match.hessian, offset))),
            product(damping, match.hessian),
        )
        for i in range(12):
            column = vector(cross.rows[0].at[i], cross.rows[1].at[i], cross.rows[2].at[i])
            state.mean[i] += dot(column, pull)
            lost = times(gain, column)
            for j in range(i + 1):
                state.covariance[i][j] -= (
                    lost.at[0] * cross.rows[0].at[j]
                    + lost.at[1] * cross.rows[1].at[j]
                    + lost.at[2] * cross.rows[2].at[j]
                )
                state.covariance[j][i] = state.covariance[i][j]
        if keyframe is None and match.degenerate:
            for j in range(12):
                sheared = times(
                    match.shear, vector(jacobian.rows[0].at[j], jacobian.rows[1].at[j], jacobian.rows[2].at[j])
                )
                for a in range(3):
                    jacobian.rows[a].at[j] = sheared.at[a] + (j == KEYFRAME + a)
            _replace(state, KEYFRAME, cython.address(jacobian), diagonal(0, 0, 0))

    def begin_keyframe(self, drift: tuple[cython.double, cython.double, cython.double]) -> None:
        """The present pose becomes the last keyframe. `drift` has the variances that each metre or radian adds."""
        state = cython.address(self._state)
        amount = hypot(state.mean[STEP], state.mean[STEP + 1]) + fabs(state.mean[STEP + 2])
        jacobian = cython.declare(Rows)
        pose = self._compose(None, cython.address(jacobian))
        noise = diagonal(amount * drift[0], amount * drift[1], amount * drift[2])
        _replace(
            state, KEYFRAME, cython.address(jacobian), congruent(_rotation(cos(pose.at[2]), sin(pose.at[2])), noise)
        )
        for a in range(3):
            state.mean[KEYFRAME + a], state.mean[STEP + a] = pose.at[a], 0
            for j in range(12):
                state.covariance[STEP + a][j] = state.covariance[j][STEP + a] = 0
        for k in range(SCALE, 12):
            state.covariance[k][k] += amount * _BIAS_WALK**2

    def absorb(self, other: Kalman, share: cython.double) -> None:
        """Take the mean and the covariance of a mixture in which the other has this share."""
        mine, its = cython.address(self._state), cython.address(other._state)
        offset = cython.declare(cython.double[12])
        for i in range(12):
            offset[i] = its.mean[i] - mine.mean[i]
        offset[KEYFRAME + 2] = remainder(offset[KEYFRAME + 2], 2 * M_PI)
        for i in range(12):
            mine.mean[i] += share * offset[i]
            for j in range(12):
                spread = its.covariance[i][j] - mine.covariance[i][j] + (1 - share) * offset[i] * offset[j]
                mine.covariance[i][j] += share * spread

    def error_ratios(self, predicted: Kalman) -> list:
        """The expected squares of the errors in a prediction of the step, over that prediction's variances."""
        mine, its = cython.address(self._state), cython.address(predicted._state)
        return [
            ((mine.mean[k] - its.mean[k]) ** 2 + mine.covariance[k][k]) / (its.covariance[k][k] + 1e-300)
            for k in range(STEP, STEP + 3)
        ]

    @cython.cfunc
    def _compose(self, keyframe: Pose | None, jacobian: cython.pointer(Rows)) -> Vector:
        mean: cython.p_double = self._state.mean
        base = vector(mean[KEYFRAME], mean[KEYFRAME + 1], mean[KEYFRAME + 2])
        if keyframe is not None:
            base = vector(keyframe[0], keyframe[1], keyframe[2])
        c, s = cos(base.at[2]), sin(base.at[2])
        dx, dy = c * mean[STEP] - s * mean[STEP + 1], s * mean[STEP] + c * mean[STEP + 1]
        memset(jacobian, 0, cython.sizeof(Rows))
        x, y, yaw = jacobian.rows[0].at + 0, jacobian.rows[1].at + 0, jacobian.rows[2].at + 0
        x[STEP], x[STEP + 1], y[STEP], y[STEP + 1], yaw[STEP + 2] = c, -s, s, c, 1
        if keyframe is None:
            x[KEYFRAME], x[KEYFRAME + 2], y[KEYFRAME + 1], y[KEYFRAME + 2], yaw[KEYFRAME + 2] = 1, -dy, 1, dx, 1
        return vector(base.at[0] + dx, base.at[1] + dy, remainder(base.at[2] + mean[STEP + 2], 2 * M_PI))


def propagate(pose: Pose, covariance: cython.double[:, :], step: Any, noise: cython.double[:, :]) -> tuple:
    """A pose and its covariance after a step with that noise."""
    after = pose @ step
    lever = diagonal(1, 1, 1)
    lever.at[0][2], lever.at[1][2] = pose[1] - after[1], after[0] - pose[0]
    rotation = _rotation(cos(pose[2]), sin(pose[2]))
    return after, to_array(plus(congruent(lever, from_array(covariance)), 1, congruent(rotation, from_array(noise))))


def log_sum(*logs: Any) -> float:
    """The log of the sum of the exponentials."""
    top: cython.double = max(logs)
    total = 0.0
    value: cython.double
    for value in logs:
        total += exp(value - top)
    return top + log(total)


def overlap(first: Pose, first_covariance: Floats, second: Pose, second_covariance: Floats, floor: tuple) -> bool:
    """Whether each pose lies within two deviations of the other, by each covariance with these variances added."""
    offset = vector(second[0] - first[0], second[1] - first[1], remainder(second[2] - first[2], 2 * M_PI))
    for covariance in (first_covariance, second_covariance):
        widened = plus(from_array(covariance), 1, diagonal(floor[0], floor[1], floor[2]))
        if dot(offset, times(inverse(widened), offset)) > 4:
            return False
    return True


def mahalanobis2(first: Pose, second: Pose, covariance: cython.double[:, :]) -> float:
    """The squared Mahalanobis distance between two poses."""
    offset = vector(second[0] - first[0], second[1] - first[1], remainder(second[2] - first[2], 2 * M_PI))
    return dot(offset, times(inverse(from_array(covariance)), offset))


@cython.cfunc
@cython.exceptval(check=False)
def _rotation(c: cython.double, s: cython.double) -> Matrix:
    out = diagonal(c, c, 1)
    out.at[0][1], out.at[1][0] = -s, s
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _block(state: cython.pointer(State), first: cython.int) -> Matrix:
    out = cython.declare(Matrix)
    for a in range(3):
        for b in range(3):
            out.at[a][b] = state.covariance[first + a][first + b]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _project(state: cython.pointer(State), jacobian: cython.pointer(Rows), cross: cython.pointer(Rows)) -> Matrix:
    """J P J'. J P goes to `cross`."""
    out = diagonal(0, 0, 0)
    memset(cross, 0, cython.sizeof(Rows))
    for a in range(3):
        for k in range(12):
            if jacobian.rows[a].at[k]:
                for j in range(12):
                    cross.rows[a].at[j] += jacobian.rows[a].at[k] * state.covariance[k][j]
        for b in range(a + 1):
            for j in range(12):
                out.at[a][b] += cross.rows[a].at[j] * jacobian.rows[b].at[j]
            out.at[b][a] = out.at[a][b]
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _replace(
    state: cython.pointer(State), first: cython.int, jacobian: cython.pointer(Rows), noise: Matrix
) -> cython.void:
    """The covariance after three entries, from `first` on, have become a noisy function of the whole state."""
    cross = cython.declare(Rows)
    own = plus(_project(state, jacobian, cython.address(cross)), 1, noise)
    for a in range(3):
        for j in range(12):
            state.covariance[first + a][j] = state.covariance[j][first + a] = cross.rows[a].at[j]
    for a in range(3):
        for b in range(3):
            state.covariance[first + a][first + b] = own.at[a][b]
