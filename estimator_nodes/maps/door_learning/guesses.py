"""Where a hinge may be: where the line of an edge that comes and goes meets another line, at a wall."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.maps.door_learning.views import Beams, Views
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import distance_to_segments

NARROWEST, WIDEST, THICKNESS = 0.55, 1.3, 0.042  # m, of a leaf
APART = 0.25  # rad between two positions of a leaf
_ANGLES = np.arange(-0.04, 2.2, 0.04)
_HIDDEN = 0.45  # m of a leaf that its frame may hide
_STRETCHES = 6  # of a leaf
_MOST_VIEWS = 50


class Guess(NamedTuple):
    """`side` is 1 if the leaf opens counter-clockwise, and -1 otherwise."""

    hinge: Pose
    side: float
    length: float

    @property
    def middle(self) -> Floats:
        return self.hinge.apply(np.array([self.length / 2, 0.0]))


def guesses(views: Views, grid: OccupancyGrid) -> list[Guess]:
    """Those at which a leaf shows in two positions, the best first."""
    scored = []
    for guess in _crossings(views, grid):
        if not (numbers := views.near(guess.middle, _MOST_VIEWS)):
            continue
        beams = views.beams(numbers, guess.hinge, guess.side)
        if np.count_nonzero(beams.see_through(guess.length)) >= 2:
            angles, shares = find_leaf(beams, guess.length)
            if has_moved(angles[shares > 0.6]):
                scored.append((guess.length * np.sum(shares**3), guess))
    return [guess for _, guess in sorted(scored, reverse=True)]


def has_moved(angles: Floats) -> bool:
    """Each of the two positions must have been seen twice."""
    return len(angles) >= 4 and np.sort(angles)[-2] - np.sort(angles)[1] > APART


def find_leaf(beams: Beams, length: float) -> tuple[Floats, Floats]:
    """For each view the angle at which points lie along most of a leaf, and along which share of it."""
    start, way = beams.lines()
    radius = np.hypot(*(start + way).T)
    near = (radius > 0.1 * length) & (radius < length)
    (x, y), (u, v), radius = (start + way)[near].T, start[near].T, radius[near]
    off = np.outer(y, np.cos(_ANGLES)) - np.outer(x, np.sin(_ANGLES)) + THICKNESS * (x * v < y * u)[:, None]
    along = np.outer(x, np.cos(_ANGLES)) + np.outer(y, np.sin(_ANGLES))
    point, angle = np.nonzero((np.abs(off) < 0.07) & (along > 0))
    stretch = (_STRETCHES * (radius[point] / length - 0.1) / 0.9).astype(int)
    best = np.zeros((len(beams.poses), len(_ANGLES), _STRETCHES))
    np.maximum.at(best, (beams.owner[near][point], angle, stretch), 1 - (off[point, angle] / 0.07) ** 2)
    shares = best.mean(axis=2)
    return _ANGLES[shares.argmax(axis=1)], shares.max(axis=1)


def _crossings(views: Views, grid: OccupancyGrid) -> Iterator[Guess]:
    walls, edges = KDTree(grid.to_map(*np.nonzero(grid.occupied)[::-1])), views.edges()

    def is_mapped(points: Floats, within: float) -> Array:
        return walls.query(points)[0] < within + grid.resolution / 2

    lengths = np.hypot(*(edges[:, 2:] - edges[:, :2]).T)
    units = (edges[:, 2:] - edges[:, :2]) / lengths[:, None]
    normals, yaws = units[:, ::-1] * (-1, 1), np.arctan2(units[:, 1], units[:, 0])
    edges = edges - np.tile(normals, 2) * THICKNESS / 2  # from a leaf's face to its middle
    offsets, tried = np.sum(edges[:, :2] * normals, axis=1), set()
    for k in np.flatnonzero((lengths > NARROWEST - 0.1) & (lengths < WIDEST + 0.1)):
        ends = edges[k].reshape(2, 2)
        if not is_mapped(ends, _HIDDEN).any():
            continue
        if is_mapped(ends.mean(axis=0), 0.1):
            numbers = views.near(ends.mean(axis=0), _MOST_VIEWS)
            if not numbers or views.beams(numbers, Pose(*ends[0], yaws[k])).see_through(lengths[k]).sum() < 2:
                continue
        for end, tip, out in ((*ends, units[k]), (*ends[::-1], -units[k])):
            near = np.flatnonzero(distance_to_segments(end, edges) < _HIDDEN + 0.2)
            others = near[np.abs(normals[near] @ out) > math.sin(APART)]
            backs = (normals[others] @ end - offsets[others]) / (normals[others] @ out)
            closed = np.r_[yaws[near], yaws[near] + math.pi]
            for other, back in zip(others, backs, strict=True):
                crossing, length = end - back * out, lengths[k] + back
                if not (-0.15 < back < _HIDDEN and NARROWEST < length < WIDEST and is_mapped(crossing, 0.15)):
                    continue
                reached = edges[other].reshape(2, 2) - crossing
                second = reached[np.argmax(np.hypot(*reached.T))]
                turns = wrap(np.arctan2(*np.array([tip - crossing, second]).T[::-1])[:, None] - closed)
                turn = np.where(np.abs(turns[0]) > APART, turns[0], turns[1])
                posts = crossing + (length + 0.1) * np.c_[np.cos(closed), np.sin(closed)]
                fits = (np.abs(turn) > APART) & (np.abs(turn) < _ANGLES[-1]) & is_mapped(posts, 0.1)
                for yaw, angle in zip(wrap(closed[fits]).tolist(), turn[fits].tolist(), strict=True):
                    side = math.copysign(1.0, angle)
                    key = (*np.round(crossing / 0.08), round(yaw / 0.12), side, round(length / 0.2))
                    if key not in tried:
                        tried.add(key)
                        shift = Pose(-THICKNESS / 2 * math.tan(abs(angle) / 2), side * THICKNESS / 2)
                        yield Guess(Pose(*crossing.tolist(), yaw) @ shift, side, float(length))
