"""From views to doors. A fit counts only if a thin leaf was seen to turn in an opening whose sides stood still."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.mapping.doors.fit import GAP, JAMB, LENGTH, PULL, PUSH, DoorFit
from estimator_nodes.mapping.doors.guesses import (
    APART,
    NARROWEST,
    SQUARE,
    WIDEST,
    Guess,
    find_leaf,
    guesses,
    has_moved,
)
from estimator_nodes.mapping.doors.views import View, Views
from estimator_nodes.maps.doors import Door, DoorModel
from estimator_nodes.maps.grid import OccupancyGrid

_MAX_VIEWS, _TRIES = 100, 2  # for one fit, and fits at one place
_ON = 0.04  # m from a surface
_MAX_THROUGH = 0.06  # share of the beams at a surface
_STAND_OFF = 0.055  # m from a leaf to a usual lever's axis


class Learned(NamedTuple):
    """`sightings` gives, by the number of each view that shows the leaf, `hinge_from_sensor` and the leaf's angle."""

    door: Door
    sightings: dict[int, tuple[Pose, float]]


def learn(views: Sequence[View], grid: OccupancyGrid, handle: tuple[float, float]) -> list[Learned]:
    """`handle` is its distance from the leaf's edge, and its height. The doors are numbered along the map's x axis."""
    indexed, found, failed = Views(views), list[tuple[Guess, DoorFit, list[int]]](), list[Guess]()
    for guess in guesses(indexed, grid):
        if any(math.dist(guess.middle, other.middle) < 0.75 * other.length for other, _, _ in found):
            continue
        if sum(_are_alike(guess, other) for other in failed) >= _TRIES:
            continue
        numbers = indexed.near(guess.middle, _MAX_VIEWS)
        fit = DoorFit(guess, indexed.beams(numbers, guess.hinge, guess.side))
        fit.refine()
        if doubt(fit):
            failed.append(guess)
        else:
            found.append((guess, fit, numbers))
    learned: list[Learned] = []
    for guess, fit, numbers in sorted(found, key=lambda one: one[1].hinge):
        shown, poses = np.flatnonzero(_shows_the_leaf(fit)), fit.beams.poses * (1, guess.side, guess.side)
        model = _model(fit, fit.angles[shown].max(), handle)
        door = Door(f"door{len(learned) + 1}", model, fit.hinge, guess.side < 0)
        learned.append(Learned(door, {numbers[k]: (Pose(*poses[k].tolist()), float(fit.angles[k])) for k in shown}))
    return learned


def doubt(fit: DoorFit) -> str:
    """Why this is no door, if it is none."""
    shape, struck, shown = fit.shape, fit.strike(), _shows_the_leaf(fit)
    length, angles = shape[LENGTH], fit.angles[shown]
    if not (NARROWEST < length < WIDEST and 0.028 < shape[PULL] - shape[PUSH] < 0.09 and abs(shape[GAP]) < 0.03):
        return "it has not the size of a door"
    if np.any(fit.boxes[:, 2:] - fit.boxes[:, :2] < 0.002) or shape[JAMB] > 0.2:
        return "its frame has no shape"
    if not has_moved(angles) or np.count_nonzero(fit.beams.see_through(length)) < 2:
        return "it was not seen to open"
    for boxes in ((1, 3), (2, 4)):
        depths = struck.depth[np.isin(struck.box, boxes)]
        if np.sum(np.abs(depths) < _ON) < max(30, np.sum(depths > _ON) / _MAX_THROUGH):
            return "a side of its frame was not seen, or did not stay"
    opened = shown & (fit.angles > APART)
    start, way = fit.beams.lines()
    (x, y), turn = (start + way).T, fit.angles[fit.beams.owner]
    along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    goes_on = fit.beams.total((np.abs(along - length - 0.17) < 0.1) & (np.abs(across + 0.02) < 0.04)) >= 3
    reaches = fit.beams.total((np.abs(along - length) < 0.06) & (np.abs(across + 0.02) < 0.05)) >= 1
    if np.sum((goes_on | ~reaches) & opened) > np.sum(opened) / 2:
        return "the leaf does not end where the frame does"
    behind = (np.abs(along - length) < 0.05) & (np.abs(across - 0.17) < 0.1) & (turn < 1.3)
    if np.sum((fit.beams.total(behind) >= 3) & opened) > np.sum(opened) / 5:
        return "the leaf is thick"
    # A box that was taken from a row of boxes leaves an opening too, and its neighbour's side looks like an open leaf.
    askew, gone = opened & (np.abs(fit.angles - math.pi / 2) > SQUARE), fit.beams.see_through(length, math.pi / 2)
    return "it may be the side of a recess" if max(askew.sum(), gone.sum()) < 2 else ""


def _shows_the_leaf(fit: DoorFit) -> Array:
    struck, beams = fit.strike(), fit.beams
    on = (struck.box == 0) & (np.abs(struck.depth) < _ON)
    hits, through = beams.total(on), beams.total((struck.box == 0) & (struck.depth > _ON))
    share = find_leaf(beams.only(on), fit.shape[LENGTH])[1]
    return (hits >= 10) & (through <= 1 + _MAX_THROUGH * hits) & (share > 0.6) & (fit.angles > -0.05)


def _are_alike(one: Guess, other: Guess) -> bool:
    near = math.dist(one.hinge[:2], other.hinge[:2]) < 0.4 and abs(wrap(one.hinge.yaw - other.hinge.yaw)) < 0.5
    return near and one.side == other.side


def _model(fit: DoorFit, widest: float, handle: tuple[float, float]) -> DoorModel:
    def corners(x0: float, y0: float, x1: float, y1: float) -> Floats:
        return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]])

    boxes, length = fit.boxes, float(fit.shape[LENGTH])
    leaf, *fixed = (corners(*box) for box in boxes)
    region = (boxes[:, 0].min(), boxes[:, 1].min() - 0.2, boxes[:, 2].max(), length + 0.15)
    point = (length - handle[0], fit.shape[PUSH] - _STAND_OFF, handle[1])
    return DoorModel(leaf, tuple(fixed), region, (0.0, max(widest, math.pi / 2) + 0.05), point)
