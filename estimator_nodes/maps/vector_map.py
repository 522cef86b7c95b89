"""The vector map: walls as line segments, with a spatial index."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps import _visibility_kernel
from estimator_nodes.maps.grid import OCCUPIED, OccupancyGrid, UnusableMap, check_size

MAX_SEGMENTS = 1_000_000
_MAX_LENGTH = 1e6  # m, of all segments together
_INDEX_SPACING = 1.0  # m between the points of a segment that the index holds
_TILE = 4.0  # m; viewpoints in one tile share a look into the index


class VectorMap:
    """`segments` has a row (x1, y1, x2, y2) for each wall, in metres. Those of no length are dropped."""

    def __init__(self, segments: Floats) -> None:
        from scipy.spatial import cKDTree  # 12 MB that a node on a grid is spared

        segments = np.asarray(segments, dtype=float).reshape(-1, 4)
        if len(segments) > MAX_SEGMENTS or not np.all(np.abs(segments) < 1e8):
            raise EstimatorError(f"a vector map takes at most {MAX_SEGMENTS:,} segments, with finite coordinates.")
        lengths = np.hypot(*(segments[:, 2:] - segments[:, :2]).T)
        if lengths.sum() > _MAX_LENGTH:
            raise EstimatorError(
                f"the walls are {lengths.sum() / 1000:.3g} km long in all. Give coordinates in metres."
            )
        self.segments = np.ascontiguousarray(segments[lengths > 0])
        self._lengths = lengths[lengths > 0]
        points, self._owners = self.sample(_INDEX_SPACING)
        self._index = cKDTree(points)
        self._near_tile = lru_cache(64)(self.near)

    def near(self, x: float, y: float, radius: float) -> Array:
        """Indices of the segments that come within the radius, nearest first."""
        found = np.unique(self._owners[self._index.query_ball_point((x, y), radius + _INDEX_SPACING / 2)])
        distances = distance_to_segments(np.array([x, y]), self.segments[found])
        order = np.argsort(distances, kind="stable")
        return found[order[distances[order] <= radius]]

    def visible_from(self, x: float, y: float, radius: float) -> tuple[Floats, Array]:
        """The analytic ray cast: which segment is seen in each direction, among those within the radius.

        Returns the rising bearings at which sectors start, from -pi, and each sector's segment, or -1.
        """
        nearby = self._near_tile(_TILE * (x // _TILE + 0.5), _TILE * (y // _TILE + 0.5), radius + 0.71 * _TILE)
        return _visibility_kernel.scene(self.segments, nearby, x, y, radius)

    def cast_rays(self, x: float, y: float, bearings: Floats, radius: float) -> Floats:
        """The range along each bearing, or infinity where nothing lies within the radius."""
        starts, seen = self.visible_from(x, y, radius)
        hit = seen[np.searchsorted(starts, (bearings + np.pi) % (2 * np.pi) - np.pi, side="right") - 1]
        x1, y1, x2, y2 = (self.segments[hit[hit >= 0]] - (x, y, x, y)).T
        ranges = np.full(len(bearings), np.inf)
        with np.errstate(all="ignore"):
            ranges[hit >= 0] = (x1 * y2 - y1 * x2) / (
                np.cos(bearings[hit >= 0]) * (y2 - y1) - np.sin(bearings[hit >= 0]) * (x2 - x1)
            )
        return np.where(ranges <= radius, ranges, np.inf)

    def rasterize(self, resolution: float = 0.05, margin: float = 0.5) -> OccupancyGrid:
        """The walls on a grid. A vector map does not say what is outside, so all other cells are free."""
        if not len(self.segments):
            raise UnusableMap("the vector map has no segments.")
        ends = self.segments.reshape(-1, 2)
        # Walls are often drawn at round coordinates. Those fall on cell centres, not on borders.
        corner = (np.floor((ends.min(axis=0) - margin) / resolution) - 0.5) * resolution
        width, height = np.ceil((ends.max(axis=0) + margin - corner) / resolution)
        check_size(width, height)
        cells = np.zeros((int(height), int(width)), np.int8)
        columns, rows = ((self.sample(resolution / 2)[0] - corner) / resolution).astype(int).T
        cells[rows, columns] = OCCUPIED
        return OccupancyGrid(cells, resolution, Pose(float(corner[0]), float(corner[1]), 0.0))

    def sample(self, spacing: float) -> tuple[Floats, Array]:
        """Points along every segment, ends included, and the segment of each."""
        counts = np.ceil(self._lengths / spacing).astype(int) + 1
        owners = np.repeat(np.arange(len(counts)), counts)
        fractions = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]) / (counts[owners] - 1)
        starts, ends = self.segments[owners, :2], self.segments[owners, 2:]
        return starts + fractions[:, None] * (ends - starts), owners


def distance_to_segments(points: Floats, segments: Floats) -> Floats:
    """Distances from points (..., 2) to segments (..., 4), broadcast against each other."""
    along, offset = segments[..., 2:] - segments[..., :2], points - segments[..., :2]
    fraction = np.clip((offset * along).sum(axis=-1) / np.maximum((along * along).sum(axis=-1), 1e-300), 0, 1)
    return np.linalg.norm(offset - fraction[..., None] * along, axis=-1)
