"""The state of a filter, from Wald's sequential test of its pose against "none of these".

The default filter runs that test within its hypotheses. The papers' filters have no state, and are wrapped in it here.
"""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.filter import Estimate, Filter, Motion, State, View, WheelState
from estimator_nodes.localization.models._kalman_kernel import log_sum
from estimator_nodes.localization.models.beam import BeamModel, Condition
from estimator_nodes.localization.models.keyframes import Keyframes
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.surfaces import REACH
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.matcher import Features, Match, match

NEVER = -1e3  # as the log of a chance
HOPELESS = 20.0  # nats behind, at which a hypothesis is dropped
WRONG_START = math.log(0.05)  # that an initial pose is nowhere near
SLIPPED = math.log(1e-4)  # that a filter has slipped by about a BASIN, for each new view
BASIN = np.diag([0.3, 0.3, 0.12]) ** 2  # within which the matcher finds its place
SURE, _UNSURE = 0.99, 0.9  # chances above which a pose is `tracking`, and below which no longer


def next_state(state: State, chance: float, none_chance: float, covariance: Floats) -> State:
    """From the chances that the robot is at the published place, and at none that the filter knows."""
    if none_chance > 0.5 or covariance.item(0) + covariance.item(4) > REACH**2:  # too wide for a wall to pull it in
        return State.LOST
    return State.TRACKING if chance > (_UNSURE if state is State.TRACKING else SURE) else State.SEARCHING


def refined(beams: BeamModel, scan: Features, pose: Pose, condition: Condition) -> Match:
    """A particle filter's mean may be a few centimetres off without blame."""
    return match(beams.target, scan, pose, BASIN / 16, condition.shares)


class Verified(Filter):
    """A filter whose estimates carry a state."""

    def __init__(self, inner: Filter, beams: BeamModel) -> None:
        self.inner, self._beams = inner, beams

    def reset(self, start: Estimate | None) -> None:
        self.inner.reset(start)
        self._keyframes, self._condition, self._state = Keyframes(), Condition(), State.SEARCHING
        self._none = 0.0 if start else self._beams.log_poses  # as log odds
        self._pose = Pose()

    def wants(self, motion: Motion) -> bool:
        return self.inner.wants(motion)

    def update(self, motion: Motion, points: Points) -> Estimate:
        estimate = self.inner.update(motion, points)
        self._keyframes.time += motion.seconds
        self._pose = estimate.pose
        if self._state is not State.TRACKING or self._keyframes.is_due(points.sensor, estimate.pose):
            self._test(Features(points))
        none = 1 / (1 + math.exp(-self._none))
        share = min(estimate.share / _UNSURE, 1.0)  # a few stray particles are no second place
        self._state = next_state(
            self._state, share * (1 - none), none * (share == 1), estimate.covariance * (share == 1)
        )
        return Estimate(estimate.pose, estimate.covariance, estimate.share, self._state, estimate.on_door)

    def doubts(self, step: Pose, points: Points) -> bool:
        if self._state is not State.TRACKING:
            return True
        return self._condition.after(self._beams.count(Features(points), self._pose @ step), 1.0)[1] < 0

    def particles(self) -> tuple[Floats, Floats]:
        return self.inner.particles()

    def view(self) -> View | None:
        return self.inner.view()

    def alternatives(self) -> list[tuple[Pose, float]]:
        return self.inner.alternatives()

    def wheels(self) -> WheelState:
        return self.inner.wheels()

    def doors(self) -> list[DoorEstimate]:
        return self.inner.doors()

    def current_map(self) -> OccupancyGrid | None:
        return self.inner.current_map()

    def _test(self, scan: Features) -> None:
        """Somewhere on the map, any scan half fits. So a refuted pose is won back only by a view that fits as mapped,
        and that leaves no direction open, as a corridor does."""
        found = refined(self._beams, scan, self._pose, self._condition)
        frame = self._keyframes.assess(scan, found.pose)
        self._keyframes.add(frame, found.pose)
        self._condition, evidence = self._condition.after(self._beams.count(scan, found.pose), frame.novelty)
        if self._none > 0 and (found.degenerate or self._condition.changed > 0.5):
            evidence = min(evidence, 0.0)
        odds = log_sum(self._none, frame.carried, SLIPPED + math.log(frame.novelty + 1e-9))
        self._none = min(min(odds, self._beams.log_poses) - evidence, self._beams.log_poses)
