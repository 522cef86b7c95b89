"""Random errands on any map, with a derived graph, unmapped furniture, and people of whom half do not stop."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import UnusableMap
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.navigator import Navigator, derived_floor
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.parameters import with_values
from estimator_nodes.simulation.hazards import turn_into_hazards
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.map_world import Floor, walls_of
from estimator_nodes.simulation.navigation_trials import random_robot, run_errand
from estimator_nodes.simulation.trial import make_localizer
from estimator_nodes.simulation.walkers import Strider, Walker
from estimator_nodes.simulation.world import Box, Person, World

_FITS, _SURELY_FITS, _AT_ENDS = 0.35, 0.39, 0.5  # m from the robot's middle to a wall
_LENGTHS = (8.0, 40.0)  # m of an errand, where the map allows
_FURNITURE, _PAIR = 4, 15.0  # pieces, and m of the way for each two people
_MAX_CELLS = 40_000_000
_ATTEMPTS = 50


class Site:
    """What all trials on a map share."""

    def __init__(self, path: Path) -> None:
        self.grid = as_grid(load_map(path))
        if self.grid.cells.size > _MAX_CELLS:
            raise EstimatorError(f"{path}: trials take a map of at most {_MAX_CELLS:,} cells. Use a coarser one.")
        try:
            self.grid = legible(self.grid)
            self.static = StaticLayer(self.grid)
            self.floors = derived_floor(self.static, NavigatorParameters())
            make_localizer(self.grid, None, {})
        except UnusableMap as error:
            raise EstimatorError(f"{path}: {error}") from None
        self.walls, self.floor = walls_of(self.grid), Floor(self.grid)
        part = self.floor.largest_part(self.floor.room >= _SURELY_FITS)
        self.ends = part[self.floor.room[part] >= _AT_ENDS]
        if len(self.ends) < 100:
            raise EstimatorError(f"{path}: has too little free floor for an errand.")


site_of = cache(Site)


def make_trial(
    site: Site, rng: np.random.Generator, camera: bool = False, values: dict[str, object] | None = None
) -> tuple[Loop, Pose, float]:
    """Also returns the length of the shortest way that the map and the furniture leave the robot."""
    floor = site.floor
    for _ in range(_ATTEMPTS):
        first, last = rng.choice(site.ends, 2, replace=False).tolist()
        if math.dist(floor.places[first], floor.places[last]) < _LENGTHS[1]:
            length, way = floor.shortest(floor.room >= _SURELY_FITS, first, last)
            if _LENGTHS[0] < length < _LENGTHS[1]:
                break
    else:
        way = floor.shortest(floor.room >= _SURELY_FITS, first, last)[1]
    boxes, room = _furnish(floor, way, first, last, rng)
    start, goal = (Pose(x, y, rng.uniform(-math.pi, math.pi)) for x, y in floor.places[[first, last]].tolist())
    world = World(site.walls, boxes, people=[*_people(floor, way, boxes, rng)])
    model = str(rng.choice(["differential", "omnidirectional"]))
    parameters = with_values(NavigatorParameters(), {"robot_model_type": model, "use_camera": camera} | (values or {}))
    model = parameters.base.robot_model_type
    if parameters.use_camera:
        turn_into_hazards(world, start, rng)
    told = start @ Pose(*rng.normal(0, (0.1, 0.1, 0.05)).tolist())
    localizer = make_localizer(site.grid, told, {"robot_model_type": model})
    navigator = Navigator({}, parameters)
    navigator.configure(site.floors, parameters, site.static)
    loop = Loop(random_robot(world, start, parameters, rng), localizer, navigator)
    return loop, goal, floor.shortest(room >= _FITS, first, last)[0]


def map_trial(path: Path, seed: int, number: int, values: dict[str, object] | None = None) -> dict[str, Any]:
    """Every fourth robot has a camera, and so has any with no laser."""
    camera = number % 4 == 3 or not (values or {}).get("use_laser", True)
    loop, goal, shortest = make_trial(site_of(path), np.random.default_rng([seed, number]), camera, values)
    result = run_errand(loop, goal, 120 + 5 * shortest)
    arrived = result["succeeded"]
    return result | {
        "times_shortest": result["driven_m"] / shortest if arrived else math.nan,
        "speed": result["driven_m"] / result["seconds"] if arrived else math.nan,
    }


def _furnish(floor: Floor, way: Floats, first: int, last: int, rng: np.random.Generator) -> tuple[list[Box], Floats]:
    """On or beside the shortest way, wherever that leaves some way past nearby. Also returns each node's room."""
    boxes, room = list[Box](), floor.room
    by_way = np.zeros(len(room), bool)
    for place in way[::10]:
        by_way |= np.abs(floor.places - place).max(axis=1) < 3
    for _ in range(3 * _FURNITURE):
        middle, half = way[rng.integers(len(way))] + rng.uniform(-0.8, 0.8, 2), rng.uniform(0.15, 0.45, 2)
        less = np.minimum(room, np.hypot(*np.maximum(np.abs(floor.places - middle) - half, 0).T))
        clear = min(less[first], less[last]) >= _AT_ENDS and floor.room_at(middle[None])[0] > 0
        if clear and math.isfinite(floor.shortest(by_way & (less >= _SURELY_FITS), first, last)[0]):
            boxes, room = [*boxes, Box(*(middle - half).tolist(), *(middle + half).tolist())], less
        if len(boxes) == _FURNITURE:
            break
    return boxes, room


def _people(floor: Floor, way: Floats, boxes: list[Box], rng: np.random.Generator) -> list[Walker]:
    """Each walks to and fro on a straight line of 3 m or more that meets the way, along it or across."""
    people: list[Walker] = []
    steps = np.arange(0, 6, 0.1)[:, None]
    for _ in range(_ATTEMPTS):
        index = int(rng.integers(len(way)))
        along = way[min(index + 10, len(way) - 1)] - way[max(index - 10, 0)]
        heading = math.atan2(along[1], along[0]) + rng.normal(0, 0.1) if rng.random() < 0.5 else rng.uniform(0, math.pi)
        through, ends = way[index] + rng.uniform(-0.4, 0.4, 2), []
        for sign in (-1, 1):
            line = through + sign * steps * (math.cos(heading), math.sin(heading))
            free: Array = (floor.room_at(line) > 0.35) & (np.hypot(*(line - way[-1]).T) > 0.8)
            for box in boxes:
                free &= np.hypot(*np.maximum(np.maximum(box[:2] - line, line - box[2:4]), 0).T) > 0.3
            ends += [tuple(line[max(int(np.argmin([*free, False])) - 1, 0)].tolist())]
        person = Person(ends[0], ends[1], rng.uniform(0.6, 1.3))
        walker = (Strider if len(people) % 2 else Walker)(person, rng.uniform(0, 60))
        if math.dist(*ends) > 3 and math.dist(person.place(walker.clock), way[0]) > 3:
            people.append(walker)
        if len(people) == 2 * max(1, round(np.hypot(*np.diff(way, axis=0).T).sum() / _PAIR)):
            break
    return people
