"""`auto` with a doors file: the door filter takes over near a door, with no jump either way."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.door.filter import DoorFilter
from estimator_nodes.localization.filter import (
    NO_ESTIMATE,
    STILL,
    Estimate,
    Filter,
    Motion,
    State,
    Wrapper,
)
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.points import Points

_HANDOVER = np.diag([0.05, 0.05, 0.02]) ** 2  # how far a pasted door may lie from where the grid has it
_DISAGREEMENT = 0.3  # m or rad, beyond which the door filter starts anew, and the pose may jump
_SLEW_RATE, _SLEW_SHARE = 0.03, 0.1  # m/s or rad/s, and share of the robot's own motion, at which the pose is corrected
_LEAVING = 0.3  # m further than it took over


class NearDoors(Wrapper):
    """The outer filter runs all the time, and its state stands."""

    follows_blind = True

    def __init__(self, outer: Filter, door_filter: DoorFilter) -> None:
        self.outer, self._door_filter = outer, door_filter

    def reset(self, start: Estimate | None) -> None:
        self.outer.reset(start)
        self._coarse, self._since = NO_ESTIMATE, STILL
        self._shown: Pose | None = None  # the last pose given out, while it differs from the outer filter's
        self._active = False

    def wants(self, motion: Motion) -> bool:
        return self._shown is not None or self.outer.wants(motion)

    def update(self, motion: Motion, points: Points) -> Estimate:
        last = self._shown or self._coarse.pose
        coarse = self._follow_coarsely(motion, points)
        estimate = self._follow_finely(coarse, motion, points)
        if not self._active and self._shown is None:
            return coarse
        self._shown = _towards(
            last @ motion.step, estimate.pose, _SLEW_RATE * motion.seconds + _SLEW_SHARE * motion.size
        )
        pose, lag = self._shown, np.subtract(self._shown, estimate.pose)
        if not self._active and pose == estimate.pose:
            self._shown = None
        lag[2] = (estimate.pose.step_to(pose)).yaw
        return Estimate(pose, estimate.covariance + np.outer(lag, lag), coarse.share, coarse.state, estimate.on_door)

    def particles(self) -> tuple[Floats, Floats]:
        return (self._door_filter if self._active else self.outer).particles()

    def current_map(self) -> OccupancyGrid | None:
        return self.outer.current_map()

    def doors(self) -> list[DoorEstimate]:
        return [estimate._replace(near=estimate.near and self._active) for estimate in self._door_filter.doors()]

    def _follow_coarsely(self, motion: Motion, points: Points) -> Estimate:
        """At a door every scan comes here. The outer filter gets only those that it would have got anyway."""
        self._since = self._since.then(motion)
        if not self._active or self.outer.wants(self._since) or self._since.seconds > 0.5:
            self._coarse, self._since = self.outer.update(self._since, points), STILL
        coarse = self._coarse
        return Estimate(coarse.pose @ self._since.step, coarse.covariance, coarse.share, coarse.state)

    def _follow_finely(self, coarse: Estimate, motion: Motion, points: Points) -> Estimate:
        fine = self._door_filter
        if (
            coarse.state is not State.TRACKING
            or points.cone
            or not len(points)
            or not len(fine.near(coarse.pose, _LEAVING * self._active))
        ):
            fine.angles.relax(motion.seconds)
            self._active = False
            return coarse
        if not self._active:
            fine.reset(Estimate(coarse.pose @ motion.step.inverse(), coarse.covariance + _HANDOVER))
        estimate = fine.update(motion, points, coarse.pose)
        self._active = Motion(coarse.pose.step_to(estimate.pose), 0.0).size < _DISAGREEMENT
        return estimate if self._active and estimate.on_door else coarse  # on the grid alone, the outer is better


def _towards(pose: Pose, target: Pose, limit: float) -> Pose:
    way = Motion(pose.step_to(target), 0.0)
    if way.size <= limit or way.size > _DISAGREEMENT:
        return target
    return pose @ Pose(*(value * limit / way.size for value in way.step))
