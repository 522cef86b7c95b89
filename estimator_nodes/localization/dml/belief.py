"""A belief over (x, y, heading), as a sparse linear octree with the selective update of Burgard et al.

Only the leaves are stored, all at one depth, in bricks of 8 x 8 cells sorted by key. A brick with no cell above the
threshold is absent, and `residual`, the paper's u, stands for all that is absent. Poses are in the grid's own frame.
"""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.dml import _belief_kernel
from estimator_nodes.localization.dml.levels import BRICK, FAR, Level
from estimator_nodes.parallel import in_parts
from estimator_nodes.perception.points import Points

THRESHOLD = 1e-10  # of the uniform prior
MAX_BEAMS = 48  # their costs must fit 16 bits
WIDEST_BLUR = 1.5  # cells; the Gaussian is cut off at 3
_FULL_COST = 1024  # the kernel's cost of a beam that misses
_PARALLEL_BRICKS = 4000
_ONES = np.ones(BRICK * BRICK, np.float32)
_NO_KEYS, _NO_MASS = np.empty(0, np.longlong), np.empty((0, BRICK, BRICK), np.float32)


def blur_weights(sigma: float, bound: int = 3) -> Floats:
    """A bounded Gaussian on whole cells. Below a cell's width three taps give the variance exactly."""
    if sigma < 0.7:
        return np.array([sigma**2 / 2, 1 - sigma**2, sigma**2 / 2])
    radius = min(bound, math.ceil(2.5 * sigma))
    weights = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return weights / weights.sum()


def _pack(layers: Array, rows: Array, columns: Array) -> Array:
    return layers.astype(np.longlong) << 40 | rows.astype(np.longlong) << 20 | columns


def _unpack(keys: Array) -> tuple[Array, Array, Array]:
    return keys >> 40, (keys >> 20) & 0xFFFFF, keys & 0xFFFFF


