"""Scans with their poses, the straight edges in them, and their beams in a door's frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.spatial import KDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose

NEAR = 2.6  # m from a door, within which a view counts
_SECTORS = 180  # of a scan
_GAP, _BEND, _SHORTEST, _FEWEST = 0.15, 0.045, 0.25, 6  # m between points, m off the line, m, and points of an edge


class View(NamedTuple):
    """`xy` are a scan's points from the sensor, in order. A beam with no return ends far away."""

    map_from_sensor: Pose
    xy: Floats


class Beams(NamedTuple):
    """Of several views. `owner` is each beam's view, and `poses` are the sensors'."""

    xy: Floats
    owner: Array
    poses: Floats

    @staticmethod
    def of(views: Sequence[View], frame: Pose, side: float = 1.0) -> Beams:
        """In a frame on the map, mirrored if `side` is negative."""
        poses = np.array([frame.step_to(view.map_from_sensor) for view in views]) * (1, side, side)
        owner = np.repeat(np.arange(len(views)), [len(view.xy) for view in views])
        return Beams(np.vstack([view.xy for view in views]) * (1, side), owner, poses)

    def only(self, chosen: Array) -> Beams:
        return Beams(self.xy[chosen], self.owner[chosen], self.poses)

    def lines(self) -> tuple[Floats, Floats]:
        """Where each starts, and the vector to its end."""
        c, s = np.cos(self.poses[:, 2])[self.owner], np.sin(self.poses[:, 2])[self.owner]
        x, y = self.xy.T
        return self.poses[self.owner, :2], np.stack([c * x - s * y, s * x + c * y], axis=1)

    def total(self, values: Array) -> Array:
        """The sum for each view."""
        return np.bincount(self.owner, values, len(self.poses))

    def see_through(self, length: float, angle: float = 0.0) -> Array:
        """The views that show the middle of a line from the origin to be empty."""
        start, way = (Pose(yaw=-angle).apply(part) for part in self.lines())
        beyond = start[:, 1] + way[:, 1]
        x = start[:, 0] - way[:, 0] * start[:, 1] / (way[:, 1] + 1e-12)
        crosses = (start[:, 1] * beyond < 0) & (np.minimum(np.abs(beyond), np.abs(start[:, 1])) > 0.2)
        return self.total(crosses & (np.abs(x / length - 0.55) < 0.3)) >= 4


class Views:
    def __init__(self, views: Sequence[View]) -> None:
        self.all, self._places = views, np.reshape([view.map_from_sensor[:2] for view in views], (-1, 2))

    def near(self, point: Floats, most: int) -> list[int]:
        """Evenly spread over the drives."""
        found = np.flatnonzero(np.hypot(*(self._places - point).T) < NEAR)
        return found[np.linspace(0, len(found) - 1, min(most, len(found))).astype(int)].tolist()

    def beams(self, numbers: Sequence[int], frame: Pose, side: float = 1.0) -> Beams:
        return Beams.of([self.all[number] for number in numbers], frame, side)

    def steady(self, places: Floats) -> Floats:
        """The places round which the scans did not see empty space."""
        tree, empty = KDTree(places), np.zeros(len(places))
        for pose, xy in self.all:
            nearest = np.full(_SECTORS, np.inf)
            np.minimum.at(nearest, _sector(xy), np.hypot(*xy.T))
            nearest = minimum_filter1d(np.where(np.isinf(nearest), 0, nearest), 7, mode="wrap")
            near = np.array(tree.query_ball_point(pose[:2], NEAR + 1), int)
            local = pose.inverse().apply(places[near])
            distances = np.hypot(*local.T)
            empty[near] += (distances > 0.9) & (distances + 0.2 < nearest[_sector(local)])
        return places[empty < 3]

    def edges(self) -> Floats:
        """Rows of (x1, y1, x2, y2) on the map, with the sensor on the left. Of those that are alike, one is kept."""
        found = [view.map_from_sensor.apply(edge).ravel() for view in self.all for edge in _straight_runs(view.xy)]
        rows = np.reshape(found, (-1, 4))
        return rows[np.unique(np.round(rows / 0.1), axis=0, return_index=True)[1]]


def _sector(xy: Floats) -> Array:
    return np.floor(np.arctan2(xy[:, 1], xy[:, 0]) * _SECTORS / math.tau).astype(int) % _SECTORS


def _straight_runs(xy: Floats) -> list[Floats]:
    xy = xy[np.hypot(*xy.T) < NEAR + 1].astype(float)
    parts, runs = np.split(xy, 1 + np.flatnonzero(np.hypot(*np.diff(xy, axis=0).T) > _GAP)), []
    while parts:
        if len(part := parts.pop()) < _FEWEST:
            continue
        (x, y), length = part[-1] - part[0], math.dist(part[0], part[-1])
        off = np.abs((part - part[0]) @ (y, -x))
        if off.max() > _BEND * length:
            parts += [part[: off.argmax() + 1], part[off.argmax() :]]
        elif length > _SHORTEST:
            middle = part[1:-1].mean(axis=0)
            along = np.linalg.eigh(np.cov(part[1:-1].T))[1][:, 1]
            ends = middle + np.outer((part[[0, -1]] - middle) @ along, along)
            runs.append(ends if np.linalg.det(ends) > 0 else ends[::-1])
    return runs
