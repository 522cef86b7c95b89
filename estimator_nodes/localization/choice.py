"""Builds the filter that the parameters name. A new filter is added here, and to FILTERS in settings.py."""

from __future__ import annotations

import dataclasses
import logging
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from estimator_nodes.errors import EstimatorError
from estimator_nodes.localization.auto._wheels_kernel import Wheels
from estimator_nodes.localization.auto.chart import Chart
from estimator_nodes.localization.auto.filter import Auto
from estimator_nodes.localization.auto.lookout import Lookout
from estimator_nodes.localization.auto.search import Search
from estimator_nodes.localization.auto.track import Track
from estimator_nodes.localization.cgr.filter import Cgr, CgrParameters
from estimator_nodes.localization.dml.filter import Dml
from estimator_nodes.localization.door.filter import DoorFilter
from estimator_nodes.localization.door.near_doors import NearDoors
from estimator_nodes.localization.dynamic.filter import Dynamic
from estimator_nodes.localization.dynamic.supervised import Supervised
from estimator_nodes.localization.filter import Filter
from estimator_nodes.localization.mcl.filter import Mcl
from estimator_nodes.localization.models.changes import CurrentMap
from estimator_nodes.localization.models.health import Judged
from estimator_nodes.localization.models.matching import GridMatcher, LineMatcher
from estimator_nodes.localization.models.odometry import OdometryModel
from estimator_nodes.localization.models.sight import Clutter
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.doors import swings_of
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.dynamic_file import load_dynamic_grid
from estimator_nodes.maps.dynamic_grid import DynamicGrid, Unlearned
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import Map
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap

_log = logging.getLogger(__name__)


def make_filter(
    world: Map, grid: OccupancyGrid, parameters: LocalizerParameters, executor: Executor | None
) -> tuple[Filter, Chart]:
    """Also returns the map as it was prepared for matching."""
    rng = np.random.default_rng(parameters.random_seed if parameters.random_seed >= 0 else None)
    model = _dynamic_grid(grid, parameters)
    grid = legible(grid)
    surfaces = model.usual_surfaces() if model else Surfaces(grid)
    doors = load_doors(Path(parameters.doors_file).expanduser()) if parameters.doors_file else []
    surfaces.swings = swings_of(doors)
    omnidirectional, walls = parameters.omnidirectional, world if isinstance(world, VectorMap) else None
    chart = Chart(surfaces, None if model else walls)
    door_filter = DoorFilter(grid, doors, omnidirectional, parameters.door, rng)
    if parameters.filter == "door":
        if not doors:
            raise EstimatorError("filter door needs a doors file with a door in it. Give --doors, or doors_file.")
        return Judged(door_filter, surfaces), chart
    if parameters.filter == "mcl":
        return Judged(Mcl(surfaces, omnidirectional, parameters.mcl, rng), surfaces), chart
    if parameters.filter == "dml":
        return Judged(Dml(surfaces, parameters.dml), surfaces), chart
    if parameters.filter == "cgr":
        matcher = LineMatcher(walls) if walls else GridMatcher(surfaces)
        cgr = Cgr(matcher, grid, Clutter(surfaces), OdometryModel(omnidirectional), parameters.cgr, rng)
        return Judged(cgr, surfaces), chart
    if parameters.filter == "auto" and parameters.cgr != CgrParameters(update_step=parameters.cgr.update_step):
        _log.warning("of the cgr parameters, the filter auto uses only update_step. The others serve cgr and dynamic.")
    wheels = Wheels(omnidirectional, parameters.odometry.distance_noise, parameters.odometry.turn_noise)
    lookout = Lookout(chart, Search(chart, parameters.dml, executor))
    current = CurrentMap(model or Unlearned(grid))
    chosen: Filter = Auto(chart, Track(wheels), lookout, current, parameters.cgr.update_step)
    if parameters.filter == "dynamic":
        model = model or DynamicGrid.unlearned(grid)
        few = dataclasses.replace(parameters.cgr, particles=parameters.dynamic.particles, alone_when_sure=False)
        chosen = Supervised(chosen, Dynamic(model, OdometryModel(omnidirectional), few, rng))
    return NearDoors(chosen, door_filter) if doors else chosen, chart


def _dynamic_grid(grid: OccupancyGrid, parameters: LocalizerParameters) -> DynamicGrid | None:
    if parameters.dynamic_map_file and parameters.filter in ("auto", "dynamic"):
        return load_dynamic_grid(Path(parameters.dynamic_map_file).expanduser(), grid)
    return None
