"""The interface that every filter has."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.points import Points


class State(str, Enum):
    SEARCHING = "searching"
    TRACKING = "tracking"
    LOST = "lost"


class WheelState(str, Enum):
    """Whether the motion that the scans show is the one that odometry reports."""

    AGREE = "agree"
    DISAGREE = "disagree"
    UNCHECKED = "unchecked"  # the scans cannot tell here, as along a bare corridor


class Estimate(NamedTuple):
    """`map_from_base`, its 3 x 3 covariance, and the share of the belief that lies at this place and not elsewhere.

    A share of zero means that there is not even a guess yet. The papers' filters leave the state to `Verified`.
    """

    pose: Pose
    covariance: Floats
    share: float = 1.0
    state: State = State.SEARCHING
    on_door: bool = False  # the pose rests on a door's polygons, so the grid's error is not in it
    routine: bool = False  # the scan fitted where odometry said, and as well as the last


class Motion(NamedTuple):
    """What odometry reported since the last update: the new base pose in the old one's frame, and the time it took.

    `doubt` is in metres: how far the robot may have gone unnoticed, where odometry stems from the scans.
    """

    step: Pose
    seconds: float
    doubt: float = 0.0

    @property
    def size(self) -> float:
        """The larger of metres driven and radians turned."""
        x, y, yaw = self.step
        return max(math.hypot(x, y), abs(yaw))

    def then(self, later: Motion) -> Motion:
        return Motion(self.step @ later.step, self.seconds + later.seconds, self.doubt + later.doubt)


STILL = Motion(Pose(), 0.0)
NO_ESTIMATE = Estimate(Pose(), np.eye(3), share=0.0)


@dataclass(frozen=True)
class View:
    """A belief over the whole map, from above, and its separate peaks with their shares, best first."""

    belief: OccupancyGrid
    hypotheses: list[tuple[Pose, float]]


class Filter(Protocol):
    """A filter knows nothing of ROS, files or wall time. All its randomness comes from the generator it was given."""

    follows_blind: bool = False  # it takes a scan with no return, and itself says when that means that it is lost

    def reset(self, start: Estimate | None) -> None:
        """Begin anew around an estimate, or anywhere on the map."""

    def consider(self, other: Estimate) -> None:
        """Right after `reset`: the robot may just as well be there. A filter of one hypothesis passes it over."""
        return None

    def wants(self, motion: Motion) -> bool:
        """Whether this much motion is worth an update."""

    def update(self, motion: Motion, points: Points) -> Estimate:
        """Move, then observe."""

    def doubts(self, step: Pose, points: Points) -> bool:
        """Whether a scan that it does not want, taken this step after the last update, calls for one all the same."""
        return False

    def particles(self) -> tuple[Floats, Floats]:
        """Poses that stand for the belief, and their weights, for display."""

    def view(self) -> View | None:
        """For display, if the filter holds such a belief at the moment."""
        return None

    def alternatives(self) -> list[tuple[Pose, float]]:
        """Other places where the robot may be, with their chances, likeliest first."""
        return []

    def wheels(self) -> WheelState:
        return WheelState.UNCHECKED

    def doors(self) -> list[DoorEstimate]:
        """Every door that the filter knows of."""
        return []

    def current_map(self) -> OccupancyGrid | None:
        """The map as it is now, if the filter follows its changes."""
        return None


class Wrapper(Filter):
    """Refines the pose of an `outer` filter, which keeps the hypotheses and judges the wheels."""

    outer: Filter

    def consider(self, other: Estimate) -> None:
        self.outer.consider(other)

    def view(self) -> View | None:
        return self.outer.view()

    def alternatives(self) -> list[tuple[Pose, float]]:
        return self.outer.alternatives()

    def wheels(self) -> WheelState:
        return self.outer.wheels()
