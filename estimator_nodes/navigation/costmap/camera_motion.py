"""Someone who moves close by, as a camera shows it: something tall stands where it saw through a moment ago."""

from __future__ import annotations

from collections import deque

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.observation import Observation, Ray

_EARLIER, _LINGERS = 0.4, 0.8  # s back to the image that is compared, and for which someone counts as moving after
_NEAR, _TALL = 1.7, 0.25  # m from the robot, and from a column's bottom to its top
_SWAY = np.array([(0, 0), (0, 0.05), (0, -0.05)])  # m by which odometry and stamps may misplace an edge
_ARRIVED, _MIN_COLUMNS = 0.1, 3  # m that the earlier image must have seen beyond them


class CameraMotion:
    """`walker` is where the nearest such was last seen, in the odometry's frame."""

    def __init__(self) -> None:
        self.walker: Floats | None = None
        self._seen_at = 0.0
        self._earlier: dict[int, deque[tuple[float, Pose, Observation]]] = {}

    def add(self, stamp: float, odom_from_base: Pose, observation: Observation) -> None:
        images = self._earlier.setdefault(observation.sensor, deque(maxlen=60))
        images.append((stamp, odom_from_base, observation))
        while len(images) > 1 and not 0 <= stamp - images[1][0] < _EARLIER:
            images.popleft()
        _, then, earlier = images[0]
        columns = observation.columns[
            (np.hypot(*observation.columns[:, :2].T) < _NEAR) & (np.ptp(observation.columns[:, 2:], axis=1) > _TALL)
        ]
        points = np.empty((len(columns), len(_SWAY), 3))
        points[..., :2] = then.step_to(odom_from_base).apply(columns[:, None, :2] + _SWAY)
        points[..., 2] = (0.2 * columns[:, 2] + 0.8 * columns[:, 3])[:, None]
        kinds, free, depth = earlier.look(points)
        arrived = columns[np.all((kinds > Ray.CORNER) & (kinds != Ray.NO_RETURN) & (free > depth + _ARRIVED), axis=1)]
        if len(arrived) >= _MIN_COLUMNS:
            self.walker, self._seen_at = odom_from_base.apply(arrived[np.hypot(*arrived[:, :2].T).argmin(), :2]), stamp
        elif abs(stamp - self._seen_at) > _LINGERS:
            self.walker = None
