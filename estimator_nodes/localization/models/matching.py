"""Observation models with analytic gradients: the CoBot paper's equation 1, made robust, on either kind of map."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import lru_cache, partial

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.localization.models import _matching_kernel
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.points import Points

# The columns of the terms that a matcher returns.
LOG_LIKELIHOOD, GRADIENT, INFORMATION, RESIDUALS = 0, slice(1, 4), slice(4, 10), slice(10, 13)
TERMS = 13

_INDEPENDENT_POINTS = 25  # the most that a scan counts for, since neighbouring points err together
_MAX_WEIGHT = 0.35  # of one point
SHORT, _BEYOND = 3.0, 4.0  # nats; a point before its wall may be a person, so it costs less than one behind
_NORMAL_GATE = math.cos(math.radians(35))
_BEARING_SIGMA = 0.003  # rad
_CALIBRATION_RATE = 0.02  # for each update
_SCATTER_RANGE = (0.25, 2.0)  # as factors of the stated variance


class Matcher(ABC):
    """Scores points against a map, and learns how widely they scatter around its walls."""

    roughness = 0.0  # the share of a bare wall's information that seems to lie along it

    def __init__(self, map_sigma: float, max_depth: float) -> None:
        self.beyond = _BEYOND
        self._map_sigma = map_sigma
        self._max_depth = max_depth
        self._depth = 0.0
        self._scatter = 1.0

    @abstractmethod
    def match(self, poses: Floats, blur: Floats, points: Points) -> Floats:
        """A row of terms for each pose. `blur` adds a variance of position and of heading to each pose's points."""

    def calibrate(self, terms: Floats, points: Points) -> None:
        """Learn from the terms at a well-known pose."""
        count, offset, square = terms[RESIDUALS].tolist()
        variance = self._model(points)[0]
        if count * variance < max(10, 0.4 * len(points.rows)):  # too few points fit to be sure of the pose
            return
        self._depth = min(max(self._depth + _CALIBRATION_RATE * offset / count, -self._max_depth), self._max_depth)
        ratio = 2 * square / count / variance  # the robust weights halve a Gaussian's variance
        self._scatter = min(
            max(self._scatter * (1 + _CALIBRATION_RATE * (ratio - 1)), _SCATTER_RANGE[0]), _SCATTER_RANGE[1]
        )

    def _model(self, points: Points) -> tuple[float, ...]:
        """The fields of the kernel's Model."""
        sigma2 = self._scatter * (points.sigma**2 + self._map_sigma**2)
        bearing2 = _BEARING_SIGMA**2 + (points.cone / 4) ** 2
        weight = min(_MAX_WEIGHT, _INDEPENDENT_POINTS / (len(points.rows) or 1))
        return sigma2, bearing2, weight, SHORT, self.beyond, _NORMAL_GATE, self._depth


class GridMatcher(Matcher):
    """Distances to the nearest piece of surface.

    Where in its cell a wall lies depends on how the map was made, so that depth is learned too.
    """

    roughness = 0.06

    def __init__(self, surfaces: Surfaces) -> None:
        super().__init__(map_sigma=surfaces.grid.resolution / 2, max_depth=surfaces.grid.resolution)
        self._surfaces = surfaces

    def match(self, poses: Floats, blur: Floats, points: Points) -> Floats:
        out = np.zeros((len(poses), TERMS))
        nearest, pieces = self._surfaces.nearest, self._surfaces.pieces
        _matching_kernel.match_grid(
            poses, blur, points.rows, points.origin, self._model(points), nearest, pieces, self._surfaces.frame, out
        )
        return out


class LineMatcher(Matcher):
    """Perpendicular distances to the scene lines that the analytic ray cast finds.

    Poses whose sensors lie in one small square share a ray cast, which is also kept for the next scans.
    """

    _SQUARE = 0.1  # m
    _KEPT_SCENES = 4096
    _MARGIN, _MIN_REACH = 1.0, 6.0  # m that a ray cast reaches beyond the furthest point, and at least

    def __init__(self, walls: VectorMap) -> None:
        super().__init__(map_sigma=0.01, max_depth=0.0)
        self._walls = walls
        self._scene = lru_cache(self._KEPT_SCENES)(self._cast)

    def match(self, poses: Floats, blur: Floats, points: Points) -> Floats:
        out = np.zeros((len(poses), TERMS))
        reach, needed = self._MIN_REACH, _matching_kernel.furthest(points.rows, points.origin) + self._MARGIN
        while reach < needed:
            reach *= 2
        scene_at, model = partial(self._scene, reach), self._model(points)
        _matching_kernel.match_lines(poses, blur, points.rows, points.origin, model, self._SQUARE, scene_at, out)
        return out

    def _cast(self, reach: float, x: float, y: float) -> Array:
        return _matching_kernel.scene_lines(self._walls.segments, *self._walls.visible_from(x, y, reach), (x, y))
