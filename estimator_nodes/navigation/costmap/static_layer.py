"""What the map and the keep-out mask say about where the robot may be."""

from __future__ import annotations

from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.derive_graph import border_points, free_space
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.legible import legible
from estimator_nodes.navigation.planners.route import Point

_ON_MAP = 0.12  # m from an occupied cell within which a return is the map's
_FORBIDDEN = 99  # a mask's lower values are only preferences in Nav2
_KEPT = 0.75  # share of a map's walls that a later map of the same place still has


class MaskFit(Enum):
    FITS = auto()
    NO_ZONE_ON_MAP = auto()
    OFF_MAP = auto()


def _at(grid: OccupancyGrid, cells: Array, points: Floats, pose: Pose | None = None) -> Array:
    """False beyond the grid."""
    frame = grid.origin.step_to(pose or Pose())
    columns, rows = np.floor(frame.apply(points) / grid.resolution).astype(np.intp).T
    inside = (columns >= 0) & (columns < grid.width) & (rows >= 0) & (rows < grid.height)
    return cells[rows * inside, columns * inside] & inside


class Border:
    """Points along the edge of where the robot may be."""

    def __init__(self, points: Floats) -> None:
        self.points, self._tree = points, cKDTree(points, balanced_tree=False, compact_nodes=False)

    def near(self, place: Point, reach: float) -> Array:
        return np.array(self._tree.query_ball_point(place, reach, return_sorted=False), np.intp)

    def distances(self, points: Floats, most: float = np.inf) -> Floats:
        return np.minimum(self._tree.query(points, distance_upper_bound=most)[0], most)


class StaticLayer:
    """Either may be missing. The mask can have another size, origin and resolution than the map."""

    def __init__(self, grid: OccupancyGrid | None = None, keepout: OccupancyGrid | None = None) -> None:
        grid = None if grid is None else legible(grid)
        self.grid, self.keepout = grid, keepout
        self.zones = Border(np.empty((0, 2)))
        if grid is not None:
            size = 2 * round(_ON_MAP / grid.resolution) + 1
            self._by_wall = ndimage.maximum_filter(grid.occupied, size)
            self._walls = Border(grid.to_map(*np.nonzero(grid.occupied & ndimage.maximum_filter(grid.free, 3))[::-1]))
        if keepout is not None:
            self._forbidden = keepout.cells >= _FORBIDDEN
            rim = self._forbidden & ~ndimage.binary_erosion(self._forbidden)
            # The corners of the cells, and more between them on a coarse mask: a zone holds the whole of each cell.
            steps = np.linspace(-0.5, 0.5, 2 + int(keepout.resolution / 0.08))
            rows, columns = (
                (index[:, None] + offsets.ravel()).ravel()
                for index, offsets in zip(np.nonzero(rim), np.meshgrid(steps, steps), strict=True)
            )
            self.zones = Border(np.unique(keepout.to_map(columns, rows).round(3), axis=0))

    @cached_property
    def mask_fit(self) -> MaskFit:
        grid, mask = self.grid, self.keepout
        if grid is None or mask is None or not len(self.zones.points):
            return MaskFit.FITS
        lattice = np.linspace(0, 1, 40)[:, None], np.linspace(0, 1, 40)

        def spread(one: OccupancyGrid) -> Floats:
            columns, rows = np.broadcast_arrays(lattice[0] * (one.width - 1), lattice[1] * (one.height - 1))
            return one.to_map(columns.ravel(), rows.ravel())

        def holds(one: OccupancyGrid, points: Floats) -> bool:
            return bool(_at(one, np.broadcast_to(True, one.cells.shape), points).any())

        if holds(grid, self.zones.points) or self.is_forbidden(spread(grid)).any():
            return MaskFit.FITS
        return MaskFit.NO_ZONE_ON_MAP if holds(grid, spread(mask)) or holds(mask, spread(grid)) else MaskFit.OFF_MAP

    def is_kept_by(self, later: OccupancyGrid) -> bool:
        """Whether that map shows the same place in the same frame, as a mapper's next one does."""
        if self.grid is None or not len(walls := self._walls.points):
            return False
        walls = walls[:: 1 + len(walls) // 1000]
        solid, steps = later.cells >= 50, later.resolution * np.mgrid[-2:3, -2:3].reshape(2, -1).T
        near = [_at(later, solid, walls + step) for step in steps]
        return bool(np.any(near, axis=0).mean() > _KEPT)

    def is_wall(self, map_from_frame: Pose, points: Floats) -> Array:
        """Whether the map shows something at each of these points."""
        if self.grid is None:
            return np.zeros(len(points), bool)
        return _at(self.grid, self._by_wall, points, map_from_frame)

    def is_forbidden(self, points: Floats) -> Array:
        return np.zeros(len(points), bool) if self.keepout is None else _at(self.keepout, self._forbidden, points)

    def walls_near(self, place: Point, reach: float) -> Floats:
        return np.empty((0, 2)) if self.grid is None else self._walls.points[self._walls.near(place, reach)]

    def to_walls(self, points: Floats, most: float) -> Floats:
        if self.grid is None:
            return np.full(len(points), most)
        return np.where(_at(self.grid, self._occupied, points), 0.0, self._walls.distances(points, most))

    def is_free(self, points: Floats) -> Array:
        assert self.grid is not None
        return _at(self.grid, self._free, points) & ~self.is_forbidden(points)

    def passable(self) -> Array:
        """The map's free cells outside the zones."""
        assert self.grid is not None
        if self.keepout is None:
            return self._free
        cells, (rows, columns) = self._free.copy(), np.nonzero(self._free)
        inside = self.is_forbidden(self.grid.to_map(columns, rows))
        cells[rows[inside], columns[inside]] = False
        columns, rows = np.floor(self.grid.to_cells(self.zones.points)).astype(np.intp).T
        inside = (columns >= 0) & (columns < self.grid.width) & (rows >= 0) & (rows < self.grid.height)
        cells[rows[inside], columns[inside]] = False
        return cells

    @cached_property
    def border(self) -> Border:
        """Of the map's free space."""
        assert self.grid is not None
        return Border(border_points(self.grid, self._free))

    @cached_property
    def is_open_border(self) -> Array:
        """Where the free space ends with no wall, so that no sensor can tell where that is."""
        return ~self.is_wall(Pose(), self.border.points)

    @cached_property
    def _free(self) -> Array:
        assert self.grid is not None
        return free_space(self.grid)

    @cached_property
    def _occupied(self) -> Array:
        assert self.grid is not None
        return self.grid.occupied
