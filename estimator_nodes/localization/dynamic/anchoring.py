"""Placing a young map of one's own on the prior.

The first scans may show only things that have moved. A map built on them is off as a whole, and then holds the pose
there. So its scans are kept for a while, and matched again together as more comes into view.
"""

from __future__ import annotations

import numpy as np

from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.cgr.filter import climb
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.localization.models.matching import LOG_LIKELIHOOD, Matcher
from estimator_nodes.localization.models.particles import draw_gaussian
from estimator_nodes.perception.points import Points

_MOST_SCANS, _FIRST_LOOK, _GROWTH = 120, 1, 1.15  # each look is after this many times the last one's scans
_SCAN_STEP = 0.2  # m or rad between kept scans
_VOXEL, _MOST_POINTS = 0.3, 250  # m; a thing counts once, however often it was seen
_STARTS = 12
_KERNEL = np.array([0.2**2, 0, 0, 0.2**2, 0, 0.02**2])
_LEAST_DOUBT = np.diag([0.3, 0.3, 0.05]) ** 2
_INDEPENDENCE = 0.12  # of points, since all those on a thing that has moved are off together
_CLEARLY_BETTER = 0.06  # nats


class Anchoring:
    """`scans` are the kept scans with their poses."""

    def __init__(self, prior: Matcher, start: Estimate, rng: np.random.Generator) -> None:
        self._prior, self._rng = prior, rng
        self._start, self._covariance = start.pose, start.covariance + _LEAST_DOUBT
        self._next_look: float = _FIRST_LOOK
        self.scans: list[tuple[Pose, Points]] = []

    @property
    def finished(self) -> bool:
        return self._next_look > _MOST_SCANS

    def add(self, pose: Pose, points: Points) -> Pose | None:
        """Returns `better_from_map` if the scans as a whole fit clearly better elsewhere. They have then been moved."""
        if self.scans:
            step = self.scans[-1][0].step_to(pose)
            if max(step.distance, abs(step.yaw)) < _SCAN_STEP:
                return None
        self.scans.append((pose, points))
        if len(self.scans) < self._next_look:
            return None
        self._next_look = _GROWTH * len(self.scans)
        first, cloud = self.scans[0][0], self._cloud()
        starts = np.vstack([first, self._start, draw_gaussian(self._start, self._covariance / 4, _STARTS, self._rng)])
        poses = np.vstack([starts[:2], climb(self._prior, starts, np.tile(_KERNEL, (len(starts), 1)), cloud, 4)])
        offsets = poses - self._start
        offsets[:, 2] = wrap(offsets[:, 2])
        scores = _INDEPENDENCE * self._prior.match(poses, np.zeros((len(poses), 2)), cloud)[:, LOG_LIKELIHOOD]
        scores -= np.sum(offsets @ np.linalg.inv(self._covariance) * offsets, axis=1) / 2
        if scores.max() < scores[0] + _CLEARLY_BETTER:
            return None
        correction = Pose(*poses[np.argmax(scores)].tolist()) @ first.inverse()
        self.scans = [(correction @ pose, points) for pose, points in self.scans]
        return correction

    def _cloud(self) -> Points:
        """All that was seen, from the first pose."""
        first_from_map, parts = self.scans[0][0].inverse(), []
        for pose, points in self.scans:
            placed = first_from_map @ pose
            parts.append(np.hstack([placed.apply(points.xy), Pose(yaw=placed.yaw).apply(points.normals)]))
        rows = np.vstack(parts)[::-1]  # later views are nearer, and have more normals
        _, kept = np.unique(np.floor(rows[:, :2] / _VOXEL).astype(np.int64) @ (1 << 32, 1), return_index=True)
        return Points(rows[self._rng.permutation(kept)[:_MOST_POINTS]], sigma=self.scans[0][1].sigma)
