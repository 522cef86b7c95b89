"""The force on the tool: from a wrist sensor, joint torques, motor currents, or the servos' following error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.servos import Servos

_FILTER_SECONDS, _MEAN_SECONDS = 0.01, 0.1
_DAMPING = 0.025  # m; near a singularity, a force along the arm is not told from noise
_WITH_GRAVITY, _WITHOUT_GRAVITY = (0.7, 1.4), 0.04  # shares of the arm's weight that efforts at rest may show
_MIN_WEIGHT = 2.0  # N m, below which the weight says nothing of the unit
_MIN_INTERVAL = 0.007  # s, since differences over less are mostly noise
_STALE = 0.2  # s
_GRAVITY = np.array([0.0, 0.0, -9.81])


class JointSample(NamedTuple):
    """`stamp` is by the driver's clock. `efforts` are in its unit."""

    stamp: float
    positions: Floats
    velocities: Floats | None = None
    efforts: Floats | None = None


class ForceEstimator:
    """`force` acts on the tool, in the base frame. `source` is "none" until `calibrate` has accepted another.

    `by_following_error` is the force that the servos' stated stiffness implies, to within `doubt`. With no source it
    is all there is.
    """

    def __init__(self, arm: Arm, servos: Servos) -> None:
        self._arm, self._servos, self._parameters = arm, servos, arm.parameters
        self.source, self.force, self.velocities = "none", np.zeros(3), np.zeros(len(arm.names))
        self.by_following_error, self.doubt = np.zeros(3), 0.0
        self._sample = self._differenced = JointSample(-math.inf, arm.stow)
        self._accelerations = np.zeros(len(arm.names))
        self._efforts, self._wrench = _Signal(), _Signal()
        self._frame, self._bias, self._with_gravity = "", np.zeros(3), True

    @property
    def is_measured(self) -> bool:
        return self.source != "none"

    def hear_joints(self, sample: JointSample, now: float) -> None:
        last, self._sample = self._differenced, sample
        if sample.efforts is not None:
            self._efforts.hear(sample.efforts * self._arm.torque_constants, now)
        if 0 <= sample.stamp - last.stamp < _MIN_INTERVAL:
            return
        self._differenced = sample
        seconds = sample.stamp - last.stamp if 0 < sample.stamp - last.stamp < _STALE else math.inf
        velocities = sample.velocities
        if velocities is None:
            velocities = self._arm.way(last.positions, sample.positions) / seconds
        self.velocities, self._accelerations = velocities, (velocities - self.velocities) / seconds

    def hear_wrench(self, force: Floats, frame: str, now: float) -> None:
        self._frame = frame
        self._wrench.hear(force, now)

    def update(self, jacobian: Floats, lag: Floats, in_flight: Floats, seconds: float) -> None:
        """From efforts it is the residual of the inverse dynamics, low-passed. See `Servos.efforts`."""
        arm, joints, share = self._arm, self._sample.positions, seconds / (seconds + _FILTER_SECONDS)
        needed, gravity = arm.inverse_dynamics(joints, self.velocities, self._accelerations), arm.gravity(joints)
        to_force = _to_force(jacobian)
        exerted, doubt = self._servos.efforts(lag, self.velocities, in_flight)
        force = implied = to_force @ (needed - gravity - exerted)
        self.doubt = math.hypot(*to_force @ doubt)
        if self.source == "wrench":
            force = arm.rotation(joints, self._frame) @ (self._wrench.last - self._bias) - self._tool_weight
        elif self.is_measured:
            force = to_force @ (needed - (not self._with_gravity) * gravity - self._efforts.last + self._bias)
        self.force = self.force + share * (force - self.force)
        self.by_following_error = self.by_following_error + share * (implied - self.by_following_error)

    def silence(self, now: float) -> str:
        """Says so if the source in use has stopped."""
        if self.source == "wrench" and not (self._wrench.is_fresh(now) and self._arm.model.existFrame(self._frame)):
            return f"{self._parameters.wrench_topic} has stopped. Check the force sensor's driver."
        if self.source in ("torque", "current") and not self._efforts.is_fresh(now):
            return "joint_states no longer has efforts. Check the arm's driver."
        return ""

    def problem(self, now: float) -> str:
        """What is implausible in the feedback of an arm that is at rest, and touches nothing."""
        source = self._wanted_source(now)
        if source == "wrench":
            return self._wrench_problem(now)
        return "" if source == "none" else self._efforts_problem(source, now)

    def calibrate(self, now: float) -> str:
        """Takes what such an arm reads as zero, unless there is a problem, which it returns."""
        self.source, joints = "none", self._sample.positions
        if problem := self.problem(now):
            return problem
        self.source = self._wanted_source(now)
        if self.source == "wrench":
            self._bias = self._wrench.mean - self._tool_weight @ self._arm.rotation(joints, self._frame)
        elif self.is_measured:
            self._with_gravity = self._includes_gravity()
            self._bias = self._efforts.mean - self._with_gravity * self._arm.gravity(joints)
        return ""

    @property
    def _tool_weight(self) -> Floats:
        return self._parameters.tool_mass * _GRAVITY

    def _has_efforts(self, now: float) -> bool:
        return self._efforts.is_fresh(now) and bool(self._efforts.last.any())

    def _wanted_source(self, now: float) -> str:
        if self._parameters.feedback == "auto":
            return "torque" if self._has_efforts(now) else "none"
        return self._parameters.feedback

    def _includes_gravity(self) -> bool:
        if (said := self._parameters.gravity_in_efforts) != "auto":
            return said == "included"
        efforts, weight = self._efforts.mean, self._arm.gravity(self._sample.positions)
        return bool(np.linalg.norm(efforts - weight) < np.linalg.norm(efforts))

    def _wrench_problem(self, now: float) -> str:
        topic = self._parameters.wrench_topic
        if not self._wrench.is_fresh(now):
            return f"no finite force arrives on {topic}. Set arm.wrench_topic, or another arm.feedback."
        if not self._arm.is_on_tool(self._frame):
            return f"{topic} is in the frame '{self._frame}', which is no link of the URDF at the arm's end."
        if (size := math.hypot(*self._wrench.mean)) > self._parameters.force_limit + math.hypot(*self._tool_weight):
            return (
                f"{topic} reads {size:.0f} N at rest. Free the tool, zero the sensor, and check that it gives newtons."
            )
        return ""

    def _efforts_problem(self, source: str, now: float) -> str:
        if not self._has_efforts(now):
            return f"arm.feedback is {source}, but joint_states has no efforts for the arm."
        arm, joints, efforts = self._arm, self._sample.positions, self._efforts.mean
        weight, with_gravity = arm.gravity(joints), self._includes_gravity()
        if np.linalg.norm(weight) > _MIN_WEIGHT and self._parameters.gravity_in_efforts != "removed":
            share = float(efforts @ weight / (weight @ weight))
            if not (_WITH_GRAVITY[0] < share < _WITH_GRAVITY[1] if with_gravity else abs(share) < _WITHOUT_GRAVITY):
                cure = "If they are amperes, set arm.feedback to current, and" if source == "torque" else "Check"
                return (
                    f"the efforts on joint_states, read as {source}s, hold {share:.0%} of the arm's weight. "
                    f"{cure} arm.torque_constants. If the driver takes gravity out, set arm.gravity_in_efforts."
                )
        size = math.hypot(*_to_force(arm.jacobian(joints)[:3]) @ (with_gravity * weight - efforts))
        if size > self._parameters.force_limit / 2:
            return f"the efforts on joint_states mean {size:.0f} N on the tool at rest. Free it, and check their unit."
        return ""


class _Signal:
    """The last reading, and a running mean."""

    def __init__(self) -> None:
        self.last, self.mean, self._heard = np.empty(0), np.empty(0), -math.inf

    def is_fresh(self, now: float) -> bool:
        return abs(now - self._heard) <= _STALE

    def hear(self, reading: Floats, now: float) -> None:
        share = abs(now - self._heard) / _MEAN_SECONDS
        self.mean = self.mean + share * (reading - self.mean) if share < 1 else reading
        self.last, self._heard = reading, now


def _to_force(jacobian: Floats) -> Floats:
    """From torques to the force on the tool that best explains them, by damped least squares."""
    return np.linalg.solve(jacobian @ jacobian.T + _DAMPING**2 * np.eye(3), jacobian).astype(float)
