# cython: infer_types=True
"""The sums of the odometry model. odometry.py describes it, and names its modes."""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.libc.math import exp, fabs, hypot, sqrt

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Motion

Step = cython.struct(x=cython.double, y=cython.double, yaw=cython.double)
Noise = cython.struct(per_metre=cython.double, per_radian=cython.double)  # variances

_STAYS_REVERSED = cython.declare(cython.double, 0.9)  # chances that a failure outlasts an update
_STAYS_FAULTY = cython.declare(cython.double, 0.7)
_FIRST_ONSETS = (1e-4, 1e-2)  # that each begins, before that is learned
_ONSET_RATE = cython.declare(cython.double, 0.002)
_ACCELERATION = cython.declare(cython.double, 0.4)  # m/s^2, as a deviation
_MIN_FAULT = cython.declare(cython.double, 0.03)  # m or rad by which faulty odometry errs,
_FAULT_SHARE = cython.declare(cython.double, 0.3)  # and so much of a step of up to half a metre or radian
_MIN_NOISE = cython.declare(cython.double, 0.008)  # deviations after a metre or radian
_MAX_NOISE = cython.declare(cython.double, 0.3)
_NOISE_RATE = cython.declare(cython.double, 0.06)
_SMOOTHING = cython.declare(cython.double, 0.2)  # s over which a velocity is taken
_BLIND_FOR = cython.declare(cython.double, 3.0)  # s for which a change of speed lasts that laser odometry cannot see
_MIN_SLIP = cython.declare(cython.double, 0.04)  # m/s by which wheels and scans may differ,
_SLIP_SHARE = cython.declare(cython.double, 0.4)  # and so much of the speed
_RADIUS = cython.declare(cython.double, 0.4)  # m; a turn counts by what it does to a point this far out


