"""The layered costmap: what the map shows, what the lasers and the camera see or have seen, and who moves."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap.camera_coverage import CameraCoverage
from estimator_nodes.navigation.costmap.obstacle_layer import ObstacleLayer, View
from estimator_nodes.navigation.costmap.snag_layer import SnagLayer
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.costmap.trail import Trail
from estimator_nodes.navigation.costmap.voxel_layer import VoxelLayer, far_sides, hidden_parts
from estimator_nodes.perception.observation import Observation
from estimator_nodes.perception.points import Points
from estimator_nodes.safety import free_space
from estimator_nodes.tracking.drift import Drift
from estimator_nodes.tracking.prediction import BODY, People
from estimator_nodes.tracking.tracker import Observer, Tracker

_FRESH = 0.5  # s
_ROUNDING, _CORRECTION = 1e-5, 0.1  # m or rad; a larger change of the pose is a jump, and says nothing about drift
_SURELY_SEEN, _LEAVING = 0.8, 0.25  # share of a laser's reach, and rad that someone may have walked round it
_MIN_REACH = 2.0  # m


class CostmapSnapshot(NamedTuple):
    """The layers at one moment, in the odometry's frame but for `static` and `trail`."""

    static: StaticLayer
    obstacles: Floats  # rows (x, y, whether it may be a leg) of all that stands still
    unseen: Floats  # those of the lasers' points that are only remembered, as (x, y, stamp)
    people: People  # those who walk
    footpaths: Floats  # where they have walked
    bystanders: Floats  # those who stand, and may set off at any moment
    views: tuple[View, ...]  # each laser's last
    coverage: CameraCoverage | None  # of a camera that faces ahead
    trail: Floats

    def is_seen_free(self, points: Floats) -> Array:
        seen = (view.beyond(points, view.sure) > 0 for view in self.views)
        return np.any([np.zeros(len(points), bool), *seen], axis=0)


