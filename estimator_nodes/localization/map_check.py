"""Whether the scans would fit the map better at another resolution, or mirrored."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.auto.search import FINEST_CELL
from estimator_nodes.localization.dml.filter import Dml, DmlParameters
from estimator_nodes.localization.filter import STILL, Estimate, Motion, State
from estimator_nodes.localization.models.beam import BeamModel, Condition
from estimator_nodes.localization.models.verification import BASIN
from estimator_nodes.perception.points import Points
from estimator_nodes.registration.matcher import Features, match

_SAMPLES, _FIRST_SPACING, _SPARSER = 4, 1.0, 8.0  # scans in a round; m between them; and that over the last round's
_FITS, _BETTER, _HOPELESS = 0.7, 0.2, 0.45  # shares of a scan on walls
_FINE = 1.03 ** np.array([1, -1, 2, -2, 3, -3, 4, -4, 6, -6, 8, -8])  # scales to try at a pose
_COARSE = 2 ** (
    np.array([6, -6, 2, -2, 4, -4, 8, -8, 10, -10, 12, -12, 14, -14, 3, -3, 5, -5, 7, -7, 9, -9, 1, -1]) / 6
)
_NEAR = 2 ** (np.array([2, -2, 1, -1]) / 6)
_PEAKS = 8
_ASTRAY = 0.25  # share of a step by which the odometry may be off


class Verdict(NamedTuple):
    """Scans fit if their ranges are multiplied by `scale`. `mirrored` is None unless the map has told."""

    scale: float = 1.0
    mirrored: bool | None = None


class _Trial(NamedTuple):
    """The mean share of the samples that lies on walls, at this scale and at these poses."""

    share: float
    scale: float
    poses: list[Pose]


class MapCheck:
    """It tries a few scans from the first metres, and ever more seldom after that, on the executor if there is one."""

    def __init__(self, beams: BeamModel, parameters: DmlParameters, executor: Executor | None) -> None:
        self._beams, self._parameters, self._executor = beams, parameters, executor
        self._samples: list[tuple[Points, Estimate, Pose]] = []  # each with the step from the one before
        self._spacing, self._way, self._asked = _FIRST_SPACING, 0.0, False
        self._step = Pose()
        self._job: Future[Verdict] | None = None

    def offer(self, motion: Motion, points: Points, estimate: Estimate, seems_mirrored: bool) -> Verdict | None:
        """Returns a verdict when there is a new one."""
        if self._job is not None:
            job, self._job = self._job, (None if self._job.done() else self._job)
            return None if self._job else job.result()
        if seems_mirrored and not self._asked:
            self._spacing, self._asked = _FIRST_SPACING, True
        self._way, self._step = self._way + motion.step.distance, self._step @ motion.step
        if self._way < self._spacing or points.cone or len(points) < 50:
            return None
        self._samples.append((points, estimate, self._step))
        self._way, self._step = 0.0, Pose()
        if len(self._samples) < _SAMPLES:
            return None
        samples, self._samples, self._spacing = self._samples, [], self._spacing * _SPARSER
        if self._executor is None:
            return self._judge(samples, seems_mirrored)
        self._job = self._executor.submit(self._judge, samples, seems_mirrored)
        return None

    def _judge(self, samples: list[tuple[Points, Estimate, Pose]], seems_mirrored: bool) -> Verdict:
        scans, poses = [points for points, _, _ in samples], [estimate.pose for _, estimate, _ in samples]
        as_is = best = self._at(scans, 1.0, poses)
        if seems_mirrored:
            mirrored = [
                dataclasses.replace(one, rows=one.rows[::-1] * (1, -1, 1, -1), origin=(one.origin[0], -one.origin[1]))
                for one in scans
            ]
            lead = self._anywhere(mirrored, 1.0).share - max(as_is.share, self._anywhere(scans, 1.0).share)
            return Verdict(mirrored=lead > 0 if abs(lead) > _BETTER / 4 else None)
        if all(self._is_as_mapped(points, estimate) for points, estimate, _ in samples):
            return Verdict()
        if as_is.share < _FITS:
            best = self._refined(scans, as_is, _FINE)
        scales = _COARSE
        if any(estimate.state is State.TRACKING for _, estimate, _ in samples):  # so it cannot be far off
            scales = _NEAR if self._spacing <= _FIRST_SPACING * _SPARSER else _NEAR[:0]
        elif best.share < _FITS:
            as_is = max(as_is, self._anywhere(scans, 1.0))
        if max(best.share, as_is.share) < _FITS:
            for scale in scales.tolist():
                if (trial := self._anywhere(scans, scale)).share > _HOPELESS:
                    best = max(best, self._refined(scans, trial, _FINE[:4]))
                if best.share > _FITS + _BETTER / 2:
                    break
        needed = max(_FITS, max(as_is, self._at(scans, 1.0, best.poses)).share + _BETTER)
        return Verdict(float(best.scale) if best.share > needed and _is_a_drive(best, samples) else 1.0)

    def _is_as_mapped(self, points: Points, estimate: Estimate) -> bool:
        """Whatever people hide."""
        counts = self._beams.count(Features(points), estimate.pose)
        return estimate.state is State.TRACKING and counts.on > _FITS * sum(counts[:5])

    def _refined(self, scans: list[Points], trial: _Trial, factors: Iterable[float]) -> _Trial:
        for steps in (factors, (1.01, 0.99)):
            trial = max([trial, *(self._at(scans, trial.scale * step, trial.poses) for step in steps)])
        return trial

    def _at(self, scans: list[Points], scale: float, poses: list[Pose]) -> _Trial:
        shares, found = zip(*map(self._fit, (_scaled(one, scale) for one in scans), poses), strict=True)
        return _Trial(float(np.mean(shares)), scale, list(found))

    def _anywhere(self, scans: list[Points], scale: float) -> _Trial:
        shares, poses = [], []
        for points in (_scaled(one, scale) for one in scans):
            self._dml.reset(None)
            self._dml.update(STILL, points)
            fits = (self._fit(points, peak.pose) for peak in self._dml.hypotheses[:_PEAKS])
            share, pose = max(fits, default=(0.0, Pose()))
            shares.append(share)
            poses.append(pose)
            if np.mean(shares) < _HOPELESS:
                break
        return _Trial(float(np.mean(shares)), scale, poses)

    def _fit(self, points: Points, pose: Pose) -> tuple[float, Pose]:
        scan = Features(points)
        pose = match(self._beams.target, scan, pose, BASIN, Condition().shares).pose
        counts = self._beams.count(scan, pose)
        return (counts.on - counts.through) / (scan.weight + 1), pose

    @cached_property
    def _dml(self) -> Dml:
        return Dml(self._beams, dataclasses.replace(self._parameters, finest_cell=FINEST_CELL))


def _is_a_drive(trial: _Trial, samples: list[tuple[Points, Estimate, Pose]]) -> bool:
    """Each scan alone may fit some room by luck, as between glass fronts with walls behind them. Then their poses do
    not follow each other as the odometry has it at this scale, or do so no better than at the map's own."""
    kept, scale = 0, trial.scale
    for before, after, (_, _, step) in zip(trial.poses, trial.poses[1:], samples[1:], strict=False):
        miss = (before @ Pose(scale * step.x, scale * step.y, step.yaw)).step_to(after).distance
        kept += miss < min(_ASTRAY * scale * max(step.distance, 1), (before @ step).step_to(after).distance)
    return kept >= _SAMPLES - 2


def _scaled(points: Points, scale: float) -> Points:
    origin = (scale * points.origin[0], scale * points.origin[1])
    return dataclasses.replace(points, rows=points.rows * (scale, scale, 1, 1), origin=origin)
