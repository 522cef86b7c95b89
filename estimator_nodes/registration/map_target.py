"""The map as a target for the matcher."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.surfaces import Surfaces, wall_normals
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.registration._field_kernel import FieldTarget
from estimator_nodes.registration._matcher_kernel import Match

_VECTOR_SIGMA = 0.01  # m; the error of a vector map. A grid's is half a cell
_THICKEST = 0.3  # m; two lines as close as this are the faces of one wall
_MEMORY = 300.0  # measurements over which the walls' depth is averaged


class MapTarget(FieldTarget):
    """Where in its cell a wall lies depends on how the map was made, so that depth is learned.

    `walls` is the vector map that the surfaces were drawn from, if they were.
    """

    def __init__(self, surfaces: Surfaces, walls: VectorMap | None = None) -> None:
        grid, pieces = surfaces.grid, surfaces.pieces.copy()
        if walls:
            pieces[:] = _on_lines(surfaces, walls)
        else:
            normals = wall_normals(surfaces)
            ragged = normals.any(axis=1) & (np.abs(np.sum(normals * pieces[:, 2:4], axis=1)) < 0.97)
            pieces[ragged, 2:4], pieces[ragged, 4] = normals[ragged], 0
        super().__init__(grid.cells, surfaces.nearest, pieces, surfaces.movable.view(np.uint8), surfaces.frame)
        self.surfaces, self._averaged = surfaces, 0.0
        self.sigma, self._max_depth = (_VECTOR_SIGMA, 0.0) if walls else (grid.resolution / 2, grid.resolution)

    def learn(self, found: Match, novelty: float) -> None:
        """From a match at a pose that is known to be right, of which this share is new."""
        self._averaged = min(self._averaged + novelty * found.inliers, _MEMORY)
        self.set_depth(self.depth + novelty * found.offset / (self._averaged + 10))

    def set_depth(self, depth: float) -> None:
        self.depth: float = min(max(depth, -self._max_depth), self._max_depth)


def _on_lines(surfaces: Surfaces, walls: VectorMap) -> Array:
    """The pieces, put exactly on the lines that they were drawn from. Of lines close together, the outer one shows."""
    from scipy.spatial import cKDTree  # 12 MB that a node on a grid is spared

    grid, places = surfaces.grid, surfaces.places()
    samples, owners = walls.sample(grid.resolution / 2)
    tree, along = cKDTree(samples), walls.segments[:, 2:] - walls.segments[:, :2]
    all_normals = along[:, ::-1] * (-1, 1) / np.maximum(np.hypot(*along.T), 1e-12)[:, None]
    lines = owners[tree.query(places)[1]]
    normals = all_normals[lines]

    def is_open(side: int) -> Array:
        ends = places + side * np.arange(2 * grid.resolution, _THICKEST, grid.resolution / 2)[:, None, None] * normals
        columns, rows = np.clip(grid.to_cells(ends), 0, (grid.width - 1, grid.height - 1)).astype(int).T
        return (grid.cells[rows, columns] == 0).all(axis=1).astype(int)

    sides = is_open(1) - is_open(-1)
    outer = owners[tree.query(places + 2 * grid.resolution * sides[:, None] * normals)[1]]
    lines = np.where(np.abs(np.sum(all_normals[outer] * normals, axis=1)) > 0.999, outer, lines)
    centres = places - normals * np.sum((places - walls.segments[lines, :2]) * normals, axis=1)[:, None]
    return np.column_stack([grid.to_cells(centres), Pose(yaw=-grid.origin.yaw).apply(normals), sides])
