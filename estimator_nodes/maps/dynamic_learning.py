"""Learning a dynamic grid from several sessions, by expectation maximization."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps import _dynamics_kernel
from estimator_nodes.maps.dynamic_grid import HIT_IF, TIME_STEP, DynamicGrid, Tracer
from estimator_nodes.maps.grid import OccupancyGrid

MAX_CHANCE = 0.45  # of a transition; with more, a cell would flip rather than settle
_PRIOR_CHANGES, _PRIOR_SECONDS = 0.5, 600.0  # imagined evidence, so that a cell seen twice is not learned as certain
_FIRST_DWELL = 3600.0  # s in each state, where EM starts
_ITERATIONS, _TOLERANCE = 40, 0.02
_UNKNOWN_GAP, _LONGEST_GAP = 3600.0, 86400.0  # s between sessions whose clocks overlap, and at most
_MAX_EVENTS = 50_000_000  # observations held at once
_CHUNK = 2000  # cells between reports of progress


class PosedScan(NamedTuple):
    """A scan at its pose, as Tracer.trace takes it."""

    map_from_base: Pose
    rows: Array
    origin: tuple[float, float]
    no_return: int = 0


@dataclass
class Visit:
    """One session, as one scan for each time step and sensor."""

    time_step: float = TIME_STEP
    began: float = 0.0
    scans: list[tuple[int, PosedScan]] = field(default_factory=list)
    _last_steps: dict[object, int] = field(default_factory=dict)

    def wants(self, stamp: float, sensor: object) -> bool:
        return not self.scans or self._step(stamp) > self._last_steps.get(sensor, -1)

    def add(self, stamp: float, sensor: object, scan: PosedScan) -> None:
        if not self.scans:
            self.began = stamp
        self._last_steps[sensor] = self._step(stamp)
        self.scans.append((self._step(stamp), scan._replace(rows=scan.rows.astype(np.float32))))

    def _step(self, stamp: float) -> int:
        return round((stamp - self.began) / self.time_step)


def fit_chances(
    events: Array, starts: Array, first: Floats, chances: Floats, prior: tuple[float, float], iterations: int
) -> Floats:
    """Improve `chances` in place. Returns each cell's log likelihood before the last iteration.

    Cell i has `events[starts[i]:starts[i + 1]]`, each twice its rising step plus 1 for a hit. It is occupied with
    chance `first[i]` at the first of them.
    """
    scratch, log_likelihoods = np.empty((np.diff(starts).max(), 2)), np.empty(len(first))
    limits = (iterations, _TOLERANCE, MAX_CHANCE)
    _dynamics_kernel.fit(events, starts, first, HIT_IF, prior, limits, scratch, chances, log_likelihoods)
    return log_likelihoods


def learn(
    grid: OccupancyGrid, visits: Sequence[Visit], progress: Callable[[int, int], None] = lambda done, total: None
) -> DynamicGrid:
    """A cell that was never observed keeps the default probabilities."""
    time_step = visits[0].time_step
    model = DynamicGrid.unlearned(grid, time_step)
    appear, vanish, occupancy = model.appear.ravel(), model.vanish.ravel(), model.stationary.ravel()
    counts, first, last = np.zeros((3, grid.cells.size), np.int32)
    in_doubt = grid.occupied.ravel()
    for step, cells, hits in _observations(grid, visits):
        first[cells[counts[cells] == 0]] = step
        last[cells] = step
        counts[cells] += 1
        in_doubt[cells[hits == 1]] = True

    # Most cells only ever gave misses. They were free throughout, so the M step needs no forward-backward.
    plain = np.flatnonzero(~in_doubt & (counts > 0))
    appear[plain] /= 1 + appear[plain] * (last[plain] - first[plain]) / _PRIOR_CHANGES

    doubtful, done = np.flatnonzero(in_doubt & (counts > 0)), 0
    bands = np.cumsum(counts[doubtful], dtype=np.int64) // _MAX_EVENTS
    for band in np.unique(bands):
        cells = doubtful[bands == band]
        events, starts = _events_by_cell(grid, visits, cells, counts[cells])
        chances = np.full((len(cells), 2), time_step / _FIRST_DWELL)
        for begin in range(0, len(cells), _CHUNK):
            part = slice(begin, begin + _CHUNK)
            known = occupancy[cells[part]].astype(float)
            prior = (_PRIOR_CHANGES, _PRIOR_SECONDS / time_step)
            fit_chances(events, starts[begin : part.stop + 1], known, chances[part], prior, _ITERATIONS)
            done += len(known)
            progress(done, len(doubtful))
        appear[cells], vanish[cells] = chances.T
    return model


def _events_by_cell(grid: OccupancyGrid, visits: Sequence[Visit], cells: Array, counts: Array) -> tuple[Array, Array]:
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
    events, next_free = np.empty(starts[-1], np.int32), np.full(grid.cells.size, -1, np.int32)
    next_free[cells] = starts[:-1]
    for step, seen, hits in _observations(grid, visits):
        places = next_free[seen]
        wanted = places >= 0
        events[places[wanted]] = 2 * step + hits[wanted]
        next_free[seen[wanted]] += 1
    return events, starts


def _observations(grid: OccupancyGrid, visits: Sequence[Visit]) -> Iterator[tuple[int, Array, Array]]:
    """For each step with a scan: the cells that were observed, and which gave a hit. Steps run on between visits."""
    tracer, offset, ended = Tracer(grid), 0, None
    for visit in sorted(visits, key=lambda visit: visit.began):
        if ended is not None:
            gap = min(visit.began - ended, _LONGEST_GAP) if visit.began > ended else _UNKNOWN_GAP
            offset += max(1, round(gap / visit.time_step))
        by_step: dict[int, list[PosedScan]] = {}
        for step, scan in visit.scans:
            by_step.setdefault(step, []).append(scan)
        for step, scans in sorted(by_step.items()):
            seen = np.concatenate([tracer.trace(*one._replace(rows=one.rows.astype(float))).copy() for one in scans])
            if len(scans) > 1:
                seen = np.unique(seen)
                seen = seen[np.diff(seen >> 1, append=-1) != 0]  # one sensor's hit wins over another's miss
            yield offset + step, seen >> 1, seen & 1
        offset += max(by_step)
        ended = visit.began + max(by_step) * visit.time_step
