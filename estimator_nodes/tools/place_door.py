"""Fitting a door model's hinge pose from a short recording."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.filter import DoorFilter, DoorParameters
from estimator_nodes.localization.door.rays import MAX_PRECISE
from estimator_nodes.localization.filter import STILL, Estimate, State
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.models.particles import summarize
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import add_door, check_name, load_doors_and_models
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.points import Points, SensorFault
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.run_log import EvenSample

_ROUGH = np.diag([0.15, 0.15, 0.08]) ** 2  # of the position that the user gives
_CLOSE = np.diag([0.03, 0.03, 0.02]) ** 2
_FURTHEST = 0.45  # m from it
_NEAR, _IN_VIEW = 2.5, 40  # m from the door, and points around it
_AGREE = (0.04, 0.03)  # m and rad within which two scans' fits agree
_MIN_VIEWS, _MIN_HITS, _MIN_EXPLAINED = 5, 25, 0.75
_NO_GRID = OccupancyGrid(np.zeros((1, 1), np.int8), 1.0)


class _View(NamedTuple):
    map_from_base: Pose
    points: Points


def place_door(
    bag_path: Path,
    map_path: Path,
    doors_path: Path,
    name: str,
    model: str | None,
    near: Pose,
    mirrored: bool,
    parameters: LocalizerParameters,
) -> dict[str, Any]:
    """Add a door to the file, where the scans of a recording agree that it is."""
    doors, models = load_doors_and_models(doors_path)
    check_name(f"{doors_path}: --name", name, [door.name for door in doors])
    model = model or (next(iter(models)) if len(models) == 1 else "")
    if model not in models:
        raise EstimatorError(f"{doors_path}: choose a model with --model: {', '.join(models)}.")
    if not near.is_finite or abs(near.yaw) > math.tau:
        raise EstimatorError("--near takes the hinge's rough X Y YAW, in metres and radians.")
    rough = Door(name, models[model], near, mirrored)
    views = _views(bag_path, map_path, rough, parameters)
    if len(views) < _MIN_VIEWS:
        raise EstimatorError(
            f"{bag_path}: only {len(views)} scans show the door from within {_NEAR} m while the robot is tracking. "
            "Drive up to the door and face it, and check --near and --initial-pose."
        )
    hinge, agreeing, spread = fit_hinge(rough, views)
    if agreeing < max(_MIN_VIEWS, len(views) / 3) or (near.inverse() @ hinge).distance > _FURTHEST:
        raise EstimatorError(
            f"{bag_path}: the scans do not agree on a place for model {model} there. Check the model, "
            "--mirrored, and that --near is within 30 cm."
        )
    add_door(doors_path, name, model, hinge, mirrored)
    return {
        "name": name,
        "hinge": [round(value, 4) for value in hinge],
        "scans": agreeing,
        "spread_m": round(spread, 4),
    }


def fit_hinge(rough: Door, views: Sequence[tuple[Pose, Points]]) -> tuple[Pose, int, float]:
    """Returns the hinge, how many scans agree on it, and their spread.

    A wide search from one scan can end at a wrong peak. So all scans search, and then start anew from the best result.
    """
    rng = np.random.default_rng(0)
    _, best, _ = max(_fit_one(rough, view, _ROUGH, rng) for view in views)
    again = [_fit_one(dataclasses.replace(rough, hinge=best), view, _CLOSE, rng) for view in views]
    fits = [hinge for hits, hinge, points in again if hits >= max(_MIN_HITS, _MIN_EXPLAINED * points)]
    if not fits:
        return rough.hinge, 0, math.nan
    offsets = np.array([[a.inverse() @ b for b in fits] for a in fits])
    agree = (np.hypot(offsets[..., 0], offsets[..., 1]) < _AGREE[0]) & (np.abs(offsets[..., 2]) < _AGREE[1])
    chosen = np.array(fits)[agree[agree.sum(axis=1).argmax()]]
    estimate = summarize(chosen, np.full(len(chosen), 1 / len(chosen)))
    return estimate.pose, len(chosen), math.sqrt(estimate.covariance[:2, :2].trace())


def _fit_one(
    door: Door, view: tuple[Pose, Points], covariance: Floats, rng: np.random.Generator
) -> tuple[float, Pose, int]:
    """Localize one scan against the door alone. Returns its hits, the hinge, and its points at the door."""
    map_from_base, points = view
    fitter = DoorFilter(_NO_GRID, [door], False, DoorParameters(reach=2 * _NEAR, particles=60), rng)
    fitter.reset(Estimate(map_from_base, covariance))
    for _ in range(2):
        beside_door = fitter.update(STILL, points).pose
    inside = int(np.count_nonzero(door.region_holds(beside_door.apply(points.xy))))
    return fitter.hits, map_from_base @ beside_door.inverse() @ door.hinge, min(inside, MAX_PRECISE)


def _views(bag_path: Path, map_path: Path, door: Door, parameters: LocalizerParameters) -> list[_View]:
    views: EvenSample[_View] = EvenSample(40)
    localizer = Localizer.from_file(map_path, parameters)
    x, y, radius = door.swing()
    localizer.surfaces.mark_swings(np.array([(x, y, radius)]))
    with Bag(bag_path) as bag:
        for placed in filter(None, Recording(bag, parameters).play()):
            result = localizer.observe(placed)
            if result and result.state is State.TRACKING and math.dist(result.map_from_base[:2], (x, y)) < _NEAR:
                try:
                    view = (result.map_from_base, localizer.last_points())
                except SensorFault:
                    continue
                if np.count_nonzero(np.hypot(*(view[0].apply(view[1].xy) - (x, y)).T) < 1.5 * radius) >= _IN_VIEW:
                    views.offer(partial(_View, *view))
    return views.items
