"""What one laser sees, and remembers of what is now hidden or out of its view. All in the odometry's frame."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap import _scan_kernel
from estimator_nodes.perception.points import Points
from estimator_nodes.safety import free_space
from estimator_nodes.tracking.drift import Drift

REACH = 9.0  # m; what lies further off is of no concern, and is forgotten
_SWAY = 5  # sectors that the odometry may confuse, between two views
_VOXEL, _VOXELS = 0.04, 512  # m, and how many of them are more than twice the reach
_SURFACE = 0.05  # m behind a return up to which a remembered point is the same surface
_LINGER, _LEG_LINGERS, _BESIDE = 40.0, 18.0, 0.5  # s, s, and m from the outline within which a thing stays for good
_BODY = 0.75  # m, the most across someone who moves
_EARLIER, _ARRIVED = (0.25, 0.7), 0.1  # s back to the views that show motion, and m that they must have seen beyond


class View(NamedTuple):
    """How far a laser saw in each sector; 0 where it does not look. `sure` is the least of each and its neighbours."""

    stamp: float
    eye: Pose
    ranges: Floats
    sure: Floats

    @staticmethod
    def of(view: free_space.View) -> View:
        sure = ndimage.minimum_filter1d(view.ranges, _SWAY, mode="wrap")
        return View(view.stamp, view.eye, np.where(view.hits, view.ranges, sure), sure)

    def beyond(self, points: Floats, ranges: Floats | None = None) -> Floats:
        """How much further than each point it saw."""
        out, (x, y, yaw) = np.empty(len(points)), self.eye
        eye = (x, y, math.cos(yaw), math.sin(yaw))
        _scan_kernel.seen_beyond(points, eye, self.ranges if ranges is None else ranges, out)
        return out


class ObstacleLayer:
    """A row of `latest` and `remembered` is (x, y, whether it may be a leg, when it was seen)."""

    def __init__(self) -> None:
        self.latest: Floats = np.empty((0, 4))
        self.remembered: Floats = np.empty((0, 4))
        self.views: deque[View] = deque()

    def move(self, drift: Drift) -> None:
        self.remembered[:, :2] = drift.of_points(self.remembered[:, :2], self.remembered[:, 3])
        self.views = deque(view._replace(eye=drift.of_pose(view.eye, view.stamp)) for view in self.views)

    def add(
        self,
        view: View,
        odom_from_base: Pose,
        points: Points,
        radius: float,
        is_mapped: Callable[[Floats], Array],
        is_moving: Callable[[Floats, Array], Array],
    ) -> None:
        """`is_moving` gets the pieces that could be people, and which of them stand where there was nothing."""
        rows, pieces = np.empty((2 * len(points), 3)), np.empty((len(points), 4))
        count, piece_count = _scan_kernel.condense(points.xy, points.origin, REACH, rows, pieces)
        places, owners, pieces = (
            odom_from_base.apply(rows[:count, :2]),
            rows[:count, 2].astype(int),
            pieces[:piece_count],
        )
        pieces[:, :2] = odom_from_base.apply(pieces[:, :2])
        sizes = np.bincount(owners, minlength=piece_count)
        small = (pieces[:, 2] < _BODY) & (np.bincount(owners, is_mapped(places), piece_count) < 0.6 * sizes)
        while self.views and not 0 < view.stamp - self.views[0].stamp < _EARLIER[1]:
            self.views.popleft()
        arrived, chosen = np.zeros(count, bool), small[owners]
        earlier = [old for old in self.views if view.stamp - old.stamp > _EARLIER[0]]
        for old in earlier[:1] + earlier[1:][-1:]:
            arrived[chosen] |= old.beyond(places[chosen], old.sure) > _ARRIVED
        moved = np.bincount(owners, arrived, piece_count) >= np.maximum(0.5 * sizes, 2)
        moving = np.zeros(piece_count, bool)
        moving[small] = is_moving(pieces[small], moved[small])
        latest = np.empty((count, 4))
        latest[:, :2], latest[:, 3] = places, view.stamp
        latest[:, 2] = (small * pieces[:, 3])[owners]
        self._renew(view, latest[~moving[owners]], odom_from_base, radius)

    def _renew(self, view: View, latest: Floats, here: Pose, radius: float) -> None:
        rows = np.concatenate([latest, self.latest, self.remembered])
        apart, age = np.hypot(rows[:, 0] - here.x, rows[:, 1] - here.y), np.abs(view.stamp - rows[:, 3])
        keep = np.where(rows[:, 2], age < _LEG_LINGERS, (age < _LINGER) | (apart < radius + _BESIDE))
        keep &= (view.beyond(rows) < -_SURFACE) & (apart < REACH)
        keep[: len(latest)] = True
        _scan_kernel.first_in_cell(rows, _VOXEL, np.zeros((_VOXELS, _VOXELS), np.uint8), keep.view(np.uint8))
        self.latest, self.remembered = latest, rows[len(latest) :][keep[len(latest) :]]
        self.views.append(view)
