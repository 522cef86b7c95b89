"""Turning a grid into line segments."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Floats
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.surfaces import surface_pieces
from estimator_nodes.maps.vector_map import VectorMap

_GAP = 2.9  # cells between neighbours on one wall
_BAND = 0.9  # cells from a wall's line
_FIRST_FIT = 6  # cells after which a line follows its own cells, and no longer its seed


def vectorize(grid: OccupancyGrid, min_length: float = 0.2) -> VectorMap:
    """Grow straight runs of visible wall cells, each from a seed with a clear direction. Shorter ones are clutter."""
    _, pieces = surface_pieces(grid)
    points = pieces[:, :2]
    tree = cKDTree(points)
    taken = np.zeros(len(points), bool)
    segments = []
    for seed in np.flatnonzero(pieces[:, 2:4].any(axis=1)):
        if taken[seed]:
            continue
        members, frontier = {int(seed)}, [int(seed)]
        centre, normal = points[seed], pieces[seed, 2:4]
        while frontier:
            near = np.array(list(set().union(*tree.query_ball_point(points[frontier], _GAP)) - members), int)
            frontier = near[~taken[near] & (np.abs((points[near] - centre) @ normal) < _BAND)].tolist()
            members.update(frontier)
            if frontier and len(members) >= _FIRST_FIT:
                centre, normal = _fit_line(points[list(members)])
        direction = np.array([normal[1], -normal[0]])
        along = (points[list(members)] - centre) @ direction
        if (np.ptp(along) + 1) * grid.resolution >= min_length:
            taken[list(members)] = True
            segments.append([centre + (along.min() - 0.5) * direction, centre + (along.max() + 0.5) * direction])
    return VectorMap(grid.origin.apply(np.reshape(segments, (-1, 2)) * grid.resolution))


def _fit_line(points: Floats) -> tuple[Floats, Floats]:
    centre = points.mean(axis=0)
    return centre, np.linalg.eigh((points - centre).T @ (points - centre))[1][:, 0]
