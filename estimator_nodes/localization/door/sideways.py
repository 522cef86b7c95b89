"""Where the robot is along the wall. A shut door shows that only by its narrow jambs, which a local fit never finds."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.rays import Geometry, Rays
from estimator_nodes.perception.points import Points

_STEP, _STEPS = 0.01, 20  # m, and to each side
_OFFSETS = _STEP * np.arange(-_STEPS, _STEPS + 1)
_KEPT = 0.8  # share of the evidence from look to look, since they all err alike
_MAX_EVIDENCE = 15.0  # nats from one look
_CLEARLY = 5.0  # nats by which another offset must be better
_DOUBT = 0.08  # m; before any evidence


class Sideways:
    """Evidence for each offset from the estimate, along a door's closed leaf."""

    def __init__(self) -> None:
        self._logs, self.covariance = np.zeros(len(_OFFSETS)), np.zeros((3, 3))

    def look(self, geometry: Geometry, points: Points, pose: Pose, beliefs: Floats, anchor: Pose | None) -> Floats:
        """Returns the shift that the pose needs. `covariance` is then the doubt that is left about it.

        `anchor` is the pose by the rest of the map.
        """
        door = min(geometry.doors, key=lambda door: math.dist(door.hinge[:2], pose[:2]))
        along = np.array([math.cos(door.hinge.yaw), math.sin(door.hinge.yaw), 0.0])
        x = door.hinge.step_to(pose).apply(points.xy)[:, 0]
        on_model = (x > door.region[0] + _OFFSETS[-1]) & (x < door.region[2] - _OFFSETS[-1])  # at every offset
        rays = Rays(geometry, points.with_rows(points.rows[on_model]), pose)
        angles = np.repeat(beliefs[None, :, 0], len(_OFFSETS), axis=0)
        loose = beliefs + np.array([0, _STEP**2])
        logs = rays.weigh(pose + _OFFSETS[:, None] * along, loose, angles, with_grid=False).log_weights
        self._logs = _KEPT * self._logs + np.maximum(logs - logs.max(), -_MAX_EVIDENCE)
        middle = float(np.subtract(anchor or pose, pose) @ along)
        logs = self._logs - (_OFFSETS - middle) ** 2 / (2 * _DOUBT**2)
        best = int(logs.argmax()) if logs.max() > logs[_STEPS] + _CLEARLY else _STEPS
        beyond = np.maximum(np.abs(_OFFSETS - _OFFSETS[best]) - _STEP, 0)
        self.covariance = np.average(beyond**2, weights=np.exp(logs - logs.max())) * np.outer(along, along)
        self._logs = np.interp(_OFFSETS + _OFFSETS[best], _OFFSETS, self._logs)
        return _OFFSETS[best] * along
