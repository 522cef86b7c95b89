"""Builds the filter that the parameters name. A new filter is added here, and to FILTERS in settings.py."""

from __future__ import annotations

import dataclasses
import logging
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from estimator_nodes.errors import EstimatorError
from estimator_nodes.localization.auto.filter import Auto
from estimator_nodes.localization.auto.relocalization import Relocalization
from estimator_nodes.localization.auto.scan_odometry import ScanOdometry
from estimator_nodes.localization.auto.search import Search
from estimator_nodes.localization.cgr.clutter import Clutter
from estimator_nodes.localization.cgr.filter import Cgr
from estimator_nodes.localization.dml.filter import Dml
from estimator_nodes.localization.door.filter import DoorFilter
from estimator_nodes.localization.door.near_doors import NearDoors
from estimator_nodes.localization.dynamic.filter import Dynamic
from estimator_nodes.localization.dynamic.supervised import Supervised
from estimator_nodes.localization.filter import Filter
from estimator_nodes.localization.mcl.filter import Mcl
from estimator_nodes.localization.models.beam import BeamModel
from estimator_nodes.localization.models.changes import CurrentMap
from estimator_nodes.localization.models.matching import GridMatcher, LineMatcher
from estimator_nodes.localization.models.odometry import OdometryModel
from estimator_nodes.localization.models.verification import Verified
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.localization.unused import unused_values
from estimator_nodes.maps.doors import swings_of
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.dynamic_file import load_dynamic_grid
from estimator_nodes.maps.dynamic_grid import DynamicGrid, Unlearned
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import Map
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.registration.map_target import MapTarget

_log = logging.getLogger(__name__)


def make_filter(
    world: Map, grid: OccupancyGrid, parameters: LocalizerParameters, executor: Executor | None
) -> tuple[Filter, BeamModel]:
    """Also returns the test of a pose against that map."""
    for warning in unused_values(parameters):
        _log.warning("%s", warning)
    rng = np.random.default_rng(parameters.random_seed if parameters.random_seed >= 0 else None)
    model = _dynamic_grid(grid, parameters)
    grid = legible(grid)
    surfaces = model.usual_surfaces() if model else Surfaces(grid)
    doors = load_doors(Path(parameters.doors_file).expanduser()) if parameters.doors_file else []
    surfaces.mark_swings(swings_of(doors))
    omnidirectional, walls = parameters.omnidirectional, world if isinstance(world, VectorMap) else None
    beams = BeamModel(MapTarget(surfaces, None if model else walls))
    odometry = OdometryModel(omnidirectional, parameters.odometry)
    door_filter = DoorFilter(grid, doors, omnidirectional, parameters.door, rng)
    if parameters.filter == "door":
        if not doors:
            raise EstimatorError("filter door needs a doors file with a door in it. Give --doors, or doors_file.")
        return Verified(door_filter, beams), beams
    if parameters.filter == "mcl":
        return Verified(Mcl(surfaces, omnidirectional, parameters.mcl, rng), beams), beams
    if parameters.filter == "dml":
        return Verified(Dml(beams, parameters.dml), beams), beams
    if parameters.filter == "cgr":
        matcher = LineMatcher(walls) if walls else GridMatcher(surfaces)
        cgr = Cgr(matcher, grid, Clutter(beams.rays), odometry, parameters.cgr, rng)
        return Verified(cgr, beams), beams
    relocalization = Relocalization(beams, Search(beams, parameters.dml, executor))
    current = CurrentMap(model or Unlearned(grid))
    chosen: Filter = Auto(beams, ScanOdometry(odometry), relocalization, current, parameters.cgr.update_step)
    if parameters.filter == "dynamic":
        model = model or DynamicGrid.unlearned(grid)
        few = dataclasses.replace(parameters.cgr, particles=parameters.dynamic.particles, alone_when_sure=False)
        chosen = Supervised(chosen, Dynamic(model, OdometryModel(omnidirectional, parameters.odometry), few, rng))
    return NearDoors(chosen, door_filter) if doors else chosen, beams


def _dynamic_grid(grid: OccupancyGrid, parameters: LocalizerParameters) -> DynamicGrid | None:
    if parameters.dynamic_map_file and parameters.filter in ("auto", "dynamic"):
        return load_dynamic_grid(Path(parameters.dynamic_map_file).expanduser(), grid)
    return None
