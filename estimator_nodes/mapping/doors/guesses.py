"""Where a hinge may be: where the line of an edge that comes and goes meets another line, at a wall."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.mapping.doors.views import Beams, Views
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import distance_to_segments

NARROWEST, WIDEST, THICKNESS = 0.55, 1.3, 0.042  # m, of a leaf
APART = 0.25  # rad between two positions of a leaf
_ANGLES = np.arange(-0.04, 2.2, 0.04)
_HIDDEN = 0.45  # m of a leaf that its frame may hide
SQUARE = 0.15  # rad from a right angle
_BESIDE = np.array([0.2, 0.35, 0.5])  # m from a doorway, at which a whole wall stands
_STRETCHES = 6  # of a leaf
_MAX_VIEWS = 50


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
        if not (numbers := views.near(guess.middle, _MAX_VIEWS)):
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
    walls, edges = KDTree(views.steady(grid.to_map(*np.nonzero(grid.occupied)[::-1]))), views.edges()

    def is_wall(points: Floats, within: float) -> Array:
        return walls.query(points)[0] < within + grid.resolution / 2

    lengths = np.hypot(*(edges[:, 2:] - edges[:, :2]).T)
    units = (edges[:, 2:] - edges[:, :2]) / lengths[:, None]
    normals, yaws = units[:, ::-1] * (-1, 1), np.arctan2(units[:, 1], units[:, 0])
    edges = edges - np.tile(normals, 2) * THICKNESS / 2  # from a leaf's face to its middle
    offsets, middles, tried = np.sum(edges[:, :2] * normals, axis=1), (edges[:, :2] + edges[:, 2:]) / 2, set()
    leaves = (lengths > NARROWEST - 0.1) & (lengths < WIDEST + 0.1) & ~is_wall(middles, 0.08)
    for k, first in np.argwhere(leaves[:, None] & is_wall(edges.reshape(-1, 2, 2), _HIDDEN)):
        end, out = (edges[k, 2:], -units[k]) if first else (edges[k, :2], units[k])
        near = np.flatnonzero(np.abs(middles - end).max(axis=1) < lengths / 2 + _HIDDEN + 0.2)
        near = near[distance_to_segments(end, edges[near]) < _HIDDEN + 0.2]
        others = near[np.abs(normals[near] @ out) > math.sin(APART)]
        beside = np.r_[-_BESIDE, lengths[k] + _BESIDE][:, None] * normals[k]
        if not is_wall(end - 0.1 * out + np.array([beside, -beside]), 0.15).all(axis=1).any():
            others = others[np.abs(units[others] @ out) > SQUARE]  # among boxes, every edge is square to another
        if not len(others):
            continue
        backs = (normals[others] @ end - offsets[others]) / (normals[others] @ out)
        fits = (backs > max(-0.15, NARROWEST - lengths[k])) & (backs < min(_HIDDEN, WIDEST - lengths[k]))
        fits &= is_wall(end - backs[:, None] * out, 0.15)
        closed = wrap(np.r_[yaws[near], yaws[near] + math.pi])
        closed = closed[_distinct(closed / 0.06)]
        for index in _distinct(backs[fits] / 0.06):
            back, other = backs[fits][index], others[fits][index]
            crossing, length = end - back * out, lengths[k] + back
            turns = wrap(np.arctan2(*np.array([out, middles[other] - crossing]).T[::-1])[:, None] - closed)
            turn = np.where(np.abs(turns[0]) > APART, turns[0], turns[1])
            along = np.c_[np.cos(closed), np.sin(closed)]
            framed = is_wall(crossing + (length + 0.1) * along, 0.1) & ~is_wall(crossing + length / 2 * along, 0.0)
            framed &= (np.abs(turn) > APART) & (np.abs(turn) < _ANGLES[-1])
            for yaw, angle in zip(closed[framed].tolist(), turn[framed].tolist(), strict=True):
                side = math.copysign(1.0, angle)
                key = (*np.round(crossing / 0.08), round(yaw / 0.12), side, round(length / 0.2))
                if key not in tried:
                    tried.add(key)
                    shift = Pose(-THICKNESS / 2 * math.tan(abs(angle) / 2), side * THICKNESS / 2)
                    yield Guess(Pose(float(crossing[0]), float(crossing[1]), yaw) @ shift, side, float(length))


def _distinct(values: Floats) -> Array:
    """The index of one for each whole number."""
    return np.unique(np.round(values), return_index=True)[1]
