"""A state for the papers' filters, which have none: judged from what the readings do on the map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.filter import Estimate, Filter, Motion, State, View
from estimator_nodes.localization.models import _sight_kernel
from estimator_nodes.localization.models.sight import ON_WALL, label_readings, meets_a_door
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.perception.points import Points

# What a reading says for the pose, by its label in sight.py, in the order of Support's fields.
_WEIGHTS = np.array(
    [
        [1.0, 0.0, -3.5, -1.5, -1.2, 0.0, 0.0],
        [0.0, -0.2, 0.0, 0.0, 0.0, -1.0, 0.0],
        [0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0],
    ]
)
_TOLERANCE, _TOLERANCE_PER_METRE = 0.1, 0.01  # m from a wall, for a laser on a 5 cm grid or finer
_SPACING, _MOST_POINTS, _FULL_SCAN = 0.08, 60, 20  # a scan of fewer points than a full one says less
_NEW_VIEW_STEP, _NEW_VIEW_SECONDS = 0.1, 0.5  # m or rad, and s, after which a scan counts in full
_ROUTINE_STEP = 0.15  # m or rad
_FLOOR, _LOST_BELOW, _START, _TRACKING_ABOVE, _CEILING = -2.0, 0.0, 0.5, 1.0, 2.0
_UNAMBIGUOUS = 0.9  # share of the belief


class Support(NamedTuple):
    """How well one scan bears out a pose: 1 if all readings end on walls, and below 0 for a wrong pose.

    `excusable` is what people or an open door would explain. It counts only as the robot moves on, so a crowd around
    a parked robot never makes it lost. `beyond` is the share of readings that go further than the map allows.
    """

    firm: float = 0.0
    excusable: float = 0.0
    beyond: float = 0.0

    @property
    def total(self) -> float:
        return self.firm + self.excusable


def support(surfaces: Surfaces, pose: Pose, points: Points, slack: float = 0.0) -> Support:
    """`slack` is how far off, in metres, the pose may be without blame."""
    points = points.thinned(_SPACING, _MOST_POINTS)
    tolerance = max(_TOLERANCE, 2 * surfaces.grid.resolution, 3 * points.sigma) + slack
    labels = label_readings(surfaces, pose, points, (tolerance, _TOLERANCE_PER_METRE + slack / 10 + points.cone / 4))
    if len(surfaces.swings):  # a known door explains whatever a reading does there
        labels = labels[(labels == ON_WALL) | ~meets_a_door(surfaces.swings, pose, points)]
    return Support(*_sight_kernel.tally(labels, _WEIGHTS, _FULL_SCAN))


class Health:
    """A bounded running sum of support, with two thresholds so that the state does not flicker."""

    def __init__(self) -> None:
        self._score, self._state, self._first = _START, State.SEARCHING, True

    @property
    def is_sure(self) -> bool:
        return self._score == _CEILING

    def judge(self, motion: Motion, seen: Support, share: float) -> State:
        moved = min(1.0, motion.size / _NEW_VIEW_STEP)
        fresh = min(1.0, max(moved, motion.seconds / _NEW_VIEW_SECONDS, self._first))
        self._score = min(max(self._score + fresh * seen.firm + moved * seen.excusable, _FLOOR), _CEILING)
        self._first = False
        if self._score > _TRACKING_ABOVE:
            self._state = State.TRACKING
        elif self._score < _LOST_BELOW and (self._state is State.TRACKING or self._score <= _FLOOR):
            self._state = State.LOST
        return State.SEARCHING if self._state is State.TRACKING and share < _UNAMBIGUOUS else self._state


class Judged(Filter):
    """A filter whose estimates carry a state. While all is well, routine scans are judged only now and then."""

    def __init__(self, inner: Filter, surfaces: Surfaces) -> None:
        self.inner, self._surfaces = inner, surfaces

    def reset(self, start: Estimate | None) -> None:
        self.inner.reset(start)
        self._health = Health()
        self._unjudged: Motion | None = None

    def wants(self, motion: Motion) -> bool:
        return self.inner.wants(motion)

    def update(self, motion: Motion, points: Points) -> Estimate:
        estimate = self.inner.update(motion, points)
        motion = self._unjudged.then(motion) if self._unjudged else motion
        if (
            estimate.routine
            and self._health.is_sure
            and motion.size < _ROUTINE_STEP
            and motion.seconds < _NEW_VIEW_SECONDS
        ):
            self._unjudged, state = motion, State.TRACKING
        else:
            self._unjudged = None
            state = self._health.judge(motion, support(self._surfaces, estimate.pose, points), estimate.share)
        return Estimate(estimate.pose, estimate.covariance, estimate.share, state, estimate.on_door)

    def particles(self) -> tuple[Floats, Floats]:
        return self.inner.particles()

    def view(self) -> View | None:
        return self.inner.view()

    def rivals(self) -> list[tuple[Pose, float]]:
        return self.inner.rivals()

    def doors(self) -> list[DoorEstimate]:
        return self.inner.doors()

    def current_map(self) -> OccupancyGrid | None:
        return self.inner.current_map()
