"""The corners from behind which someone may step out. All in the odometry's frame."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats

_MEMORY, _SAME, _MAX_COUNT = 8.0, 0.4, 24  # s, and m


class BlindCorners:
    """Those out of view are kept a while, or whichever path the robot does not face would seem the better."""

    def __init__(self) -> None:
        self._rows: Floats = np.empty((0, 3))  # x, y and when

    def update(self, now: float, in_view: Floats) -> Floats:
        """Returns rows (x, y, whether it is in view)."""
        rows = self._rows[np.abs(now - self._rows[:, 2]) < _MEMORY]
        apart = np.abs((rows[:, :2] @ (1, 1j))[:, None] - in_view @ (1, 1j)).min(axis=1, initial=np.inf)
        rows = np.vstack([np.column_stack([in_view, np.full(len(in_view), now)]), rows[apart > _SAME]])
        self._rows = rows[: max(_MAX_COUNT, len(in_view))]
        return np.column_stack([self._rows[:, :2], self._rows[:, 2] == now])
