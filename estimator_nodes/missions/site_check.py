"""What is wrong with a site's files for this robot, found before the robot meets it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.docks import Dock
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.graph import UNNAMED_DOOR, Graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.missions.mission_file import Mission, load_missions
from estimator_nodes.navigation.costmap.static_layer import MaskFit, StaticLayer
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import find_place, rides
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.navigation.planners.queries import plan_route
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.site import SiteFiles, planner_for, prepare_site, read_site

_SAMPLED, _MAX_PROBLEMS = 0.1, 500  # m along an edge
_HUBS = 4  # places that are tried as the one from which the others must be reached


class Problem(NamedTuple):
    text: str
    floor: str = ""
    place: tuple[float, ...] = ()

    def __str__(self) -> str:
        return f"floor {self.floor}: {self.text}" if self.floor else self.text


def check_site(
    parameters: NavigatorParameters, map_file: str = "", doors_file: str = "", missions_file: str = ""
) -> list[Problem]:
    """`map_file` and `doors_file` are the first floor's. A file that cannot be read raises EstimatorError."""
    site, problems = read_site(parameters), list[Problem]()
    floors = site.written or {"": Graph(np.empty((0, 2)), [])}
    for number, (floor, graph) in enumerate(floors.items()):
        map_path, doors_path = (
            Path(given).expanduser() if given and not number else graph.files.get(key)
            for given, key in ((map_file, "map_file"), (doors_file, "doors_file"))
        )
        grid, doors = as_grid(load_map(map_path)) if map_path else None, load_doors(doors_path) if doors_path else None
        problems += [one._replace(floor=floor) for one in _check_floor(site, graph, grid, doors, parameters)]
        try:
            rides(floors, next(iter(floors)), floor)
        except Unreachable as error:
            problems.append(Problem(str(error)))
    if missions_file:
        problems += _check_missions(load_missions(Path(missions_file)), floors, site.docks)
    return problems[:_MAX_PROBLEMS]


def _check_floor(
    site: SiteFiles, graph: Graph, grid: OccupancyGrid | None, doors: list[Door] | None, parameters: NavigatorParameters
) -> Iterator[Problem]:
    back = Pose(-parameters.dock.staging_distance)
    goals = {f"place {name}": pose for name, pose in graph.places.items()}
    goals |= {f"dock {dock.name}": dock.pose @ back for dock in site.docks.values() if dock.floor == graph.floor}
    keepout = site.keepout(graph.floor)
    for what, mask in (("keep-out mask or zone", keepout), ("speed mask", site.speed_masks.get(graph.floor))):
        is_speed = mask is not None and mask is not keepout
        zones = replace(mask, cells=(mask.cells > 0) * np.int8(100)) if mask and is_speed else mask
        if zones and StaticLayer(grid, zones).mask_fit is not MaskFit.FITS:
            yield Problem(f"the {what} lies off the map. Check its origin and resolution.")
    for door in doors or () if grid else ():
        if grid and not np.all(
            ((cell := grid.to_cells(np.array(door.hinge[:2]))) >= 0) & (cell < (grid.width, grid.height))
        ):
            yield Problem(f"door {door.name} lies off the map.", place=door.hinge[:2])
    if not (graph.edges or (grid and goals)):
        return
    try:
        floors, static = prepare_site(grid, keepout, {graph.floor: graph}, parameters)
    except EstimatorError as error:
        yield Problem(f"the map cannot be driven on: {error}")
        return
    planner = planner_for(floors[graph.floor], static, parameters)
    yield from _check_goals(planner, goals)
    yield from _check_edges(graph, planner, doors)


def _check_goals(planner: GraphPlanner, goals: Mapping[str, Pose]) -> Iterator[Problem]:
    usable, static = {}, planner.static
    for name, pose in goals.items():
        try:
            plan_route(planner, None, pose[:2])
            if static.grid and not static.is_free(np.array([pose[:2]]))[0]:
                raise Unreachable(f"the goal at ({pose.x:.2f}, {pose.y:.2f}) is not in the map's free space.")
            usable[name] = pose[:2]
        except Unreachable as error:
            off_map = f"the goal at ({pose.x:.2f}, {pose.y:.2f}) is off the map."
            text = off_map if error.failure is Failure.GOAL_OFF_MAP else str(error)
            yield Problem(text.replace("the goal", name, 1), place=pose[:2])
    cut_off = {
        hub: [name for name in usable if not _joins(planner, usable[hub], usable[name])] for hub in list(usable)[:1]
    }
    for hub in [name for names in cut_off.values() if 2 * len(names) > len(usable) for name in names][:_HUBS]:
        cut_off[hub] = [name for name in usable if not _joins(planner, usable[hub], usable[name])]
    for hub in sorted(cut_off, key=lambda hub: len(cut_off[hub]))[:1]:
        for name in cut_off[hub]:
            cause = f"Check for passages under {planner.base.min_width:.2f} m, gaps, one-way edges and keep-out zones."
            yield Problem(
                f"{name} is out of reach: no route leads there from {hub}, or back. {cause}", place=usable[name]
            )


def _joins(planner: GraphPlanner, first: tuple[float, float], second: tuple[float, float]) -> bool:
    with suppress(Unreachable):
        return bool(plan_route(planner, first, second) and plan_route(planner, second, first))
    return False


def _check_edges(graph: Graph, planner: GraphPlanner, doors: Sequence[Door] | None) -> Iterator[Problem]:
    need, static = planner.base.min_width, planner.static
    for edge, (x0, y0, x1, y1) in zip(graph.edges, graph.segments.tolist(), strict=True):
        name, middle = f"the edge from ({x0:.1f}, {y0:.1f}) to ({x1:.1f}, {y1:.1f})", ((x0 + x1) / 2, (y0 + y1) / 2)
        if edge.door not in ("", UNNAMED_DOOR) and doors is not None and edge.door not in {door.name for door in doors}:
            yield Problem(f"{name} has the door {edge.door}, which the doors file lacks.", place=middle)
        if edge.width < need - 1e-9:
            yield Problem(f"{name} is {edge.width:.2f} m wide, and this robot needs {need:.2f} m.", place=middle)
        elif static.grid and not (edge.door or edge.elevator):
            length, play = np.hypot(x1 - x0, y1 - y0), edge.width / 2 - planner.base.shape.half_width
            line = np.linspace((x0, y0), (x1, y1), 2 + int(length / _SAMPLED))
            across = np.linspace(-play, play, 3 + 2 * int(play / 0.05))[:, None] * (y0 - y1, x1 - x0) / length
            room = static.to_walls((line[:, None] + across).reshape(-1, 2), need).reshape(len(line), -1).max(axis=1)
            if (width := 2 * room.min()) < need - static.grid.resolution:
                x, y = line[room.argmin()].tolist()
                text = f"{name} has {width:.2f} m of room at ({x:.1f}, {y:.1f}), and this robot needs {need:.2f} m."
                yield Problem(text, place=(x, y))


def _check_missions(
    missions: Mapping[str, Mission], floors: dict[str, Graph], docks: Mapping[str, Dock]
) -> Iterator[Problem]:
    for mission in missions.values():
        floor = next(iter(floors))
        for step in dict.fromkeys(mission.steps):
            try:
                floor = find_place(floors, floor, step.text).floor if step.kind == "go" else floor
            except Unreachable as error:
                yield Problem(f"mission {mission.name}: {error}")
            if step.kind == "dock" and (step.text not in docks if step.text else not docks):
                yield Problem(
                    f"mission {mission.name}: there is no dock {step.text}".strip() + ". Check dock_database."
                )
