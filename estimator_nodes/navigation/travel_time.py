"""How long a drive will take, for the battery's sake. It errs on the long side."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.navigation.floors import Goal, rides
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.navigation.planners.route import Point

_SLOWER = 2.0  # than at top speed
_RIDE, _DOCKING = 180.0, 40.0  # s


class TravelTimes:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._to_goal = navigator, lru_cache(16)(_seconds_to)
        self._planner = lru_cache(8)(GraphPlanner)

    def between(self, start: Goal, end: Goal) -> float:
        """Infinite if there is no way."""
        floors, seconds = self._navigator.floors, 0.0
        try:
            for elevator, floor in rides(floors, start.floor, end.floor):
                seconds += _RIDE + self._on(start.floor, start.pose, floors[start.floor].elevators[elevator][0])
                start = Goal(floors[floor].elevators[elevator][1], floor)
            return seconds + self._on(end.floor, start.pose, end.pose)
        except Unreachable:
            return math.inf

    def nearest_dock(self, start: Goal) -> tuple[float, str]:
        back = Pose(-self._navigator.parameters.dock.staging_distance)
        docks = self._navigator.docks.values()
        times = ((_DOCKING + self.between(start, Goal(dock.pose @ back, dock.floor)), dock.name) for dock in docks)
        return min(times, default=(math.inf, ""))

    def _on(self, floor: str, start: Pose, end: Pose) -> float:
        navigator, given = self._navigator, self._navigator.parameters
        planner = navigator.planner
        if floor != navigator.floor:
            planner = self._planner(navigator.floors[floor], given.base, given.max_off_graph)
        apart = np.hypot(*(planner.graph.vertices - start[:2]).T)
        near = apart < apart.min() + 1.0
        return _SLOWER * float(np.min(apart[near] / given.base.max_speed + self._to_goal(planner, end[:2])[near]))


def _seconds_to(planner: GraphPlanner, goal: Point) -> Floats:
    return planner.policy(goal).seconds[:-1]
