"""Builds the filter that the parameters name. A new filter is added here, and to FILTERS in settings.py."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from estimator_nodes.localization.auto import Auto
from estimator_nodes.localization.cgr import Cgr
from estimator_nodes.localization.dml import Dml
from estimator_nodes.localization.filter import Filter
from estimator_nodes.localization.health import Judged
from estimator_nodes.localization.matching import GridMatcher, LineMatcher
from estimator_nodes.localization.mcl import Mcl
from estimator_nodes.localization.odometry_model import OdometryModel
from estimator_nodes.localization.search import Search
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.loading import Map
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap


def make_filter(world: Map, surfaces: Surfaces, parameters: LocalizerParameters, executor: Executor | None) -> Filter:
    rng = np.random.default_rng(parameters.random_seed if parameters.random_seed >= 0 else None)
    if parameters.filter == "mcl":
        return Judged(Mcl(surfaces, parameters.omnidirectional, parameters.mcl, rng), surfaces)
    if parameters.filter == "dml":
        return Judged(Dml(surfaces, parameters.dml), surfaces)
    matcher = LineMatcher(world) if isinstance(world, VectorMap) else GridMatcher(surfaces)
    tracker = Judged(Cgr(matcher, surfaces, OdometryModel(parameters.omnidirectional), parameters.cgr, rng), surfaces)
    if parameters.filter == "cgr":
        return tracker
    return Auto(tracker, Search(surfaces, GridMatcher(surfaces), parameters.dml), executor)
