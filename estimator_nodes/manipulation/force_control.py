"""The inner loop, at the rate of the feedback: it leads the arm to a target, and gives way to too much force."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation.admittance import Admittance
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.feedback import ForceEstimator, JointSample
from estimator_nodes.manipulation.servos import Servos
from estimator_nodes.safety.arm_gate import CYCLE, ArmGate, Segment

TARGET_SECONDS = 0.07  # in which the command reaches each target. The next is due a little sooner
HELD_SHARE = 0.7  # of the force limit, beyond which the tool gives way
MAX_YIELD = 0.1  # m by which it does
_UNMEASURED_SPEED = 0.7  # share of the speeds that is left with no feedback
_MIN_SPEED = 0.003  # m/s
_MAX_PERIOD = 0.1  # s
_SETTLING = 0.6  # s for which an arm that is held still gives way, while the base brakes


class ForceController:
    """`yielded` is how far the tool has given way, in metres. The caller says in `is_in_free_air` when it is."""

    def __init__(self, arm: Arm, send: Callable[[Segment], None]) -> None:
        self._arm, self._limit, self.servos = arm, arm.parameters.force_limit, Servos(arm)
        self.gate = ArmGate(arm.low, arm.high, arm.speeds / arm.parameters.speed_share, send)
        self.estimator, self._admittance = ForceEstimator(arm, self.servos), Admittance(HELD_SHARE * self._limit)
        self.yielded, self.is_in_free_air, self.now = 0.0, True, 0.0
        self._joints, self._target, self._offset = arm.stow, arm.stow, np.zeros(len(arm.names))
        self._due, self._updated, self._period = 0.0, -math.inf, CYCLE
        self._ends_at, self._has_moved, self._obeyed = math.inf, False, arm.stow

    @property
    def force(self) -> Floats:
        return self.estimator.force

    @property
    def load(self) -> float:
        """The force's size, as a share of the limit."""
        return math.hypot(*self.force) / self._limit

    @property
    def caution(self) -> float:
        """The share of its speed at which the arm moves."""
        return 1.0 if self.estimator.is_measured else _UNMEASURED_SPEED

    def start(self, joints: Floats, now: float) -> None:
        """From where the arm is. Nothing is sent until the target moves."""
        self.gate.enable(joints, now)
        self.estimator.force, self._updated, self._ends_at, self._has_moved = np.zeros(3), now, math.inf, False
        self._obeyed = joints
        self._set_target(joints)

    def move_to(self, target: Floats, now: float) -> None:
        self._has_moved |= not np.array_equal(target, self._target)
        self._target, self._due = target, now + TARGET_SECONDS
        if self._has_moved:
            self.gate.move(target + self._offset, TARGET_SECONDS, now)

    def relax(self) -> Floats:
        """Makes the arm's own position the target, which takes all force off the tool. Returns that position."""
        self._set_target(self._measured)
        return self._target

    def finish(self, now: float) -> None:
        """The arm stays at its target, and is soon left alone."""
        self.move_to(self._target, now)
        self._ends_at = now + _SETTLING

    def set_emergency_stop(self, is_on: bool, knows_joints: bool, now: float) -> None:
        self.gate.set_emergency_stop(is_on, self._measured if knows_joints else None, now)

    def approach_speed(self, direction: Floats) -> float:
        """From which the tool, moving along this unit vector, stays under the limit if it meets something fixed."""
        room = self._limit * (1 - self.load)
        return max(
            self.caution * room / self.servos.impact_impedance(self._joints, direction, self._period), _MIN_SPEED
        )

    def hear_joints(self, sample: JointSample, now: float) -> None:
        self._joints = sample.positions
        self.estimator.hear_joints(sample, now)
        if self.estimator.source != "wrench":
            self._update(now)

    def hear_wrench(self, force: Floats, frame: str, now: float) -> None:
        self.estimator.hear_wrench(force, frame, now)
        if self.estimator.source == "wrench":
            self._update(now)

    @property
    def _measured(self) -> Floats:
        """A continuous joint is commanded in the turn in which it began."""
        return self._target + self._arm.way(self._target, self._joints)

    def _set_target(self, joints: Floats) -> None:
        self._target, self._offset = joints, np.zeros(len(joints))
        self._admittance.relief, self.yielded = np.zeros(3), 0.0

    def _update(self, now: float) -> None:
        self.now = now
        if self._ends_at < math.inf and not 0 <= self._ends_at - now <= 2 * _SETTLING:
            self.gate.disable()
        if not (self.gate.is_enabled and self._has_moved):
            return
        if 0 <= now - self._updated < 0.7 * CYCLE or self.estimator.silence(now):
            return
        seconds, self._updated = min(abs(now - self._updated), _MAX_PERIOD), now
        self._period += 0.1 * (seconds - self._period)
        command, jacobian = self.gate.position(now), self._arm.jacobian(self._joints)[:3]
        lag = self._arm.way(self._joints, command)
        self._obeyed = self._obeyed + seconds / (seconds + self.servos.delay) * (command - self._obeyed)
        if self.is_in_free_air:
            self.servos.measure_delay(lag, self.estimator.velocities, seconds)
        self.estimator.update(jacobian, lag, command - self._obeyed, seconds)
        if self.estimator.is_measured and not self.is_in_free_air:
            self.servos.measure_compliance(self.force, self.estimator.by_following_error, self.estimator.doubt, seconds)
        self._admittance.update(self.force, seconds, self.servos.delay + self._period)
        if self.yielded or self._admittance.relief.any():
            self._give_way(jacobian, now)

    def _give_way(self, jacobian: Floats, now: float) -> None:
        offset = self.servos.deflection(jacobian, self._admittance.relief)
        self.yielded = math.hypot(*jacobian @ offset)
        if (excess := self.yielded / MAX_YIELD) > 1:
            offset, self._admittance.relief, self.yielded = offset / excess, self._admittance.relief / excess, MAX_YIELD
        shift, self._offset = offset - self._offset, offset
        self.gate.move(self._target + offset, min(self._due - now, TARGET_SECONDS), now, shift)
