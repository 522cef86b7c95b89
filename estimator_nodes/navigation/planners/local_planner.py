"""The way through all that has been seen of the next stretch of the route, with the speed along it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation.motion import CREEP, PLANNED_BRAKING, seconds_off
from estimator_nodes.navigation.planners import _search_kernel
from estimator_nodes.navigation.planners.route import Point
from estimator_nodes.safety.settings import BaseParameters

X, Y, HEADING, SPEED, SECONDS, SLACK, LEFT, RIGHT = range(8)
SPACING = 0.1  # m between the points of a way, and between the nodes of the search
_HABIT, _SNAG = 0.85, 8.0  # factors on the toll along the last way, and where the robot got stuck
_STAND_OFF = 0.4  # m before what bars the way
_NEAR_END, _TIGHT, _ELSEWHERE = 0.15, 0.03, 0.6  # m


class Way(NamedTuple):
    """`rows` has the columns above; SECONDS are those to its end. `barred_at` is where the route cannot be reached.

    `gave_up` is the gap in the last way that has closed, so that this one goes elsewhere.
    """

    rows: Floats
    barred_at: Point | None = None
    gave_up: Point | None = None


def find_way(
    start: Point,
    stretch: Floats,
    ends: bool,
    points: Floats,
    aside: float,
    base: BaseParameters,
    last: Way | None = None,
    snags: Floats | None = None,
) -> Way:
    """To the end of a stretch of the route, given as close points, or as far along it as the robot can get.

    `ends` says that the robot is to stop there. `points` are rows (x, y, pad). The search goes up to `aside` from the
    stretch. What has not been seen counts as free.
    """
    low = np.floor((np.minimum(stretch.min(axis=0), start) - aside) / SPACING) * SPACING
    size = np.maximum(stretch.max(axis=0), start) + aside - low
    shape, targets = base.shape, stretch - low
    columns, rows = (size / SPACING + 4).astype(int).tolist()
    points = points - (*low, 0)
    for axis, half in enumerate(size / 2):
        points = points.compress(np.abs(points[:, axis] - half) < half + points[:, 2] + shape.radius, 0)
    search = _search_kernel.Search(points, columns, rows, shape.half_width, shape.radius - shape.half_width)
    if last is not None:
        search.bias(last.rows[:, :2] - low, 1, _HABIT)
    if snags is not None:
        search.bias(snags - low, 2, _SNAG)
    wanted = len(targets) - 1
    if not ends:  # something may stand on the stretch's end
        wanted = next((k for k in range(wanted, len(targets) // 2, -1) if search.slack(*targets[k]) > 0.1), wanted)
    reached, found = search.run(start[0] - low[0], start[1] - low[1], targets[: wanted + 1])
    corners = np.asarray(found)
    arrives = reached == wanted or (ends and math.dist(corners[-1], targets[-1]) < _NEAR_END)
    if arrives:
        corners = np.vstack([corners[: max(len(corners) - 1, 1)], targets[wanted]])
    lengths = np.concatenate([[0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])
    length = lengths[-1] if arrives else max(lengths[-1] - _STAND_OFF, 0.0)
    along = np.linspace(0, length, max(2, round(length / SPACING) + 1))
    places = np.stack([np.interp(along, lengths, corners[:, axis]) for axis in (0, 1)], axis=1)
    slacks = np.empty(len(places))
    search.smooth(places, slacks)
    barred = stretch[min(reached + 2, len(stretch) - 1)].tolist()
    way = Way(_timed(places + low, slacks, ends or not arrives, base), None if arrives else (barred[0], barred[1]))
    if last is not None and arrives:
        x, y = min((last.rows[1:, :2] - low).tolist(), key=lambda place: search.slack(*place))
        if search.slack(x, y) < _TIGHT and np.hypot(*(places - (x, y)).T).min() > _ELSEWHERE:
            return way._replace(gave_up=(x + low[0], y + low[1]))
    return way


def _timed(places: Floats, slacks: Floats, stops: bool, base: BaseParameters) -> Floats:
    """The speed is the highest that bends, nearness and the brakes allow. The steering rounds a bend off a little."""
    rows, steps = np.zeros((len(places), 8)), np.diff(places, axis=0)
    lengths, turned = np.hypot(*steps.T), np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
    rows[:, :2], rows[:, SLACK], rows[:-1, HEADING], rows[-1, HEADING] = places, slacks, turned, turned[-1]
    index, braking = np.arange(len(places)), PLANNED_BRAKING * base.deceleration
    bend = rows[np.minimum(index + 3, len(places) - 1), HEADING] - rows[np.maximum(index - 3, 0), HEADING]
    radii = 6 * SPACING / (np.abs(bend) + 1e-6)
    speeds = np.maximum(np.minimum(1.2 * base.max_turn_rate * radii, np.sqrt(base.deceleration * radii)), CREEP)
    speeds = np.minimum(np.minimum(speeds, CREEP + np.maximum(slacks, 0) / seconds_off(base)), base.max_speed)
    speeds[-1] = min(speeds[-1], 0.1) if stops else speeds[-1]
    braked = 2 * braking * np.concatenate([[0], lengths.cumsum()])
    rows[:, SPEED] = np.sqrt(np.maximum(np.minimum.accumulate((speeds**2 + braked)[::-1])[::-1] - braked, 0))
    rows[:-1, SECONDS] = (lengths / np.maximum(rows[:-1, SPEED], 0.05))[::-1].cumsum()[::-1]
    return rows
