"""Builds the filter that the parameters name. A new filter is added here, and to FILTERS in settings.py."""

from __future__ import annotations

from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from estimator_nodes.errors import EstimatorError
from estimator_nodes.localization.auto import Auto
from estimator_nodes.localization.cgr import Cgr
from estimator_nodes.localization.dml import Dml
from estimator_nodes.localization.door_filter import DoorFilter
from estimator_nodes.localization.filter import Filter
from estimator_nodes.localization.health import Judged
from estimator_nodes.localization.matching import GridMatcher, LineMatcher
from estimator_nodes.localization.mcl import Mcl
from estimator_nodes.localization.near_doors import NearDoors
from estimator_nodes.localization.odometry_model import OdometryModel
from estimator_nodes.localization.search import Search
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.doors import swings_of
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.loading import Map
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap


def make_filter(world: Map, surfaces: Surfaces, parameters: LocalizerParameters, executor: Executor | None) -> Filter:
    rng = np.random.default_rng(parameters.random_seed if parameters.random_seed >= 0 else None)
    doors = load_doors(Path(parameters.doors_file).expanduser()) if parameters.doors_file else []
    surfaces.swings = swings_of(doors)
    door_filter = DoorFilter(surfaces.grid, doors, parameters.omnidirectional, parameters.door, rng)
    if parameters.filter == "door":
        if not doors:
            raise EstimatorError("filter door needs a doors file with a door in it. Give --doors, or doors_file.")
        return Judged(door_filter, surfaces)
    if parameters.filter == "mcl":
        return Judged(Mcl(surfaces, parameters.omnidirectional, parameters.mcl, rng), surfaces)
    if parameters.filter == "dml":
        return Judged(Dml(surfaces, parameters.dml), surfaces)
    matcher = LineMatcher(world) if isinstance(world, VectorMap) else GridMatcher(surfaces)
    tracker = Judged(Cgr(matcher, surfaces, OdometryModel(parameters.omnidirectional), parameters.cgr, rng), surfaces)
    if parameters.filter == "cgr":
        return tracker
    auto = Auto(tracker, Search(surfaces, GridMatcher(surfaces), parameters.dml), executor)
    return NearDoors(auto, door_filter) if doors else auto
