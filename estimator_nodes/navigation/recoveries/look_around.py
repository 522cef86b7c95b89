"""Turning to look: again at what has left the laser's view, and at what the camera has missed."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.navigation.context import Context
from estimator_nodes.navigation.costmap.camera_coverage import LAST_LOOK
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.velocity import Velocity

_PATIENCE, _BACK_OFF = 1.0, 1.5  # s of standing before a look, and its growth with each that does not help
_IN_VIEW = 0.6  # rad from the heading
_SWEEP, _MAX_SWEEP, _FACED = 0.35, 1.4, 0.1  # rad to each side, by which a sweep that did not help grows
_HELD, _SWEEP_PATIENCE = 0.3, 3.0  # s of standing before a sweep: if the gate refuses unseen floor, and otherwise
_SURVEY_RATE, _SURVEY_PAUSE = 0.6, 20.0  # rad/s, and s between two whole turns
_MAX_WATCH = 10.0  # s, after which something that goes on moving, such as a curtain, is ignored for as long
_BESIDE, _BY_THE_PATH = 0.6, 0.2  # m from the outline
_RING = np.array([(math.cos(turn), math.sin(turn)) for turn in np.linspace(-1.6, 1.6, 49)])
_RING_WIDTH, _MAX_LOOK = 0.1, 2.0  # m


class LookAround:
    """Someone who stood beside the robot, and left unseen, stays in its memory. A camera's view is narrow."""

    def __init__(self) -> None:
        self._stood, self._patience = 0.0, _PATIENCE
        self._at: Floats | None = None  # in the odometry's frame
        self._watched = 0.0
        self._headings: list[float] = []  # of a sweep, in the same
        self._sweep, self._waited, self._sweep_patience = 0.0, 0.0, _SWEEP_PATIENCE

    def give_up(self) -> None:
        self._at, self._stood, self._headings = None, 0.0, []

    def turn(self, context: Context, path: Floats, heads_for: tuple[float, float], ends_here: bool) -> float | None:
        """How far to turn, if at all. `path` are the places of the local path, on the map."""
        pose = context.pose
        ahead = math.atan2(heads_for[1] - pose.y, heads_for[0] - pose.x) - pose.yaw
        turn = _to_walker(context, ahead)
        self._watched = max(self._watched + context.seconds * (-1 if turn is None else 1), 0.0)
        turn = None if self._watched % (2 * _MAX_WATCH) > _MAX_WATCH else turn
        turn = self._to_remembered(context, ahead) if turn is None else turn
        turn = self._to_both_sides(context, ahead) if turn is None and context.costmap.coverage else turn
        return _to_missed(context, path) if turn is None and not ends_here else turn

    def _to_both_sides(self, context: Context, ahead: float) -> float | None:
        """A sweep of the camera: over floor that the gate does not know, or over what may have left unseen."""
        heading, command, restraint = context.odom_from_base.yaw, context.command, context.restraint
        if command.speed > 0.15:
            self._sweep, self._sweep_patience = 0.0, _SWEEP_PATIENCE
        is_held = restraint is not None and restraint.cause is Cause.UNSEEN_SPACE and not context.parameters.use_laser
        stands = command.speed < 0.03 and abs(command.turn) < 0.3
        self._waited = (self._waited + context.seconds) * stands
        if self._waited > (_HELD if is_held else self._sweep_patience) and not self._headings:
            self._sweep, self._waited = self._sweep % _MAX_SWEEP + _SWEEP, 0.0
            self._sweep_patience *= 1 if is_held else _BACK_OFF
            middle = heading if is_held else heading + ahead
            self._headings = [middle + self._sweep + _FACED, middle - self._sweep - _FACED, *[middle] * (not is_held)]
        if self._headings and abs(wrap(self._headings[0] - heading)) < _FACED:
            del self._headings[0]
        return float(wrap(self._headings[0] - heading)) if self._headings else None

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


class LookForWalls:
    """A camera that faces one bare wall leaves the pose open along it. Turning on the spot shows it others."""

    def __init__(self) -> None:
        self._seconds = 0.0

    def velocity(self, is_unsure: bool, seconds: float) -> Velocity | None:
        """While the pose is too uncertain to drive on: a whole turn, and then a pause."""
        whole = math.tau / _SURVEY_RATE
        self._seconds = (self._seconds + seconds) % (whole + _SURVEY_PAUSE) * is_unsure
        return Velocity(turn=_SURVEY_RATE) if is_unsure and self._seconds < whole else None


def _to_walker(context: Context, ahead: float) -> float | None:
    """With no laser, someone who walks close by is kept in view, or they could stop unseen beside the robot's front."""
    coverage = context.costmap.coverage
    if context.parameters.use_laser or coverage is None or coverage.motion.walker is None:
        return None
    x, y = context.odom_from_base.inverse().apply(coverage.motion.walker).tolist()
    return math.atan2(y, x) if math.cos(math.atan2(y, x) - ahead) > 0 else None


def _to_missed(context: Context, path: Floats) -> float | None:
    """To a place by the path that the camera has missed, before it is too near to see."""
    if (coverage := context.costmap.coverage) is None:
        return None
    pose, (x, y) = context.pose, path[min(7, len(path) - 1)].tolist()
    turns: list[float] = []
    for floor, nearest in enumerate(coverage.nearest):
        if nearest < _MAX_LOOK:
            ring = np.concatenate([_RING * (nearest + LAST_LOOK), _RING * (nearest + LAST_LOOK + _RING_WIDTH)])
            ring = Pose(pose.x, pose.y, math.atan2(y - pose.y, x - pose.x)).apply(ring)
            ring = ring[coverage.has_missed(context.map_from_odom.inverse().apply(ring), bool(floor))]
            to_path = np.linalg.norm(ring[:, None] - path[:25], axis=2).min(axis=1)
            ring = ring[to_path < context.base.shape.radius + _BY_THE_PATH]
            turns += np.asarray(wrap(np.arctan2(ring[:, 1] - pose.y, ring[:, 0] - pose.x) - pose.yaw)).tolist()
    return min((turn for turn in turns if abs(turn) > _FACED), key=abs, default=None)
