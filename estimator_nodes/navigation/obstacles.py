"""What the robot could hit: what the lasers and the camera see or have seen, and those who move."""

from __future__ import annotations

from functools import partial

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation import camera_memory
from estimator_nodes.navigation.drift import Drift
from estimator_nodes.navigation.movers import BODY, Movers
from estimator_nodes.navigation.sight import Sight, View
from estimator_nodes.navigation.terrain import Terrain
from estimator_nodes.perception.points import Points
from estimator_nodes.safety import free_space

_FRESH = 0.5  # s
_ROUNDING, _CORRECTION = 1e-5, 0.1  # m or rad; a larger change of the pose is a jump, and says nothing about drift
_SURELY_SEEN, _LEAVING = 0.8, 0.25  # share of a laser's reach, and rad that someone may have walked round it
_LEAST_REACH = 2.0  # m


class Obstacles:
    """Kept in the odometry's frame, which does not jump. The navigator keeps `terrain` and `radius` current."""

    def __init__(self) -> None:
        self.terrain, self.radius = Terrain(), 0.25
        self.camera, self.movers = camera_memory.CameraMemory(), Movers()
        self._sights: dict[object, Sight] = {}
        self._map_from_odom, self._newest, self._corrected_at = Pose(), 0.0, 0.0

    def forget(self, here: Pose | None = None) -> None:
        """All but what the lasers see, and what they remember close to `here`. The camera must look again."""
        self.camera.forget()
        self.movers = Movers()
        for sight in self._sights.values():
            sight.views.clear()
            if here is None:
                sight.latest, sight.remembered = sight.latest[:0], sight.remembered[:0]
            else:
                sight.remembered = sight.remembered[_within(sight.remembered, here, self.radius + 0.4)]

    def follow(self, map_from_odom: Pose, odom_from_base: Pose) -> Pose:
        """Odometry drifts by a hand's width while the robot passes a table. Small corrections move the memory back.

        Returns by how much.
        """
        before, self._map_from_odom = self._map_from_odom, map_from_odom
        jump = (before @ odom_from_base).step_to(map_from_odom @ odom_from_base)
        if (size := max(jump.distance, abs(jump.yaw))) > _ROUNDING:
            drift = Drift(map_from_odom.step_to(before), self._corrected_at, self._newest)
            self._corrected_at = self._newest
            if size < _CORRECTION:
                self.camera.move(drift.correction)
                self.movers.move(drift)
                for sight in self._sights.values():
                    sight.move(drift)
                return drift.correction
        return Pose()

    def set_view(self, view: Floats) -> None:
        """The floor that the camera sees: counter-clockwise corners in the base frame, or none."""
        self.camera.set_view(view)

    def points(self, with_camera: bool = True) -> Floats:
        """Rows (x, y, whether it may be a leg) of all that stands still."""
        parts = [rows[:, :3] for sight in self._sights.values() for rows in (sight.latest, sight.remembered)]
        seen = np.zeros((len(self.camera.points), 3))
        seen[:, :2] = self.camera.points
        return np.concatenate([*parts, seen[: len(seen) * with_camera]])

    def bystanders(self) -> Floats:
        """Those who stand, and may set off at any moment."""
        stopped = np.array(self.movers.standing()).reshape(-1, 2)
        return np.concatenate([stopped, *(sight.bystanders for sight in self._sights.values())])

    def out_of_view(self, here: Pose, reach: float) -> Floats:
        """The lasers' points nearby that are only remembered, and that the map does not show. Oldest first."""
        rows = np.concatenate([np.empty((0, 4)), *(sight.remembered for sight in self._sights.values())])
        rows = rows[_within(rows, here, reach) & (rows[:, 3] < self._newest - _FRESH)]
        rows = rows[~self._is_mapped(rows[:, :2])]
        return rows[np.argsort(rows[:, 3]), :2]

    def is_seen_free(self, points: Floats) -> Array:
        """By the last scan of any laser."""
        views = [sight.views[-1] for sight in self._sights.values() if sight.views]
        return np.any([np.zeros(len(points), bool), *(view.beyond(points, view.sure) > 0 for view in views)], axis=0)

    def add_scan(self, seen: free_space.View, odom_from_base: Pose, points: Points) -> bool:
        """Returns False, and keeps nothing, for a scan with no return that open space does not explain."""
        view = View.of(seen)
        if not (len(points) or self._is_in_the_open(view, points.sensor)):
            return False
        self._newest = view.stamp
        sight = self._sights.get(points.sensor) or self._sights.setdefault(points.sensor, Sight())
        is_moving = partial(self.movers.update, view.stamp, view.eye)
        sight.add(view, odom_from_base, points, self.radius, self._is_mapped, is_moving)
        return True

    def _is_in_the_open(self, view: View, sensor: int) -> bool:
        """If the laser has seen far before, and neither the map nor its last scan has anything well within that."""
        reach = float(view.ranges.max())
        if sensor not in self._sights or reach < _LEAST_REACH or self.terrain.grid is None:
            return False
        walls = self.terrain.walls_near((self._map_from_odom @ view.eye)[:2], _SURELY_SEEN * reach)
        last, walkers = self._sights[sensor].latest[:, :2], self.movers.rows(view.stamp)[:, :2]
        known = np.concatenate([self._map_from_odom.inverse().apply(walls), last, walkers])
        known = known[_within(known, view.eye, _SURELY_SEEN * reach)]
        inside = [view._replace(eye=view.eye @ Pose(yaw=turn)).beyond(known) > 0 for turn in (-_LEAVING, _LEAVING)]
        return not np.any(inside[0] & inside[1])

    def add_camera(self, odom_from_base: Pose, points: Floats, blind: bool) -> None:
        """`blind` says that part of the image is invalid. Those who walk are left to their tracks."""
        laser, walkers = self.points(with_camera=False)[:, :2], self.movers.rows(self._newest)[:, :2]
        for x, y in odom_from_base.inverse().apply(walkers).tolist():
            points = points[~_within(points, Pose(x, y), BODY + 0.1)]
        self.camera.add(odom_from_base, points, blind, laser, walkers)

    def _is_mapped(self, points: Floats) -> Array:
        return self.terrain.is_wall(self._map_from_odom, points)


def _within(rows: Floats, here: Pose, reach: float) -> Array:
    return np.hypot(rows[:, 0] - here.x, rows[:, 1] - here.y) < reach
