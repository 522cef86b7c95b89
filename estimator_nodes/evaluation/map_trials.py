"""Random errands on any map, with unmapped furniture, and people of whom half do not stop."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.evaluation.navigation_trials import random_robot, run_errand
from estimator_nodes.evaluation.robot_settings import RobotSettings
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.maps.grid import UnusableMap
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.site import keepout_of, prepare_site
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.simulation.base import Chassis
from estimator_nodes.simulation.hazards import turn_into_hazards
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.map_world import Floor, walls_of
from estimator_nodes.simulation.walkers import Strider, Walker
from estimator_nodes.simulation.world import Box, Person, World

_SPARE, _SPARE_AT_ENDS = 0.04, 0.15  # m beyond the clearance, along the way and where the robot must turn
_LENGTHS = (8.0, 40.0)  # m of an errand, where the map allows
_FURNITURE, _PAIR = 4, 15.0  # pieces, and m of the way for each two people
_MAX_CELLS = 40_000_000
_ATTEMPTS = 50
_POSE_MARGIN = 0.1  # m that the navigator keeps from the sides of a corridor


class Site:
    """What all trials of one robot on a map share. `passable` and `ends` are of the floor's nodes."""

    def __init__(self, path: Path, parameters: NavigatorParameters) -> None:
        self.grid, base = as_grid(load_map(path)), parameters.base
        if self.grid.cells.size > _MAX_CELLS:
            raise EstimatorError(f"{path}: trials take a map of at most {_MAX_CELLS:,} cells. Use a coarser one.")
        graph = next(iter(load_building(Path(parameters.graph_file)).values())) if parameters.graph_file else None
        mask = parameters.keepout_file or (graph and graph.files.get("keepout_file"))
        try:
            self.grid = legible(self.grid)
            keepout = keepout_of(graph, as_grid(load_map(Path(mask).expanduser())) if mask else None)
            self.floors, self.static = prepare_site(self.grid, keepout, {"": graph} if graph else None, parameters)
            make_localizer(self.grid, None, {})
        except UnusableMap as error:
            raise EstimatorError(f"{path}: {error}") from None
        self.walls, self.floor, self.shape = (
            walls_of(self.grid),
            Floor(self.grid, self.static.passable() if keepout else None),
            base.shape,
        )
        self.fits, self.turns = base.min_width / 2, base.shape.radius + base.clearance + _SPARE_AT_ENDS
        self.passable: Array = self.floor.room >= self.fits + _SPARE - 1e-9
        if graph and graph.edges:
            self.passable &= _in_corridors(self.floor.places, graph, base)
        part = self.floor.largest_part(self.passable)
        self.ends = part[self.floor.room[part] >= self.turns]
        if len(self.ends) < 100:
            where = f" along {parameters.graph_file}" * bool(graph)
            raise EstimatorError(f"{path}: has too little free floor{where} for an errand of this robot.")


site_of = cache(Site)


def _in_corridors(places: Floats, graph: Graph, base: BaseParameters) -> Array:
    """Where the robot's middle may be, by the edges that are wide enough for it."""
    inside, tree = np.zeros(len(places), bool), cKDTree(places)
    for edge in graph.edges:
        if edge.width >= base.min_width:
            ends = graph.vertices[[edge.start, edge.end]]
            play = max(edge.width / 2 - base.shape.radius - _POSE_MARGIN, _POSE_MARGIN)
            near = np.array(tree.query_ball_point(ends.mean(axis=0), math.dist(*ends) / 2 + play), int)
            inside[near] |= distance_to_segments(places[near, None], ends.reshape(1, 4))[:, 0] <= play
    return inside


def make_trial(
    site: Site, rng: np.random.Generator, camera: bool = False, robot: RobotSettings = RobotSettings()
) -> tuple[Loop, Pose, float]:
    """Also returns the length of the shortest way that the map and the furniture leave the robot."""
    floor = site.floor
    for _ in range(_ATTEMPTS):
        first, last = rng.choice(site.ends, 2, replace=False).tolist()
        if math.dist(floor.places[first], floor.places[last]) < _LENGTHS[1]:
            length, way = floor.shortest(site.passable, first, last)
            if _LENGTHS[0] < length < _LENGTHS[1]:
                break
    else:
        way = floor.shortest(site.passable, first, last)[1]
    boxes, room = _furnish(site, way, first, last, rng)
    start, goal = (Pose(x, y, rng.uniform(-math.pi, math.pi)) for x, y in floor.places[[first, last]].tolist())
    world = World(site.walls, boxes, people=[*_people(floor, way, boxes, rng)])
    model = str(rng.choice(["differential", "omnidirectional"]))
    parameters = robot.parameters(robot_model_type=model, use_camera=camera)
    if parameters.use_camera:
        turn_into_hazards(world, start, rng)
    told = start @ Pose(*rng.normal(0, (0.1, 0.1, 0.05)).tolist())
    localizer = make_localizer(
        site.grid, told, {**robot.localizer, "robot_model_type": parameters.base.robot_model_type}
    )
    navigator = Navigator({}, parameters)
    navigator.configure(site.floors, parameters, site.static)
    loop = Loop(random_robot(world, start, parameters, rng), localizer, navigator)
    return loop, goal, floor.shortest(room >= site.fits, first, last)[0]


def map_trial(path: Path, seed: int, number: int, robot: RobotSettings = RobotSettings()) -> dict[str, Any]:
    """Unless the settings say, every fourth robot has a camera, and so has any with no laser."""
    camera = number % 4 == 3 or not robot.navigator.get("use_laser", True)
    site = site_of(path, robot.parameters())
    loop, goal, shortest = make_trial(site, np.random.default_rng([seed, number]), camera, robot)
    loop.robot.base.chassis = Chassis.drawn(np.random.default_rng([seed, number, 1]))
    slowness = max(1.0, BaseParameters().max_speed / loop.navigator.parameters.base.max_speed)
    result = run_errand(loop, goal, 120 + 5 * shortest * slowness, pictured_on=site.grid)
    arrived = result["succeeded"]
    return result | {
        "times_shortest": result["driven_m"] / shortest if arrived else math.nan,
        "speed": result["driven_m"] / result["seconds"] if arrived else math.nan,
    }


def _furnish(site: Site, way: Floats, first: int, last: int, rng: np.random.Generator) -> tuple[list[Box], Floats]:
    """On or beside the shortest way, wherever that leaves some way past nearby. Also returns each node's room."""
    floor, boxes, room = site.floor, list[Box](), site.floor.room
    by_way = np.zeros(len(room), bool)
    for place in way[::10]:
        by_way |= np.abs(floor.places - place).max(axis=1) < 3
    for _ in range(3 * _FURNITURE):
        middle, half = way[rng.integers(len(way))] + rng.uniform(-0.8, 0.8, 2), rng.uniform(0.15, 0.45, 2)
        less = np.minimum(room, np.hypot(*np.maximum(np.abs(floor.places - middle) - half, 0).T))
        clear = min(less[first], less[last]) >= site.turns and floor.room_at(middle[None])[0] > 0
        if clear and math.isfinite(
            floor.shortest(by_way & site.passable & (less >= site.fits + _SPARE - 1e-9), first, last)[0]
        ):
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
