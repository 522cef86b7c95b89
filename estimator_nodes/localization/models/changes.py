"""Every particle's own changes to a dynamic grid, shared with its offspring until one of them writes."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.localization.filter import Estimate, State
from estimator_nodes.localization.models._changes_kernel import Store
from estimator_nodes.maps.dynamic_grid import HIT_IF, DynamicGrid, Tracer, Unlearned
from estimator_nodes.maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from estimator_nodes.perception.points import Points

EPSILON = 0.01  # a cell this near its stationary occupancy is not stored
_MIN_OCCUPANCY = 0.001  # so that one hit in any cell is worth storing
MAX_TRACED = 400  # points
_SWEEP = 30  # time steps after which tiles that have faded are let go
_OCCUPIED, _FREE = 0.6, 0.2  # occupancy above which a cell is drawn as a wall, and below which as free
_TILE, _FIRST_TILES, _FIRST_SLOTS, _FULL = 8, 1024, 256, 0.7


def fixed_store(occupancy: Array) -> Store:
    """A map with no changes, to match against."""
    settled = _padded(occupancy.astype(np.float32), 0)
    tiles, keys, tables = np.zeros((1, _TILE**2), np.uint16), np.zeros(1, np.int32), np.full((1, 1), -1, np.int32)
    return Store(settled, settled, tiles, keys, np.zeros((1, 2)), tables, 0.0)


def _padded(cells: Array, value: float) -> Array:
    return np.pad(cells, [(0, -size % _TILE) for size in cells.shape], constant_values=value)


class Changes:
    """Changed cells live in a pool of 8 x 8 tiles, each with its place, its time, and the time when it has faded.

    A table is a hash set of tiles, and `owners` gives each particle's table. Siblings share a table, and cousins share
    the tiles in which they do not differ. `now` is in seconds.
    """

    def __init__(self, model: DynamicGrid | Unlearned) -> None:
        self._shape = model.grid.cells.shape
        self._settled = _padded(model.stationary, 0)
        self._settled.clip(_MIN_OCCUPANCY, 1 - _MIN_OCCUPANCY, out=self._settled)
        if isinstance(model, Unlearned):
            self._fading = np.lib.stride_tricks.as_strided(model.fading, self._settled.shape, (0, 0))
        else:
            self._fading = _padded(model.fading, 1)
        self._spare: Array
        self.clear(1)

    def clear(self, particles: int, now: float = 0.0) -> None:
        self.now = now
        self.owners: Array = np.zeros(particles, np.intp)
        self._tiles = np.zeros((_FIRST_TILES, _TILE**2), np.uint16)
        self._keys, self._times = np.zeros(_FIRST_TILES, np.int32), np.zeros((_FIRST_TILES, 2))
        self._tables = np.full((1, _FIRST_SLOTS), -1, np.int32)
        self._copy_tables(np.zeros(1, np.intp), _FIRST_SLOTS)

    @property
    def store(self) -> Store:
        return Store(self._settled, self._fading, self._tiles, self._keys, self._times, self._tables, self.now)

    @property
    def tiles_in_use(self) -> int:
        return int(np.count_nonzero(self._users))

    def share(self, parents: Array) -> None:
        """Each new particle has its parent's map."""
        self.owners = self.owners[parents]

    def fork(self, parents: Array) -> Array:
        """As `share`, but with a table for each parent, which can then observe. Returns those parents, by table."""
        distinct, owners = np.unique(parents, return_inverse=True)
        slots = self._tables.shape[1]
        roomy = slots > _FIRST_SLOTS and self._sizes.max() < _FULL * slots / 4
        self._copy_tables(self.owners[distinct], slots // 2 if roomy else slots)
        self.owners = owners.astype(np.intp)
        return distinct

    def observe(self, table: int, seen: Array) -> None:
        """Take in a Tracer's observations."""
        while len(seen):
            slots = self._tables.shape[1]
            room = int(_FULL * slots) - self._sizes[table]
            if room <= 0:
                self._copy_tables(np.arange(len(self._tables)), 2 * slots)
            elif not len(self._spare):
                self._grow_pool()
            else:
                done, used, filled = self.store.observe(
                    table, seen, self._shape[1], HIT_IF, EPSILON, self._users, self._spare, room
                )
                seen, self._spare = seen[done:], self._spare[used:]
                self._sizes[table] += filled

    def occupancy(self, particle: int) -> Array:
        """The particle's whole map."""
        drawn = self._settled.copy()
        self.store.draw(self.owners[particle], drawn)
        return drawn[: self._shape[0], : self._shape[1]]

    def _copy_tables(self, tables: Array, slots: int) -> None:
        """This is also where tiles that have faded, or that no table holds any more, become spare."""
        copies = np.full((len(tables), slots), -1, np.int32)
        self._sizes, self._users = np.zeros(len(tables), np.int32), np.zeros(len(self._keys), np.int32)
        self.store.inherit(tables, copies, self._sizes, self._users)
        self._tables = copies
        self._spare = np.flatnonzero(self._users == 0).astype(np.int32)

    def _grow_pool(self) -> None:
        """In place, so that a large pool is never held twice. No Store outlives a call, so none points into it."""
        count = len(self._keys)
        for array in (self._tiles, self._keys, self._times, self._users):
            array.resize((count + count // 4, *array.shape[1:]), refcheck=False)
        self._spare = np.arange(count, len(self._keys), dtype=np.int32)


class CurrentMap:
    """The dynamic grid as one trusted track sees it. Each sensor adds to it once in each of the model's time steps."""

    def __init__(self, model: DynamicGrid | Unlearned) -> None:
        self._grid, self._time_step, self._changes = model.grid, model.time_step, Changes(model)
        self._tracer = Tracer(model.grid, model.stationary < EPSILON)
        self.clear()

    def clear(self) -> None:
        self._changes.clear(1)
        self._written: set[object] = set()
        self._step = 0

    def observe(self, estimate: Estimate, seconds: float, points: Points) -> None:
        changes = self._changes
        changes.now += seconds
        if (step := round(changes.now / self._time_step)) != self._step:
            self._step, self._written = step, set()
            if not step % _SWEEP:
                changes.fork(changes.owners)
        if estimate.state is State.TRACKING and not points.cone and points.sensor not in self._written:
            self._written.add(points.sensor)
            rows = points.thinned(self._grid.resolution, MAX_TRACED).rows
            if len(rows) > MAX_TRACED / 4:  # half of them now, and the others at the next step
                rows = rows[step % 2 :: 2].copy()
            changes.observe(0, self._tracer.trace(estimate.pose, rows, points.origin))

    def draw(self) -> OccupancyGrid:
        return drawn(self._grid, self._changes.occupancy(0))


def drawn(grid: OccupancyGrid, occupancy: Array) -> OccupancyGrid:
    cells = np.full(occupancy.shape, UNKNOWN, np.int8)
    cells[(occupancy < _FREE) & (grid.cells != UNKNOWN)] = FREE
    cells[occupancy > _OCCUPIED] = OCCUPIED
    return OccupancyGrid(cells, grid.resolution, grid.origin)