class Costmap:
    """Kept in the odometry's frame, which does not jump. The navigator keeps `static` and `radius` current."""

    def __init__(self) -> None:
        self.static, self.radius = StaticLayer(), 0.25
        self.voxels, self.snags, self.tracker = VoxelLayer(), SnagLayer(), Tracker()
        self._lasers: dict[object, ObstacleLayer] = {}
        self._trail = Trail()
        self._map_from_odom, self._newest, self._corrected_at = Pose(), 0.0, 0.0

    def snapshot(self, now: float) -> CostmapSnapshot:
        layers = self._lasers.values()
        remembered = np.concatenate([np.empty((0, 4)), *(layer.remembered for layer in layers)])
        return CostmapSnapshot(
            static=self.static,
            obstacles=self.points(),
            unseen=remembered[remembered[:, 3] < self._newest - _FRESH][:, [0, 1, 3]],
            people=self.tracker.people(now),
            footpaths=self.tracker.footpaths.rows(now),
            bystanders=self.tracker.standing(now),
            views=tuple(layer.views[-1] for layer in layers if layer.views),
            coverage=self.voxels.coverage,
            trail=self._trail.places,
        )

    def clear(self, here: Pose | None = None) -> None:
        """All but what the lasers see, and what they remember close to `here`. The camera must look again."""
        self.voxels.forget()
        self._trail = Trail()
        self.tracker = Tracker()
        for layer in self._lasers.values():
            layer.views.clear()
            if here is None:
                layer.latest, layer.remembered = layer.latest[:0], layer.remembered[:0]
            else:
                layer.remembered = layer.remembered[_within(layer.remembered, here, self.radius + 0.4)]

    def forget(self, is_chosen: Callable[[Floats], Array], here: Pose) -> None:
        """On request: the chosen points of the lasers' memory, but for those beside the robot, which it cannot see.

        The camera's memory goes as a whole if any of it is chosen, and the robot must then look again.
        """
        for layer in self._lasers.values():
            rows = layer.remembered
            layer.remembered = rows[~is_chosen(rows[:, :2]) | _within(rows, here, self.radius + 0.4)]
        if is_chosen(self.voxels.points).any():
            self.voxels.forget()

    def follow(self, time: float, map_from_odom: Pose, odom_from_base: Pose) -> Pose:
        """Odometry drifts by a hand's width while the robot passes a table. Small corrections move the memory back.

        Returns by how much.
        """
        self._trail.add(time, map_from_odom @ odom_from_base)
        before, self._map_from_odom = self._map_from_odom, map_from_odom
        jump = (before @ odom_from_base).step_to(map_from_odom @ odom_from_base)
        if (size := max(jump.distance, abs(jump.yaw))) > _ROUNDING:
            drift = Drift(map_from_odom.step_to(before), self._corrected_at, self._newest)
            self._corrected_at = self._newest
            if size < _CORRECTION:
                self.voxels.move(drift.correction)
                self.tracker.move(drift)
                for layer in self._lasers.values():
                    layer.move(drift)
                return drift.correction
        return Pose()

    def points(self, with_camera: bool = True) -> Floats:
        """Rows (x, y, whether it may be a leg) of all that stands still."""
        parts = [rows[:, :3] for layer in self._lasers.values() for rows in (layer.latest, layer.remembered)]
        if len(self.snags.places):
            parts.append(np.pad(self._map_from_odom.inverse().apply(self.snags.places), ((0, 0), (0, 1))))
        seen = np.zeros((len(self.voxels.points), 3))
        seen[:, :2] = self.voxels.points
        return np.concatenate([*parts, seen[: len(seen) * with_camera]])

    def add_scan(self, seen: free_space.View, odom_from_base: Pose, points: Points) -> bool:
        """Returns False, and keeps nothing, for a scan with no return that open space does not explain."""
        view = View.of(seen)
        if not (len(points) or self._is_in_the_open(view, points.sensor)):
            return False
        self._newest = view.stamp
        layer = self._lasers.get(points.sensor) or self._lasers.setdefault(points.sensor, ObstacleLayer())
        observer = Observer(view.stamp, complex(*view.eye[:2]), lambda at: view.beyond(at) > BODY, self._is_mapped)
        layer.add(view, odom_from_base, points, self.radius, self._is_mapped, partial(self.tracker.update, observer))
        return True

    def _is_in_the_open(self, view: View, sensor: int) -> bool:
        """If the laser has seen far before, and neither the map nor its last scan has anything well within that."""
        reach = float(view.ranges.max())
        if sensor not in self._lasers or reach < _MIN_REACH or self.static.grid is None:
            return False
        walls = self.static.walls_near((self._map_from_odom @ view.eye)[:2], _SURELY_SEEN * reach)
        last, walkers = self._lasers[sensor].latest[:, :2], self.tracker.rows(view.stamp)[:, :2]
        known = np.concatenate([self._map_from_odom.inverse().apply(walls), last, walkers])
        known = known[_within(known, view.eye, _SURELY_SEEN * reach)]
        inside = [view._replace(eye=view.eye @ Pose(yaw=turn)).beyond(known) > 0 for turn in (-_LEAVING, _LEAVING)]
        return not np.any(inside[0] & inside[1])

    def add_camera(self, stamp: float, odom_from_base: Pose, observation: Observation) -> None:
        walkers = self.tracker.rows(self._newest)[:, :2]
        walkers = np.column_stack([walkers, np.full(len(walkers), BODY + 0.1)])
        assumed = hidden_parts(odom_from_base, observation, laser := self.points(with_camera=False)[:, :2])
        if not self._lasers and self.static.grid is not None:
            assumed = np.concatenate([assumed, far_sides(odom_from_base, observation, self._is_mapped)])
        self.voxels.add(stamp, odom_from_base, observation, laser, walkers, assumed)

    def _is_mapped(self, points: Floats) -> Array:
        return self.static.is_wall(self._map_from_odom, points)


def _within(rows: Floats, here: Pose, reach: float) -> Array:
    return np.hypot(rows[:, 0] - here.x, rows[:, 1] - here.y) < reach
