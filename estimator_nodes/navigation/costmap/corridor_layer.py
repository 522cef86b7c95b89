"""The edge of where the robot may be, as rows (x, y, pad) like any obstacle. The pad is what the pose may be off by."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.planners.route import Leg, Route
from estimator_nodes.navigation.uncertainty import MIN_MARGIN, PoseError
from estimator_nodes.safety.settings import BaseParameters

ASIDE = 3.5  # m from the route up to which a way is sought
_SPACING = 0.07  # m
_MIN_PLAY = 0.06  # m on each side of the robot that a corridor leaves, whatever the margin
_MAP_ERROR = 0.04  # m by which a map's wall may narrow a gap that the laser shows to be wide enough
_RENEWAL = 1.0  # m of progress


class CorridorLayer:
    """The sides of a written graph's corridors, or the border of the map's free space, and the keep-out zones."""

    def __init__(self, route: Route, static: StaticLayer, base: BaseParameters, ahead: float) -> None:
        self._route, self._static, self._base, self._ahead = route, static, base, ahead
        self._made_at = math.inf

    def prepare(self, progress: float) -> None:
        """In a step that has time to spare, do the work that `points` would soon have to do."""
        if abs(progress - self._made_at) > 0.7 * _RENEWAL:
            self._make(progress)

    def points(self, progress: float, error: PoseError) -> Floats:
        if abs(progress - self._made_at) > _RENEWAL:
            self._make(progress)
        rows, (c, s) = self._rows.copy(), self._normals.T
        with np.errstate(invalid="ignore"):
            reach = np.sqrt(np.maximum(c * c * error.xx + 2 * c * s * error.xy + s * s * error.yy, 0))
        rows[:, 2] = np.minimum(np.maximum(rows[:, 2], np.nan_to_num(reach, nan=ASIDE)), self._most)
        self.takes_room = bool(np.any(rows[:, 2] > np.maximum(self._rows[:, 2], MIN_MARGIN)))
        return rows

    def _make(self, progress: float) -> None:
        route, static, base = self._route, self._static, self._base
        self._made_at, first, last = progress, progress - 2 * _RENEWAL, progress + self._ahead + 2 * _RENEWAL
        legs = [leg._replace(start=leg.at(first - at), end=leg.at(last - at)) for at, leg in route.between(first, last)]
        lines = np.array([(*leg.start, *leg.end) for leg in legs])
        middle = route.at(min(progress + self._ahead / 2, route.length))
        reach = self._ahead / 2 + _RENEWAL + ASIDE + 1
        zones = static.zones.points[static.zones.near(middle, reach)]
        parts = [_part(zones, MIN_MARGIN, ASIDE, _away(zones, lines))]
        if route.is_open:
            near = static.border.near(middle, reach)
            walls, ends = (static.border.points[near[static.is_open_border[near] == kind]] for kind in (False, True))
            pad = max(base.clearance - _MAP_ERROR, 0.0)
            parts += [_part(walls, pad, pad, 0 * walls), _part(ends, pad, ASIDE, _away(ends, lines))]
        else:
            halves = np.array([leg.width / 2 for leg in legs])
            for leg in legs:
                side = _outline(leg)
                side = side[np.all(distance_to_segments(side[:, None], lines) > halves - 1e-3, axis=1)]
                across = np.tile((-math.sin(leg.heading), math.cos(leg.heading)), (len(side), 1))
                parts.append(_part(side, MIN_MARGIN, leg.width / 2 - base.shape.half_width - _MIN_PLAY, across))
        whole = np.concatenate(parts)
        self._rows, self._most, self._normals = whole[:, :3].copy(), whole[:, 3], whole[:, 4:]


def _part(points: Floats, least: float, most: float, normals: Floats) -> Floats:
    return np.column_stack([points, np.full((len(points), 2), (least, most)), normals])


def _away(points: Floats, lines: Floats) -> Floats:
    """The direction from the nearest place on the lines to each point."""
    starts, steps = lines[:, :2] @ (1, 1j), (lines[:, 2:] - lines[:, :2]) @ (1, 1j) + 1e-9
    offsets = (points @ (1, 1j))[:, None] - starts
    offsets -= np.clip((offsets / steps).real, 0, 1) * steps
    bearings = np.angle(offsets[np.arange(len(points)), np.abs(offsets).argmin(axis=1)])
    return np.stack([np.cos(bearings), np.sin(bearings)], axis=1)


def _outline(leg: Leg) -> Floats:
    start, end, half, ahead = complex(*leg.start), complex(*leg.end), leg.width / 2, np.exp(1j * leg.heading)
    line = np.linspace(start, end, 2 + int(leg.length / _SPACING))
    cap = half * ahead * np.exp(1j * np.linspace(-math.pi / 2, math.pi / 2, 2 + int(math.pi * half / _SPACING)))
    points = np.concatenate([line + cap[0], line - cap[0], end + cap, start - cap])
    return np.stack([points.real, points.imag], axis=1)
