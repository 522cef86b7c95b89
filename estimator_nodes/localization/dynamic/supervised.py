"""The filter `dynamic` as it is offered: the paper's filter, watched over by `auto`."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import wrap
from estimator_nodes.localization.dynamic.filter import Dynamic
from estimator_nodes.localization.filter import STILL, Estimate, Filter, Motion, State, Wrapper
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.points import Points

_DISAGREEMENT = 6.0  # squared deviations
_MIN_DOUBT = np.diag([0.03, 0.03, 0.01]) ** 2


class Supervised(Wrapper):
    """A map of one's own drifts with the pose, and its particles cannot tell. So the outer filter gives the state and
    the covariance, and starts the particles anew where they have strayed from it."""

    follows_blind = True

    def __init__(self, outer: Filter, inner: Dynamic) -> None:
        self.outer, self.inner = outer, inner

    def reset(self, start: Estimate | None) -> None:
        self.outer.reset(start)
        self._running = False

    def wants(self, motion: Motion) -> bool:
        return self.outer.wants(motion)

    def update(self, motion: Motion, points: Points) -> Estimate:
        outer = self.outer.update(motion, points)
        self._running &= outer.state is State.TRACKING and len(points) > 0
        if self._running:
            pose = self.inner.update(motion, points).pose
            offset = np.subtract(pose, outer.pose)
            offset[2] = wrap(offset[2])
            if offset @ np.linalg.solve(outer.covariance + _MIN_DOUBT, offset) < _DISAGREEMENT:
                return outer._replace(pose=pose, covariance=outer.covariance + np.outer(offset, offset))
        if outer.state is State.TRACKING and len(points):
            self.inner.reset(Estimate(outer.pose, _MIN_DOUBT))
            self.inner.update(STILL, points)
            self._running = True
        return outer

    def particles(self) -> tuple[Floats, Floats]:
        return (self.inner if self._running else self.outer).particles()

    def current_map(self) -> OccupancyGrid | None:
        return (self.inner if self._running else self.outer).current_map()