@cython.cclass
class Wheels:
    """`pace` is in m or rad a second, as the scans saw it. `slipping` are the seconds for which the wheels have said
    otherwise, and `observed` is the share of the last scans that could tell."""

    pace = cython.declare(cython.double, visibility="readonly")
    slipping = cython.declare(cython.double, visibility="readonly")
    observed = cython.declare(cython.double, visibility="readonly")
    _omnidirectional: cython.bint
    _noise: Noise[3]  # forward, left and turn
    _onsets: cython.double[2]
    _failures: cython.double[2]  # the chances of each after the last update
    _lag: Step
    _reported: Step  # velocities
    _measured: Step
    _distance: cython.double  # since the noise was last learned
    _angle: cython.double

    def __init__(self, omnidirectional: bool, distance_noise: cython.double, turn_noise: cython.double) -> None:
        self._omnidirectional, self._onsets = omnidirectional, _FIRST_ONSETS
        self._noise[0] = Noise(distance_noise**2, distance_noise**2 / 2)
        self._noise[1] = Noise(distance_noise**2 / (1 if omnidirectional else 4), distance_noise**2 / 2)
        self._noise[2] = Noise(turn_noise**2 / 2, turn_noise**2)

    def reset(self) -> None:
        """All but what was learned."""
        self._lag = self._reported = self._measured = Step(0, 0, 0)
        self.pace = self.slipping = self.observed = self._distance = self._angle = 0
        self._failures[0] = self._failures[1] = 0

    def predict(self, motion: Motion) -> tuple:
        """For sound odometry. Call it once for each motion."""
        step = _step(motion[0])
        seconds: cython.double = motion[1]
        doubt: cython.double = motion[2]
        distance, angle = hypot(step.x, step.y) + 1e-4, fabs(step.yaw) + 1e-4
        self._distance += distance
        self._angle += angle
        variances = cython.declare(cython.double[3])
        for k in range(3):
            blind = doubt * doubt * _BLIND_FOR / max(seconds, 0.01) if k < 2 else 0.0
            variances[k] = self._noise[k].per_metre * distance + self._noise[k].per_radian * angle + blind
        # A bias is learned against smoothed motion, or noise would pass for one.
        share = min((seconds + 0.01) / (2 * _SMOOTHING), 1.0)
        step.y = step.y if self._omnidirectional else 0.0
        biased = _sum(share, self._lag, share * share, step)
        self._lag = _sum(1, _sum(1, self._lag, 1, step), -1, biased)
        return motion[0], (variances[0], variances[1], variances[2]), (biased.x, biased.y, biased.yaw)

    def predictions(self, sound: tuple, seconds: cython.double) -> tuple:
        """For each mode. A faulty step lies somewhere between what the wheels say, and going on as just before."""
        step, variances, biased = _step(sound[0]), _step(sound[1]), _step(sound[2])
        coast = _sum(seconds, self._measured, 0, step) if seconds < 4 * _SMOOTHING else step
        middle, half = _sum(0.5, step, 0.5, coast), _sum(0.5, step, -0.5, coast)
        slip, turn = _FAULT_SHARE * min(hypot(step.x, step.y), 0.5), _FAULT_SHARE * min(fabs(step.yaw), 0.5)
        wide = (
            variances.x + (_MIN_FAULT + fabs(half.x) + slip) ** 2,
            variances.y + (_MIN_FAULT + fabs(half.y) + slip / (1 if self._omnidirectional else 2)) ** 2,
            variances.yaw + (_MIN_FAULT + fabs(half.yaw) + slip + turn) ** 2,
        )
        backwards = (-step.x, -step.y, step.yaw), sound[1], (-biased.x, -biased.y, biased.yaw)
        return sound, backwards, ((middle.x, middle.y, middle.yaw), wide, (0.0, 0.0, 0.0))

    def transitions(self, motion: Motion) -> tuple:
        """From each mode, the chances of each. A robot cannot change direction at speed."""
        seconds: cython.double = motion[1]
        change = (_step(motion[0]).x + self._measured.x * seconds) / (_ACCELERATION * seconds + 0.01)
        slow, fail = exp(-min(change * change, 30.0)), self._onsets[1]
        back, again = slow * self._onsets[0], (1 - fail) * slow * _STAYS_REVERSED
        from_faulty = (1 - back - _STAYS_FAULTY, back, _STAYS_FAULTY)
        return (1 - back - fail, back, fail), (1 - again - fail, again, fail), from_faulty

    def observe(self, motion: Motion, moved: Pose, modes: Any, observed: cython.bint) -> None:
        """Take in the step that the filter made of a motion, the modes' chances, and whether a scan measured it."""
        for k in range(2):
            chance: cython.double = modes[k + 1]
            began = 1.0 if chance > 0.9 >= self._failures[k] else 0.0
            self._onsets[k] = min(max(self._onsets[k] + _ONSET_RATE * (began - self._onsets[k]), 1e-5), 0.1)
            self._failures[k] = chance
        reported, measured = _step(motion[0]), _step(moved)
        seconds: cython.double = motion[1]
        if fabs(reported.x + measured.x) < fabs(reported.x) / 2:  # some encoders know no direction
            reported.x, reported.y = -reported.x, -reported.y
        rate = 1 / max(seconds, _SMOOTHING)
        self._reported = _sum(1 - rate * seconds, self._reported, rate, reported)
        self._measured = _sum(1 - rate * seconds, self._measured, rate, measured)
        self.pace = max(hypot(self._measured.x, self._measured.y), fabs(self._measured.yaw))
        self.observed += rate * seconds / 2 * ((1.0 if observed else 0.0) - self.observed)
        allowed = _MIN_SLIP + _SLIP_SHARE * max(_speed(self._reported), _speed(self._measured))
        slips: cython.bint = _speed(_sum(1, self._reported, -1, self._measured)) > allowed
        self.slipping = self.slipping + min(seconds, 2 * _SMOOTHING) if slips else 0.0

    def learn_noise(self, ratios: Any) -> None:
        """A step of expectation maximization, by the squared errors since the last call over those expected.

        With None, that stretch is passed over.
        """
        for k in range(3 if ratios is not None and self._distance + self._angle > 0.05 else 0):
            noise = cython.address(self._noise[k])
            ratio: cython.double = ratios[k]
            by_distance, by_angle = noise.per_metre * self._distance, noise.per_radian * self._angle
            change = _NOISE_RATE * (min(ratio, 12.0) - 1) / (by_distance + by_angle)
            noise.per_metre = min(max(noise.per_metre * exp(change * by_distance), _MIN_NOISE**2), _MAX_NOISE**2)
            noise.per_radian = min(max(noise.per_radian * exp(change * by_angle), _MIN_NOISE**2), _MAX_NOISE**2)
        self._distance = self._angle = 0


@cython.cfunc
def _step(values: Any) -> Step:
    out = cython.declare(Step)
    out.x, out.y, out.yaw = values
    return out


@cython.cfunc
@cython.exceptval(check=False)
def _sum(a: cython.double, first: Step, b: cython.double, second: Step) -> Step:
    return Step(a * first.x + b * second.x, a * first.y + b * second.y, a * first.yaw + b * second.yaw)


@cython.cfunc
@cython.exceptval(check=False)
def _speed(velocity: Step) -> cython.double:
    return sqrt(velocity.x**2 + velocity.y**2 + (_RADIUS * velocity.yaw) ** 2)
