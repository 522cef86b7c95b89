"""A map as rough as SLAM makes it: hits and misses counted from noisy scans at slightly wrong poses."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.dynamic_grid import Tracer
from estimator_nodes.maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.simulation.places.layout import distances_along, resampled
from estimator_nodes.simulation.world import World

_CELL, _MARGIN = 0.05, 1.0  # m
_BEAMS, _REACH, _HEIGHT, _RANGE_NOISE = 720, 10.0, 0.3, 0.015  # the mapping laser, which sees all round; m
_STRIDE, _MAX_SCANS = 0.3, 450  # m between scans, unless that makes more scans than this
_HEADING_ERROR = math.radians(0.2)
_ERROR_SCALE = 2.0  # m over which the error of the poses stays much the same
_OCCUPIED_SHARE = 0.25  # of the scans that reach a cell, as in gmapping


def slow_noise(rng: np.random.Generator, count: int, columns: int, scale: float) -> Floats:
    """Noise of deviation 1 that is smooth over `scale` rows."""
    noise = gaussian_filter1d(rng.normal(size=(count, columns)), scale, axis=0, mode="wrap")
    return noise / np.sqrt(np.mean(noise**2, axis=0))


def survey_map(walls: Floats, waypoints: Floats, rng: np.random.Generator) -> OccupancyGrid:
    world, ends = World(VectorMap(walls)), walls.reshape(-1, 2)
    corner = ends.min(axis=0) - _MARGIN - rng.uniform(0, _CELL, 2)
    width, height = np.ceil((ends.max(axis=0) + _MARGIN - corner) / _CELL).astype(int)
    grid = OccupancyGrid(np.full((height, width), UNKNOWN, np.int8), _CELL, Pose(*corner.tolist()))
    stride = max(_STRIDE, distances_along(waypoints)[-1] / _MAX_SCANS)
    stations, shift = resampled(waypoints, stride), rng.uniform(0.01, 0.02)
    errors = slow_noise(rng, len(stations), 3, _ERROR_SCALE / stride) * (shift, shift, _HEADING_ERROR)
    tracer, counts = Tracer(grid), np.zeros(2 * grid.cells.size, np.int16)
    for (x, y), (dx, dy, turn) in zip(stations.tolist(), errors.tolist(), strict=True):
        bearings = (np.arange(_BEAMS) + rng.random()) * math.tau / _BEAMS
        ranges = world.ranges(x, y, _HEIGHT, bearings, _REACH, 0.0) + rng.normal(0, _RANGE_NOISE, _BEAMS)
        rays, missed = np.column_stack([np.cos(bearings), np.sin(bearings)]), np.isinf(ranges)
        # With its own direction for a normal, a beam clears cells right up to its end, and frays the walls it grazes.
        rows = np.hstack([rays * np.minimum(ranges, _REACH)[:, None], rays])[np.argsort(missed, kind="stable")]
        counts[tracer.trace(Pose(x + dx, y + dy, turn), rows, (0.0, 0.0), int(missed.sum()))] += 1
    misses, hits = counts.reshape(height, width, 2).transpose(2, 0, 1)
    grid.cells[misses > 0] = FREE
    grid.cells[hits > _OCCUPIED_SHARE * (hits + misses)] = OCCUPIED
    return grid
