"""From odometry's poses to the motion between a filter's updates."""

from __future__ import annotations

import math

from estimator_nodes.calibration.checks import Checks
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Motion

_JUMP, _TOP_SPEED = 2.0, 5.0  # m and m/s; odometry that goes further was reset
_UNBROKEN = 1.5  # m or rad of odometry across a jump in time, up to which the robot has simply driven on


class OdometryStream:
    """It leaves out jumps: a reset of the odometry, or a change between the wheels' and the laser's own."""

    def __init__(self, checks: Checks) -> None:
        self._checks, self._used_own, self._doubt = checks, False, 0.0
        self.reset(None)

    def reset(self, odometry: Pose | None) -> None:
        """Count from this odometry, or else from the next."""
        self.updated, self._last = odometry, odometry
        self.forget_time()

    def forget_time(self) -> None:
        self._updated_stamp = self._last_stamp = math.nan

    def goes_on(self, odometry: Pose) -> bool:
        """Whether the robot has simply driven on, across a jump in time."""
        return self._last is not None and Motion(self._last.step_to(odometry), 0.0).size <= _UNBROKEN

    def motion_to(self, stamp: float, odometry: Pose) -> tuple[Motion, bool]:
        """The motion since the last update, as calibrated, and whether the odometry has just jumped."""
        if self.updated is None or self._last is None:
            self.updated = self._last = odometry
        if math.isnan(self._updated_stamp):
            self._updated_stamp = stamp
        last, checks = self._last, self._checks
        reach = _JUMP + _TOP_SPEED * abs(stamp - self._last_stamp)
        jumped = checks.uses_own != self._used_own or math.hypot(odometry.x - last.x, odometry.y - last.y) > reach
        if jumped:
            self._used_own, self.updated = checks.uses_own, odometry @ last.step_to(self.updated)
        self._last_stamp, self._last = stamp, odometry
        doubt = max(checks.own.doubt - self._doubt, 0.0) if checks.uses_own else 0.0
        step = checks.true_step(self.updated.step_to(odometry))
        return Motion(step, max(stamp - self._updated_stamp, 0.0), doubt), jumped

    def mark_update(self) -> None:
        """The last motion has been used."""
        self._updated_stamp, self.updated, self._doubt = self._last_stamp, self._last, self._checks.own.doubt
