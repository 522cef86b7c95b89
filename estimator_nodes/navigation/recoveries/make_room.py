"""Going back to a passing place, for someone who cannot get past the robot and whom it cannot get past."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation.context import Context
from estimator_nodes.navigation.costmap.cost_field import CostField
from estimator_nodes.navigation.planners.route import Point, Route

_DEADLOCK, _MAX_WAIT = 12.0, 25.0  # s in someone's way with no headway, and for going back and waiting there
_HEADWAY, _IN_THE_WAY, _NEAR = 0.7, 0.2, 3.5  # m along the route, traffic, and m to someone
_BACK, _ASIDE = np.arange(0.5, 7, 0.25), (-1.5, -0.8, 0.8, 1.5)  # m along the route, and to its sides
_WORTH = 12.0  # m that it goes back to get wholly off the footpaths
_SPARE, _THERE = 0.06, 0.4  # m of slack at a passing place, and m from it


class MakeRoom:
    """While `place` is set, the robot is to go there and wait. Everything is on the map."""

    def __init__(self) -> None:
        self.place: Point | None = None
        self._seconds, self._progress = 0.0, 0.0

    def update(self, context: Context, route: Route, progress: float, field: CostField) -> None:
        pose = context.pose
        people = context.costmap.people.transformed(context.map_from_odom)
        offsets = people.places - complex(pose.x, pose.y)
        if self.place:
            self._seconds += context.seconds
            behind = complex(*route.at(progress)) - complex(*route.at(progress + 1))
            passed = (people.probabilities == 1) & ((people.velocities * behind.conjugate()).real > 0)
            passed &= (np.abs(offsets) < _NEAR) & ((offsets * people.velocities.conj()).real > 0)
            if self._seconds > _MAX_WAIT or (passed.any() and math.dist(pose[:2], self.place) < _THERE):
                self.place, self._seconds, self._progress = None, 0.0, progress
        elif progress > self._progress + _HEADWAY:
            self._seconds, self._progress = 0.0, progress
        elif np.any(np.abs(offsets) < _NEAR) and field.traffic(pose.x, pose.y) > _IN_THE_WAY:
            self._seconds += context.seconds
            if self._seconds > _DEADLOCK:
                self.place, self._seconds = _passing_place(route, progress, field), 0.0


def _passing_place(route: Route, progress: float, field: CostField) -> Point | None:
    back = np.minimum(np.repeat(_BACK, len(_ASIDE)), progress)
    anchors: Floats = route.points(progress - back)
    ahead = (route.points(progress - back + 0.3) - anchors) @ (1, 1j)
    places = anchors @ (1, 1j) + np.tile(_ASIDE, len(_BACK)) * 1j * np.exp(1j * np.angle(ahead))
    places = places.view(float).reshape(-1, 2)
    field.pull_in(anchors, places, _SPARE)
    costs = [
        (metres + _WORTH * field.traffic(x, y), (x, y))
        for metres, (x, y) in zip(back.tolist(), places.tolist(), strict=True)
        if field.distance(x, y) > field.radius
    ]
    return min(costs)[1] if costs else None
