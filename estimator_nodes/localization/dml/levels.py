"""The map as the Markov filter sees it at each depth of its octree."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.maps import _distance_kernel
from estimator_nodes.maps.surfaces import REACH, Surfaces
from estimator_nodes.perception.points import Points

BRICK = 8  # cells along a side
FAR = round(100 * REACH)  # cm
_OFF_FREE = 0.05  # likelihood of standing in a cell with no free space; sparse maps have such gaps
_SIGMAS = 2.5  # beyond this many a beam costs no more


class Level:
    """Square cells in the grid's own frame, and evenly spaced headings. The tables are made when first needed."""

    def __init__(self, surfaces: Surfaces, cell: float, headings: int) -> None:
        self.surfaces, self.cell, self.headings = surfaces, cell, headings
        self.heading_step = math.tau / headings
        grid = surfaces.grid
        self.bricks = (
            math.ceil(grid.height * grid.resolution / cell / BRICK - 1e-9),
            math.ceil(grid.width * grid.resolution / cell / BRICK - 1e-9),
        )

    @cached_property
    def free(self) -> Array:
        """The cells that overlap free space."""
        free = self.surfaces.grid.free
        for axis, bricks in enumerate(self.bricks):
            starts = (np.arange(BRICK * bricks) * self.cell / self.surfaces.grid.resolution + 1e-9).astype(int)
            inside = starts[starts < free.shape[axis]]
            padding = [(0, len(starts) - len(inside)) if other == axis else (0, 0) for other in (0, 1)]
            free = np.pad(np.logical_or.reduceat(free, inside, axis=axis), padding)
        return np.ascontiguousarray(free)

    @cached_property
    def states(self) -> int:
        return int(np.count_nonzero(self.free)) * self.headings

    @cached_property
    def standing(self) -> Array:
        return np.where(self.free, np.float32(1), np.float32(_OFF_FREE))

    @cached_property
    def field(self) -> Array:
        """Centimetres to the nearest wall, from each cell's centre and from offsets within it. See the kernel."""
        phases = 4 if self.cell > 0.2 else 2 if self.cell > 0.05 else 1
        shape = tuple(BRICK * (bricks + 2) for bricks in self.bricks)
        field = np.full((phases, phases, *shape), FAR, np.uint8)
        scale = self.cell / self.surfaces.grid.resolution
        for phase in np.ndindex(phases, phases):
            top, left = (np.array(phase) / phases + 0.5) * scale - 0.5
            inner = field[phase][BRICK:-BRICK, BRICK:-BRICK]
            _distance_kernel.resample(self.surfaces.centimetres, scale, top, left, inner)
        return field

    @cached_property
    def distance_shares(self) -> Floats:
        """How often each distance occurs on the map: what a beam would meet from a pose drawn at random."""
        counts = np.bincount(self.field[0, 0, BRICK:-BRICK, BRICK:-BRICK][self.free], minlength=FAR + 1)
        return counts / counts.sum()

    def limits(self, points: Points) -> Array:
        """For each beam, the centimetres from a wall at which it counts as a miss. Coarse cells forgive more."""
        per_metre2 = self.heading_step**2 / 12 + (points.cone / 4) ** 2
        variance = points.sigma**2 + (self.surfaces.grid.resolution**2 + self.cell**2 / 3) / 3
        sigma = np.sqrt(variance + per_metre2 * np.sum(points.xy**2, axis=1))
        return np.clip(np.rint(100 * _SIGMAS * sigma), 4, 120).astype(np.int16)


def make_levels(surfaces: Surfaces, coarsest: float, finest: float, headings: int) -> list[Level]:
    """From the coarsest, halving cells and heading steps while they are no finer than `finest`."""
    depth = max(0, math.floor(math.log2(coarsest / finest) + 1e-6))
    return [Level(surfaces, coarsest / 2**k, headings * 2**k) for k in range(depth + 1)]
