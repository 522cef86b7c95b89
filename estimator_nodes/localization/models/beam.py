"""The test of a pose against the map: a scan's likelihood there, over that at a pose drawn at random.

It is the beam model of Probabilistic Robotics (section 6.3) with four outcomes. Their chances depend on whether the
surroundings are as mapped or changed, which is a Markov chain along the way. A mapped surface is solid, or else
transparent or gone: then a ray passes it, at a cost, and is judged by what lies behind. A small thing in free space
may be a person, and says nothing. Nor does a reading that ends where the map knows nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.models import _beam_kernel
from estimator_nodes.maps._raycast_kernel import Ending, RayCaster
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.map_target import MapTarget
from estimator_nodes.registration.matcher import MOVED, Features


class Counts(NamedTuple):
    """Effective measurements on a mapped surface, near one, on a wall in free space, through a mapped surface, and in
    space that the map does not know. `clutter` are those on round things that the map lacks, near a surface or not."""

    on: float = 0.0
    near: float = 0.0
    short: float = 0.0
    through: float = 0.0
    unmapped: float = 0.0
    clutter: float = 0.0


AS_MAPPED = Counts(0.90, 0.075, 0.005, 0.02)
FURNISHED = Counts(0.68, 0.10, 0.20, 0.02)
CHANGED = Counts(0.42, 0.13, 0.12, 0.33)
ELSEWHERE = Counts(0.18, 0.18, 0.27, 0.37)
_LOG_RATIOS = [
    [math.log(p / q) for p, q in zip(row[:4], ELSEWHERE, strict=False)] for row in (AS_MAPPED, FURNISHED, CHANGED)
]
_USUAL_MISMATCH = AS_MAPPED.short + AS_MAPPED.through
BEST_RATIO = _LOG_RATIOS[0][0]  # the most nats that a measurement gives
MAP_NOISE = 0.25  # nats for each measurement, by which the map's own errors can favour one of two like places
CHANGE_NOISE = 0.7  # and by which a change to the building can favour a look-alike
_FURNITURE = 2.0  # nats against a view that is as mapped but for things that were added
_CHANGED_SHARE = 0.1  # of a building
_SWITCH = 0.1  # chance that the condition is drawn anew, for each new view
_MEMORY = (1 / 3, 8.0)  # new views over which the share of things that have gone or come is seen to rise, and to fall
_LUCK, _MAX_LUCK = 2.5, 0.88  # moved things that fit all the same, for each that does not; and the most that is assumed
_OCCLUDED = 0.2  # share of a scan that the matcher expects on things that are not on the map
_SURE_SHARE, _SURE_RANGE = 0.6, 5.0  # of its reach, and m at most, within which a laser sees any wall
_MIN_VIEW = np.linspace(-0.8, 0.8, 9)  # bearings that any laser covers
_BLINDED = Counts(short=10.0)


class Condition(NamedTuple):
    """The chance that what is in view has changed since it was mapped, and the share of the last few views
    that showed things which have gone or come."""

    changed: float = _CHANGED_SHARE
    mismatch: float = _USUAL_MISMATCH

    @property
    def shares(self) -> tuple[float, float]:
        """For the matcher: of the samples, those expected on their surfaces, and just off them."""
        on = AS_MAPPED.on + self.changed * (CHANGED.on - AS_MAPPED.on)
        near = AS_MAPPED.near + self.changed * (CHANGED.near - AS_MAPPED.near)
        return (1 - _OCCLUDED) * on, (1 - _OCCLUDED) * near

    @property
    def moved(self) -> float:
        """The chance that a thing which fits has been moved, and fits by luck."""
        return min(max(_LUCK * (self.mismatch - 2 * _USUAL_MISMATCH), 0.0), _MAX_LUCK)

    def after(self, counts: Counts, novelty: float) -> tuple[Condition, float]:
        """The condition after a scan of which this share is new, and the log of that scan's likelihood ratio."""
        changed = self.changed + _SWITCH * novelty * (_CHANGED_SHARE - self.changed)
        on, near, short, through = counts[:4]
        bare, furnished, other = [on * a + near * b + short * c + through * d for a, b, c, d in _LOG_RATIOS]
        same, other = math.exp(novelty * max(bare, furnished - _FURNITURE)), math.exp(novelty * other)
        ratio = (1 - changed) * same + changed * other
        changed *= other / ratio
        total = on + near + short + through
        come = min(short, 3 * through + AS_MAPPED.short * total)  # what was only added misleads no match
        excess = (come + through - self.mismatch * total) / (total + 1)
        return Condition(changed, self.mismatch + excess * min(novelty / _MEMORY[excess < 0], 1)), math.log(ratio)


class BeamModel:
    """`log_poses` is the log of the number of poses on the map that a scan can tell apart."""

    def __init__(self, target: MapTarget) -> None:
        grid = target.surfaces.grid
        self.target, self.rays = target, RayCaster(target.surfaces)
        self.log_poses = math.log(np.count_nonzero(grid.free) * (grid.resolution / 0.2) ** 2 * math.tau / 0.1)
        self._tolerance = max(MOVED / 2, 2 * grid.resolution)

    def count(self, scan: Features, pose: Pose) -> Counts:
        if not scan.count:
            return _BLINDED if self.faces_a_wall(pose, scan.points) else Counts()
        tolerance = max(self._tolerance, 3 * scan.sigma)
        return Counts(*_beam_kernel.count(self.target, self.rays, scan, pose, 1.5 * MOVED, tolerance))

    def faces_a_wall(self, pose: Pose, nothing: Points) -> bool:
        """Whether a laser that had no return should have had one."""
        rows, bearings = np.zeros((len(_MIN_VIEW), 4)), nothing.facing + _MIN_VIEW
        sure = min(_SURE_SHARE * nothing.reach, _SURE_RANGE)
        rows[:, :2] = nothing.origin + sure * np.column_stack([np.cos(bearings), np.sin(bearings)])
        endings = self.rays.endings(pose, nothing.with_rows(rows), (self._tolerance, 0.0))
        return bool(np.any((endings == Ending.ON_WALL) | (endings == Ending.THROUGH)))
