"""Commands set against odometry: whether the base obeys, how hard it brakes, and whether it is at rest.

The model is a base that obeys within `reaction_time`, and brakes no harder than some deceleration. A bank of such
models runs beside the real one, each with weaker brakes than the last, and each gives an upper bound on the speed.
Odometry that exceeds a bound refutes that model. The strongest that is left gives the braking.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.safety.velocity import STOP, Velocity

_WINDOW = 0.3  # s over which odometry gives a velocity, and for which that must exceed a bound
_NOISE = np.array([0.08, 0.08, 0.3])  # m/s, m/s and rad/s that such a velocity may be off
_SCALE_ERROR = 1.3  # factor by which it may be too high
_AT_REST = (0.04, 0.08)  # m/s and rad/s
_MIN_SHARE = 0.25  # of a command, that a base which obeys shows
_MAX_SHORTFALL = (0.08, 0.4)  # m and rad of commands that it may ignore
_REPEATS = 0.22  # s for which slow odometry may repeat itself
_UNNOTICED = (0.03, 0.2)  # m and rad
_BRAKES = 0.85 ** np.arange(30)  # the bank, as shares of the parameter
_WEAKEST = 0.08  # m/s²; less is no braking
_RESERVE = 0.8  # share of a learned braking that is relied on, since noise hides the end of each stop


class Rolling(NamedTuple):
    """The speed that earlier commands leave the base: during the next reaction time, and at its end."""

    meanwhile: float = 0.0
    afterwards: float = 0.0


class _Sent(NamedTuple):
    time: float
    command: Velocity
    speed: float  # that the base has once it obeys, which is more if it cannot brake so hard


class BaseMonitor:
    """`fault` is what the last odometry showed, if anything. `follows` says that it showed the commanded motion."""

    def __init__(self, base: BaseParameters) -> None:
        self._base = base
        self._brakes = base.deceleration * _BRAKES[: max(2, np.sum(base.deceleration * _BRAKES >= _WEAKEST))]
        self._model = self._model_at_rest = 0
        self.reset()

    def reset(self) -> None:
        """After a jump of the clock or the odometry. What it has learned stays."""
        self._commands: deque[_Sent] = deque()
        self._poses: deque[tuple[float, Pose]] = deque()
        self._bounds, self._exceeded_for = np.zeros((2, len(self._brakes)))
        self._turn_bound = self._turn_exceeded_for = 0.0
        self._shortfall = [0.0, 0.0]
        self._unconfirmed = np.zeros(3)  # seconds, m and rad of commands since the odometry last changed
        self._since_rest: Floats | None = None  # the lowest and highest commands; None while we do not drive
        self.velocity: Velocity | None = None
        self.fault: Cause | None = None
        self.follows = self._runs_away = self._was_fast = False

    @property
    def deceleration(self) -> float:
        return float(self._brakes[self._model]) * (_RESERVE if self._model else 1.0)

    @property
    def speed(self) -> float:
        """The most that it may be doing by now."""
        return max(float(self._bounds[self._model]), self.velocity.speed if self.velocity else 0.0)

    @property
    def at_rest(self) -> bool:
        """By both witnesses."""
        told = self._commands[-1].command if self._commands else STOP
        turning = self.velocity is None or abs(self.velocity.turn) > _AT_REST[1] or self._turn_bound > _AT_REST[1]
        return told == STOP and self.speed < _AT_REST[0] and not turning

    @property
    def may_have_moved(self) -> bool:
        """Without the odometry showing it."""
        return bool(self._unconfirmed[0] > self._base.reaction_time and np.any(self._unconfirmed[1:] > _UNNOTICED))

    def rolling(self, now: float) -> Rolling:
        pending = [sent.speed for sent in self._commands if sent.time >= now - self._base.reaction_time] or [0.0]
        shown = self.velocity.speed if self.velocity else 0.0
        since = now - self._commands[-1].time if self._commands else 0.0
        return Rolling(max(sum(pending) / len(pending), shown), pending[-1] - self.deceleration * since)

    def add_command(self, now: float, command: Velocity) -> None:
        if command != STOP and self._since_rest is None:
            self._since_rest = np.array([self.velocity or STOP] * 2)
        if self._since_rest is not None:
            self._since_rest = np.array(
                [np.minimum(self._since_rest[0], command), np.maximum(self._since_rest[1], command)]
            )
        last = self._commands[-1] if self._commands else _Sent(now, STOP, 0.0)
        self._commands.append(
            _Sent(now, command, max(command.speed, last.speed - self.deceleration * (now - last.time)))
        )
        while self._commands[0].time < now - self._base.reaction_time - 4 * _WINDOW:
            self._commands.popleft()

    def add_odometry(self, now: float, stamp: float, odom_from_base: Pose) -> None:
        poses = self._poses
        if poses and stamp - poses[-1][0] < _WINDOW / 8:
            return
        seconds = stamp - poses[-1][0] if poses else 0.0
        last = self._commands[-1].command if self._commands else STOP
        self._unconfirmed += seconds * np.array([last != STOP, last.speed, abs(last.turn)])
        if not poses or odom_from_base != poses[-1][1]:
            self._unconfirmed[:] = 0
            self._was_fast = bool(np.any(np.abs(self.velocity or STOP) > 2 * _NOISE))
        self._was_fast &= bool(np.any(np.abs(last) > _NOISE))
        poses.append((stamp, odom_from_base))
        while len(poses) > 2 and poses[1][0] <= stamp - _WINDOW:
            poses.popleft()
        if (span := stamp - poses[0][0]) < _WINDOW / 2:
            return
        step = poses[0][1].step_to(odom_from_base)
        x, y, _ = Pose(yaw=-step.yaw / 2) @ step
        self.velocity = velocity = Velocity(x / span, y / span, step.yaw / span)
        since = min(stamp, now) - span / 2 - self._base.reaction_time
        told = np.array([sent.command for sent in self._commands if sent.time >= since] or [STOP])
        self._advance_bounds(told, seconds)
        if self.at_rest and not told.any():
            self._since_rest, self._model_at_rest, self._runs_away = None, self._model, False
        self.fault = None if self._since_rest is None else self._judge(velocity, told, seconds)

    def _advance_bounds(self, told: Floats, seconds: float) -> None:
        assert self.velocity is not None
        speed, turn = np.hypot(told[:, 0], told[:, 1]).max(), np.abs(told[:, 2]).max()
        if self._since_rest is None:  # someone else may drive it
            self._bounds[:], self._turn_bound = self.velocity.speed, abs(self.velocity.turn)
        else:
            self._bounds = np.maximum(self._bounds - self._brakes * seconds, speed)
            self._turn_bound = max(self._turn_bound - self._base.turn_acceleration * seconds, turn)

    def _judge(self, velocity: Velocity, told: Floats, seconds: float) -> Cause | None:
        assert self._since_rest is not None
        low, high = self._since_rest
        measured = np.array(velocity)
        backwards = (measured < -_NOISE) & (low >= -_NOISE / 2) & (high > _NOISE)
        forwards = (measured > _NOISE) & (high <= _NOISE / 2) & (low < -_NOISE)
        if np.any(backwards | forwards):
            return Cause.BASE_REVERSED
        exceeded = velocity.speed > _SCALE_ERROR * self._bounds + _NOISE[0]
        self._exceeded_for = (self._exceeded_for + seconds) * exceeded
        spins = abs(velocity.turn) > _SCALE_ERROR * max(high[2], -low[2]) + _NOISE[2]
        self._turn_exceeded_for = (self._turn_exceeded_for + seconds) * spins
        refuted = int(np.sum(self._exceeded_for > _WINDOW))
        if refuted == len(self._brakes) or self._turn_exceeded_for > _WINDOW:
            self._model, self._runs_away = self._model_at_rest, True  # which says nothing of its brakes
            return Cause.BASE_TOO_FAST
        if not (exceeded[-1] or self._runs_away):
            self._model = max(self._model, refuted)
        froze = self._was_fast and self._unconfirmed[0] > _REPEATS  # no base goes from speed to stock-still so soon
        self._was_fast &= not froze
        return Cause.BASE_STALLED if self._falls_short(velocity, told, seconds) or froze else None

    def _falls_short(self, velocity: Velocity, told: Floats, seconds: float) -> bool:
        """Whatever its delay, the base should be doing the least of the commands that it may be obeying."""
        x, y, turn = np.clip(0.0, told.min(axis=0), told.max(axis=0)).tolist()
        speed, followed = math.hypot(x, y), []
        shown = ((velocity.x * x + velocity.y * y) / (speed or 1.0), velocity.turn * math.copysign(1, turn))
        for axis, (least, done) in enumerate(zip((speed, abs(turn)), shown, strict=True)):
            followed.append(least > 0 and done >= _MIN_SHARE * least)
            self._shortfall[axis] = 0.0 if followed[axis] else self._shortfall[axis] + least * seconds
        self.follows = any(followed) and not any(self._shortfall)
        if stalled := any(short > most for short, most in zip(self._shortfall, _MAX_SHORTFALL, strict=True)):
            self._shortfall = [0.0, 0.0]
        return stalled
