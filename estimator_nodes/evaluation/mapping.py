"""Running the mapper over simulated drives."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.mapping.mapper import Mapper
from estimator_nodes.mapping.occupancy import Counts
from estimator_nodes.mapping.update import Change, updated
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.feed import Placed

Steps = Sequence[tuple[Pose, Placed]]
_FALSE = 0.5  # m by which the two ends of a closure lie otherwise than they truly do


class Mapped(NamedTuple):
    """`map_from_world` is the rigid alignment that fits best, and `rmse` the metres that are left after it."""

    mapper: Mapper
    grid: OccupancyGrid
    map_from_world: Pose
    rmse: float
    false_loops: int


def _measurements(steps: Steps) -> list[Placed]:
    return [placed for _, placed in steps]


def map_drive(steps: Steps) -> Mapped:
    mapper = Mapper()
    drive = mapper.add(partial(_measurements, steps), LocalizerParameters())
    mapper.solve()
    counts = Counts(mapper.blank_grid(0.05))
    ours = np.array([complex(*pose[:2]) for _, pose in mapper.draw(drive, counts)])
    true = np.array([complex(*pose[:2]) for pose, _ in steps])
    turn = np.exp(1j * np.angle(np.vdot(true - true.mean(), ours - ours.mean())))
    shift = ours.mean() - turn * true.mean()
    truths = {placed.measurement.stamp: pose for pose, placed in steps}
    false_loops = 0
    for first, second in mapper.loops:
        step = truths[mapper.scans[first].stamp].step_to(truths[mapper.scans[second].stamp])
        false_loops += step.step_to(mapper.poses[first].step_to(mapper.poses[second])).distance > _FALSE
    rmse = float(np.sqrt(np.mean(np.abs(turn * true + shift - ours) ** 2)))
    return Mapped(mapper, counts.occupancy(), Pose(shift.real, shift.imag, float(np.angle(turn))), rmse, false_loops)


def update_by_drive(
    grid: OccupancyGrid, steps: Steps, erase: Collection[int] | None = ()
) -> tuple[OccupancyGrid, list[Change]]:
    mapper, localizer = Mapper(), make_localizer(grid, steps[0][0], {})
    drive = mapper.add(partial(_measurements, steps), localizer.parameters, localizer)
    mapper.solve()
    counts = Counts(mapper.blank_grid(grid.resolution, grid))
    for _ in mapper.draw(drive, counts):
        pass
    return updated(grid, counts, erase)
