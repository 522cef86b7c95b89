"""Which measurements a filter gets."""

from __future__ import annotations

import math
from collections.abc import Callable

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate, Filter, Motion, State
from estimator_nodes.localization.models.beam import BeamModel
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.measurements import sensor_of
from estimator_nodes.perception.points import NoReturn, Points, SensorFault

_SETTLING_UPDATES = 5  # after a reset, even if the robot stands still
_REST_CHECK = 0.5  # s between looks at a scan while the robot stands still


class Scheduler:
    """Each sensor is due by the motion since its own last turn, so a fast one cannot crowd out a slow one.

    `faults` says, for each sensor whose readings are unusable, why.
    """

    def __init__(self, target: Filter, beams: BeamModel, points_of: Callable[[Placed], Points]) -> None:
        self._filter, self._beams, self._points_of = target, beams, points_of
        self.faults: dict[int, str] = {}
        self.reset()

    def reset(self) -> None:
        self._forced, self._seen_at = _SETTLING_UPDATES, -math.inf
        self.forget_time()

    def forget_time(self) -> None:
        self._turns: dict[int, tuple[float, Pose]] = {}

    def force(self) -> None:
        """Use the next measurement even if the robot has not moved."""
        self._forced = max(self._forced, 1)

    def points_if_due(self, placed: Placed, motion: Motion, estimate: Estimate) -> Points | None:
        """`motion` is that since the filter's last update, which gave `estimate`."""
        stamp, sensor = placed.measurement.stamp, sensor_of(placed.measurement)
        due = self._forced > 0 or sensor not in self._turns
        if not due:
            last_stamp, last_odometry = self._turns[sensor]
            due = self._filter.wants(Motion(last_odometry.step_to(placed.odom_from_base), stamp - last_stamp))
            if not due and stamp - last_stamp < _REST_CHECK:
                return None
        if (points := self._usable(placed, sensor, estimate)) is None or not (due or len(points)):
            return None
        self._turns[sensor] = (stamp, placed.odom_from_base)
        # At rest, the same view again would only breed false confidence. But the robot may have been carried.
        if not (due or self._filter.wants(Motion(motion.step, 0.0)) or self._filter.doubts(motion.step, points)):
            return None
        self._forced = max(self._forced - 1, 0)
        return points

    def _usable(self, placed: Placed, sensor: int, estimate: Estimate) -> Points | None:
        """In the open, no return is no fault. Before a wall the laser is covered, or the robot is somewhere else,
        which another sensor that still sees can tell."""
        try:
            points = self._points_of(placed)
        except SensorFault as fault:
            self.faults[sensor] = str(fault)
            if not (isinstance(fault, NoReturn) and self._filter.follows_blind):
                return None
            if estimate.state is State.TRACKING and not self._beams.faces_a_wall(estimate.pose, fault.points):
                del self.faults[sensor]
            return None if abs(placed.measurement.stamp - self._seen_at) < _REST_CHECK else fault.points
        self.faults.pop(sensor, None)
        self._seen_at = placed.measurement.stamp
        return points if len(points) else None  # a camera may face no wall
