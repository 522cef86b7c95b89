"""Goals, and the elevator rides that lead to another floor."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from typing import NamedTuple

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import Graph
from estimator_nodes.navigation.failure import Unreachable

_SAME_GOAL = 0.01  # m or rad
_SHORTEST_RIDE = 5.0  # s
_CABIN = 1.0  # m from its middle


class Goal(NamedTuple):
    pose: Pose
    floor: str
    name: str = ""

    def __str__(self) -> str:
        return self.name or f"({self.pose.x:.2f}, {self.pose.y:.2f})"

    def is_same(self, other: Goal) -> bool:
        step = self.pose.step_to(other.pose)
        return self.floor == other.floor and max(step.distance, abs(step.yaw)) < _SAME_GOAL


class FloorWatch:
    """Floors may look alike, and no sensor feels a ride. After a stay in a cabin, only a person knows the floor.

    `doubted` is then the elevator's name.
    """

    def __init__(self) -> None:
        self.doubted, self._stayed = "", 0.0

    def watch(self, graph: Graph, pose: Pose, idle_seconds: float) -> bool:
        """Returns whether the doubt is new."""
        inside = [
            name
            for name, (hall, cabin) in graph.elevators.items()
            if math.dist(pose[:2], cabin[:2]) < min(_CABIN, math.dist(pose[:2], hall[:2]))
        ]
        self._stayed = (self._stayed + idle_seconds) * bool(inside)
        if is_new := self._stayed > _SHORTEST_RIDE and not self.doubted:
            self.doubted = inside[0]
        return is_new

    def settle(self) -> None:
        self.doubted, self._stayed = "", 0.0


def find_place(floors: dict[str, Graph], here: str, name: str) -> Goal:
    """By `place`, on this floor if it has one of that name, or by `floor/place`."""
    name = name.strip()
    found = [
        Goal(graph.places[place], floor, name)
        for floor, graph in floors.items()
        for place in {name, name.removeprefix(f"{floor}/")} & graph.places.keys()
    ]
    found = [goal for goal in found if goal.floor == here] or found
    if len(found) > 1:
        raise Unreachable(f"{name[:60]!r} is on several floors. Say {' or '.join(f'{g.floor}/{name}' for g in found)}.")
    if not found:
        nearest = difflib.get_close_matches(name[:100], [place for one in floors.values() for place in one.places], 1)
        raise Unreachable(f"no place is named {name[:60]!r}." + (f" Did you mean {nearest[0]}?" if nearest else ""))
    return found[0]


def rides(floors: Mapping[str, Graph], start: str, end: str) -> list[tuple[str, str]]:
    """The fewest rides, each an elevator and the floor to leave it at."""
    ways: dict[str, list[tuple[str, str]]] = {start: []}
    for floor in (queue := [start]):
        for other, graph in floors.items():
            if other not in ways and (shared := sorted(graph.elevators.keys() & floors[floor].elevators.keys())):
                ways[other] = [*ways[floor], (shared[0], other)]
                queue.append(other)
    if end not in ways:
        raise Unreachable(f"no elevator leads from floor {start} to floor {end}. Give it one name on both floors.")
    return ways[end]
