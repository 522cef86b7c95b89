"""The dynamic occupancy grid (Tipaldi et al.): a two-state hidden Markov model in each cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps import _dynamics_kernel
from estimator_nodes.maps.grid import FREE, OCCUPIED, OccupancyGrid
from estimator_nodes.maps.surfaces import Surfaces

HIT_IF = (0.03, 0.7)  # chance that an observed cell gives a hit, if it is free and if it is occupied
TIME_STEP = 1.0  # s
DEFAULT_OCCUPANCY = (0.008, 0.99)  # of a cell that is not a wall on the map, and of one that is
_LASTING = 0.95  # stationary occupancy above which a cell never moves
_OFTEN = 0.05  # and above which things often stand there
_PLACEMENT = 0.2  # m by which such things stand elsewhere the next time
_CREST = 0.8  # share of the occupancy nearby, above which a cell is where they stand on average
_DEFAULT_MEMORY = 300.0  # s in which a change fades by a factor of e


@dataclass(frozen=True, eq=False)
class Unlearned:
    """Where nothing was learned, the map's walls last and all cells fade alike. That needs no array of chances."""

    grid: OccupancyGrid
    time_step = TIME_STEP
    fading = np.full((1, 1), 1 / _DEFAULT_MEMORY, np.float32)

    @property
    def stationary(self) -> Array:
        return np.where(self.grid.occupied, np.float32(DEFAULT_OCCUPANCY[1]), np.float32(DEFAULT_OCCUPANCY[0]))


@dataclass(frozen=True, eq=False)
class DynamicGrid:
    """For each cell of `grid`, the chances that it turns occupied and that it turns free in one `time_step`.

    A cell takes at most one observation in a step, so the model does not depend on the sensor's rate.
    """

    grid: OccupancyGrid
    appear: Array
    vanish: Array
    time_step: float = TIME_STEP

    @staticmethod
    def unlearned(grid: OccupancyGrid, time_step: float = TIME_STEP) -> DynamicGrid:
        occupancy, change = Unlearned(grid).stationary, np.float32(-np.expm1(-time_step / _DEFAULT_MEMORY))
        return DynamicGrid(grid, change * occupancy, change * (1 - occupancy), time_step)

    @property
    def stationary(self) -> Array:
        """Equation 6: each cell's occupancy when it has not been seen for long."""
        return self.appear / (self.appear + self.vanish)

    @property
    def fading(self) -> Array:
        """A cell's distance from its stationary occupancy shrinks by exp(-fading) each second: equation 7."""
        return -np.log1p(-(self.appear + self.vanish)) / np.float32(self.time_step)

    @cached_property
    def lasting(self) -> Array:
        return self.stationary > _LASTING

    @cached_property
    def moving(self) -> Array:
        """The cells where things often stand that come and go. Those beside a lasting one only flicker with noise."""
        from scipy import ndimage  # only a learned grid needs it

        return (self.stationary > _OFTEN) & ~ndimage.maximum_filter(self.lasting, 3)

    def surfaces(self, walls: Array) -> Surfaces:
        """Of the map with these walls in place of its own."""
        cells = np.where(self.grid.occupied, np.int8(FREE), self.grid.cells)
        cells[walls] = OCCUPIED
        return Surfaces(OccupancyGrid(cells, self.grid.resolution, self.grid.origin))

    def usual_surfaces(self) -> Surfaces:
        """A reading may end wherever things often stand, and pass all but what lasts."""
        from scipy import ndimage  # only a learned grid needs it

        usual = ndimage.gaussian_filter(self.stationary * self.moving, _PLACEMENT / 2 / self.grid.resolution)
        surfaces = self.surfaces(self.lasting | self.moving & (usual > _CREST * ndimage.maximum_filter(usual, 3)))
        surfaces.movable[surfaces.nearest[(surfaces.centimetres == 0) & ~self.lasting]] = True
        surfaces.pieces[surfaces.movable, 2:] = 0  # as for clutter
        near = ndimage.maximum_filter(self.moving, 2 * round(_PLACEMENT / self.grid.resolution) + 1)
        surfaces.centimetres[near] = np.minimum(surfaces.centimetres[near], 1)
        return surfaces


class Tracer:
    """Turns scans into observations of cells."""

    def __init__(self, grid: OccupancyGrid, quiet: Array | None = None) -> None:
        """In `quiet` cells a miss is no news, and goes unsaid, until there has been a hit."""
        self._grid = grid
        self._marks = np.zeros(grid.cells.shape, np.uint8) if quiet is None else quiet * np.uint8(2)
        self._out = np.empty(grid.cells.size, np.int32)  # untouched pages cost no memory

    def trace(self, map_from_base: Pose, rows: Floats, origin: tuple[float, float], no_return: int = 0) -> Array:
        """Twice the flat index of each observed cell, plus 1 for a hit. Valid until the next call.

        `rows` are points with normals, seen from `origin`. No cell comes twice, and a hit wins over a miss.
        The last `no_return` rows hit nothing.
        """
        pose = self._grid.origin.inverse() @ map_from_base
        returns, cell = len(rows) - no_return, self._grid.resolution
        return self._out[: _dynamics_kernel.trace(pose, rows, origin, returns, cell, self._marks, self._out)]