class Belief:
    """`turn` is the heading of layer 0. Turning changes only that, and so blurs nothing by rounding."""

    def __init__(self, level: Level, keys: Array = _NO_KEYS, mass: Array = _NO_MASS) -> None:
        self.level, self.keys, self.mass = level, keys, mass
        self.turn = self.residual = 0.0
        self._peaks = mass.max(axis=(1, 2))

    @staticmethod
    def uniform(level: Level) -> Belief:
        belief = Belief(level)
        belief.residual = 1.0
        belief.reactivate()
        return belief

    @staticmethod
    def around(level: Level, pose: Pose, sigmas: Floats) -> Belief:
        """A Gaussian with these deviations of x, y and heading; uniform if it misses the map."""
        sigmas = np.maximum(sigmas, np.array([level.cell, level.cell, level.heading_step]) / 2)
        offsets = [(np.arange(BRICK * level.bricks[1 - axis]) + 0.5) * level.cell - pose[axis] for axis in (0, 1)]
        offsets.append(wrap(np.arange(level.headings, dtype=float) * level.heading_step))
        x, y, turn = (
            np.exp(-((offset / sigma) ** 2) / 2) * (np.abs(offset) < 4 * sigma)
            for offset, sigma in zip(offsets, sigmas, strict=True)
        )
        x, y = x.reshape(-1, BRICK), y.reshape(-1, BRICK)
        kept = np.meshgrid(
            np.flatnonzero(turn), np.flatnonzero(y.any(axis=1)), np.flatnonzero(x.any(axis=1)), indexing="ij"
        )
        layers, rows, columns = (indices.ravel() for indices in kept)
        if not len(layers):
            return Belief.uniform(level)
        mass = turn[layers, None, None] * y[rows, :, None] * x[columns, None, :]
        belief = Belief(level, _pack(layers, rows, columns), (mass / mass.sum()).astype(np.float32))
        belief.turn = pose.yaw
        return belief

    def move(self, step: Pose, sigma: float, sigma_turn: float) -> None:
        """Equation 1: blur across headings, then shift each layer along its own heading and blur it."""
        level = self.level
        stay = np.zeros((level.headings, 2), np.intp), np.ones((level.headings, 2, 1), np.float32)
        self._spread(blur_weights(sigma_turn / level.heading_step, bound=8), *stay)
        headings = self.turn + np.arange(level.headings) * level.heading_step
        c, s = np.cos(headings), np.sin(headings)
        shifts = np.stack([c * step.x - s * step.y, s * step.x + c * step.y], axis=1) / level.cell
        whole, blur = np.floor(shifts), blur_weights(sigma / level.cell)
        fraction = (shifts - whole)[..., None]
        weights = (1 - fraction) * np.append(blur, 0) + fraction * np.append(0, blur)
        self._spread(np.ones(1), whole.astype(np.intp) - len(blur) // 2, weights.astype(np.float32))
        self.turn = wrap(self.turn + step.yaw)

    def observe(self, points: Points, miss: float) -> None:
        """Equations 4 to 6. `miss` is what a beam costs, in nats, if it ends far from all walls."""
        if len(points) > MAX_BEAMS:
            raise ValueError(f"at most {MAX_BEAMS} beams")
        level, limits = self.level, self.level.limits(points)
        likelihoods = np.exp(-np.minimum(miss * (np.arange(4096) + 0.5) * 16 / _FULL_COST, 50)).astype(np.float32)
        arguments = (
            (self.turn, level.heading_step),
            points.xy / level.cell,
            limits,
            level.field,
            level.standing,
            likelihoods,
        )

        def weigh(part: slice) -> float:
            return _belief_kernel.weigh(self.keys[part], self.mass[part], *arguments)

        active = sum(in_parts(weigh, len(self.keys), len(self.keys) >= _PARALLEL_BRICKS))
        self.residual *= self.prior_likelihood(points, miss)
        self._normalize(active)

    def prior_likelihood(self, points: Points, miss: float) -> float:
        """The paper's p~(s): the likelihood from a pose drawn at random, taking the beams as independent."""
        costs = miss * np.minimum(np.arange(FAR + 1) / self.level.limits(points)[:, None], 1) ** 2
        return float(np.prod(np.exp(-costs) @ self.level.distance_shares))

    def scale_near(self, pose: Pose, reach: tuple[float, float], factor: float) -> None:
        """Weigh one hypothesis by outside evidence. Call `normalize` afterwards."""
        heading = (self.turn, self.level.heading_step)
        _belief_kernel.scale_near(self.keys, self.mass, self.level.cell, heading, pose, reach, factor)

    def normalize(self) -> None:
        self._normalize(float(self.mass.reshape(-1, BRICK * BRICK).dot(_ONES).sum(dtype=float)))

    def reactivate(self) -> None:
        """Spread the residual evenly over all free states, beside what is active."""
        level = self.level
        tiles = level.free.reshape(level.bricks[0], BRICK, level.bricks[1], BRICK).swapaxes(1, 2)
        rows, columns = np.nonzero(tiles.any(axis=(2, 3)))
        keys = _pack(np.arange(level.headings)[:, None], rows, columns).ravel()
        layer = tiles[rows, columns] * np.float32(self.residual / level.states)
        self._gather(np.concatenate([keys, self.keys]), np.concatenate([*[layer] * level.headings, self.mass]))
        self.residual = 0.0

    def refine(self, finer: Level) -> None:
        """Split every leaf into its eight children."""
        layers, rows, columns = _unpack(self.keys)
        half = BRICK // 2
        quarters = self.mass.reshape(-1, 2, half, 2, half).swapaxes(2, 3)
        parent, up, right = np.nonzero(quarters.any(axis=(3, 4)))
        rows, columns = 2 * rows[parent] + up, 2 * columns[parent] + right
        inside = (rows < finer.bricks[0]) & (columns < finer.bricks[1])
        children = (quarters[parent, up, right][inside] / 8).repeat(2, axis=1).repeat(2, axis=2)
        keys = [_pack(2 * layers[parent] + k, rows, columns)[inside] for k in (0, 1)]
        self.turn -= finer.heading_step / 2
        self.level = finer
        self._gather(np.concatenate(keys), np.concatenate([children, children]))

    def coarsen(self, coarser: Level) -> None:
        """Merge every eight leaves into their parent."""
        layers, rows, columns = _unpack(self.keys)
        half = BRICK // 2
        quarters = np.zeros((len(layers), 2, 2, half, half), np.float32)
        quarters[np.arange(len(layers)), rows & 1, columns & 1] = self.mass.reshape(-1, half, 2, half, 2).sum(
            axis=(2, 4)
        )
        self.turn += self.level.heading_step / 2
        self.level = coarser
        self._gather(_pack(layers >> 1, rows >> 1, columns >> 1), quarters.swapaxes(2, 3).reshape(-1, BRICK, BRICK))

    def heaviest(self, count: int, least: float) -> tuple[Floats, Floats]:
        """Poses and masses of the heaviest cells: at most `count`, and none below `least` times the largest."""
        floor = least * self._peaks.max(initial=0)
        if len(self._peaks) > count:  # that many cells reach this, one in each brick
            floor = max(floor, np.partition(self._peaks, -count)[-count])
        bricks = np.flatnonzero(self._peaks >= floor)[: 2 * count]
        mass = self.mass[bricks].ravel()
        cells = np.flatnonzero((mass >= floor) & (mass > 0))
        if len(cells) > count:
            cells = cells[np.argpartition(mass[cells], -count)[-count:]]
        return self._cell_poses(bricks[cells >> 6], cells >> 3 & 7, cells & 7), mass[cells].astype(float)

    def seen_from_above(self) -> tuple[Array, Pose]:
        """The mass over all headings, in the box around the active cells, and that box's corner."""
        if not len(self.keys):
            return np.zeros((1, 1)), Pose()
        layers, rows, columns = _unpack(self.keys)
        row, column = int(rows.min()), int(columns.min())
        tiles = np.zeros((rows.max() + 1 - row, columns.max() + 1 - column, BRICK, BRICK))
        for bricks in np.split(np.arange(len(layers)), np.flatnonzero(np.diff(layers)) + 1):
            tiles[rows[bricks] - row, columns[bricks] - column] += self.mass[bricks]
        size = BRICK * self.level.cell
        return tiles.swapaxes(1, 2).reshape(BRICK * len(tiles), -1), Pose(column * size, row * size, 0.0)

    def _cell_poses(self, bricks: Array, up: Array, right: Array) -> Floats:
        layers, rows, columns = _unpack(self.keys[bricks])
        x, y = (BRICK * columns + right + 0.5) * self.level.cell, (BRICK * rows + up + 0.5) * self.level.cell
        return np.stack(np.broadcast_arrays(x, y, wrap(self.turn + layers * self.level.heading_step)), axis=-1)

    def _normalize(self, active: float) -> None:
        total = active + self.residual
        if not active > 1e-35 * total:  # the belief has left the map
            self.keys, self.mass, self._peaks, self.residual = _NO_KEYS, _NO_MASS, np.empty(0, np.float32), 1.0
            return
        peaks = np.empty(len(self.keys), np.float32)
        count, cleared = _belief_kernel.prune(
            self.keys, self.mass, min(1 / total, 1e38), THRESHOLD / self.level.states, peaks
        )
        self.keys, self.mass, self._peaks = self.keys[:count], self.mass[:count], peaks[:count]
        self.residual = self.residual / total + cleared

    def _gather(self, keys: Array, mass: Array) -> None:
        """Sort bricks, and add up those with one key."""
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        first = np.diff(keys, prepend=-1) != 0
        self.keys, self.mass = keys[first], mass[order[first]]
        np.add.at(self.mass, (np.cumsum(first) - 1)[~first], mass[order[~first]])
        self._peaks = self.mass.max(axis=(1, 2))

    def _spread(self, layer_weights: Floats, shifts: Array, weights: Array) -> None:
        level = self.level
        starts = np.searchsorted(self.keys, np.arange(level.headings + 1, dtype=np.longlong) << 40)
        radius = len(layer_weights) // 2
        layers = np.unique((np.flatnonzero(np.diff(starts))[:, None] + np.arange(-radius, radius + 1)) % level.headings)
        source = (self.keys, self.mass, starts, layer_weights.astype(np.float32), shifts, weights, level.bricks)
        counts = np.zeros(len(layers), np.intp)
        _belief_kernel.spread(*source, layers, counts, _NO_KEYS, _NO_MASS)
        places = np.cumsum(counts) - counts
        keys, mass = np.empty(counts.sum(), np.longlong), np.empty((counts.sum(), BRICK, BRICK), np.float32)

        def write(part: slice) -> None:
            _belief_kernel.spread(*source, layers[part], places[part], keys, mass)

        in_parts(write, len(layers), len(self.keys) >= _PARALLEL_BRICKS)
        self.keys, self.mass = keys, mass
