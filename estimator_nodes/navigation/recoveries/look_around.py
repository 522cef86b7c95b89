"""Turning to look: again at what has left the laser's view, and at what the camera has missed."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.context import Context

_PATIENCE, _BACK_OFF = 1.0, 1.5  # s of standing before a look, and its growth with each that does not help
_IN_VIEW = 0.6  # rad from the heading
_BESIDE, _BY_THE_PATH = 0.6, 0.2  # m from the outline
_RING = np.array([Pose(yaw=turn).apply(np.array([r, 0])) for r in (0.7, 0.82) for turn in np.linspace(-0.95, 0.95, 17)])


class LookAround:
    """Someone who stood beside the robot, and left unseen, stays in its memory. A camera's view is narrow."""

    def __init__(self) -> None:
        self._stood, self._patience = 0.0, _PATIENCE
        self._at: Floats | None = None  # in the odometry's frame

    def give_up(self) -> None:
        self._at, self._stood = None, 0.0

    def turn(self, context: Context, path: Floats, heads_for: tuple[float, float], ends_here: bool) -> float | None:
        """How far to turn, if at all. `path` are the places of the local path, on the map."""
        pose = context.pose
        turn = self._to_remembered(context, math.atan2(heads_for[1] - pose.y, heads_for[0] - pose.x) - pose.yaw)
        return _to_missed(context, path) if turn is None and not ends_here else turn

    def _to_remembered(self, context: Context, ahead: float) -> float | None:
        """To the oldest of the lasers' points nearby that is only remembered, and that the map does not show."""
        moving, costmap, base_from_odom = context.command, context.costmap, context.odom_from_base.inverse()
        self._stood = self._stood + context.seconds if moving.speed < 0.02 and abs(moving.turn) < 0.1 else 0.0
        if moving.speed > 0.1:
            self._patience = _PATIENCE
        if self._at is None and self._stood > self._patience:
            local = base_from_odom.apply(costmap.unseen[:, :2])
            near = np.hypot(*local.T) < context.base.shape.radius + _BESIDE
            rows = costmap.unseen[near & (local @ (math.cos(ahead), math.sin(ahead)) > 0)]
            rows = rows[~costmap.static.is_wall(context.map_from_odom, rows[:, :2])]
            if len(rows):
                self._at, self._stood, self._patience = rows[np.argmin(rows[:, 2]), :2], 0.0, self._patience * _BACK_OFF
        if self._at is None:
            return None
        bearing = float(np.arctan2(*base_from_odom.apply(self._at)[::-1]))
        if abs(bearing) < _IN_VIEW:
            self._at = None
        return bearing


def _to_missed(context: Context, path: Floats) -> float | None:
    """To a place by the path that the camera has missed, before it is too near to see."""
    if (coverage := context.costmap.coverage) is None:
        return None
    pose, (x, y) = context.pose, path[min(7, len(path) - 1)].tolist()
    ring = Pose(pose.x, pose.y, math.atan2(y - pose.y, x - pose.x)).apply(_RING)
    ring = ring[coverage.has_missed(context.map_from_odom.inverse().apply(ring))]
    if len(ring):
        to_path = np.linalg.norm(ring[:, None] - path[:20], axis=2).min(axis=1)
        ring = ring[to_path < context.base.shape.radius + _BY_THE_PATH]
    turns = wrap(np.arctan2(ring[:, 1] - pose.y, ring[:, 0] - pose.x) - pose.yaw)
    return float(turns[np.argmin(np.abs(turns))]) if len(turns) else None
