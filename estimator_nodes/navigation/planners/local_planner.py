"""The local path: through all that has been seen of the next stretch of the route, with the speed along it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation.costmap.cost_field import CostField
from estimator_nodes.navigation.motion import CREEP, PLANNED_BRAKING, seconds_off
from estimator_nodes.navigation.planners import _search_kernel
from estimator_nodes.navigation.planners.route import Point
from estimator_nodes.safety.settings import BaseParameters, GateParameters
from estimator_nodes.safety.stopping import stopping_reach

X, Y, HEADING, SPEED, COST, SLACK = range(6)
SPACING = 0.1  # m between waypoints, and between the nodes of the search
FOOTPATH_TOLL = 3.0  # s that each second on a footpath costs besides
_HYSTERESIS, _DEAD_END = 0.85, 8.0  # factors on the toll along the last path, and where the robot got stuck
_STEPPING_OUT = 0.4  # m of a hidden person's reach that the last of the braking takes, which is harmless
_NODES = 1200  # that are expanded in one control step
_STAND_OFF = 0.4  # m before what bars the path
_NEAR_END, _TIGHT, _ELSEWHERE = 0.15, 0.03, 0.6  # m


class LocalPath(NamedTuple):
    """`rows` has the columns above. COST is in seconds to the end. `barred_at` is where the route cannot be reached.

    `gave_up` is the gap in the last path that has closed, so that this one goes elsewhere.
    """

    rows: Floats
    barred_at: Point | None = None
    gave_up: Point | None = None

    @property
    def cost(self) -> float:
        return float(self.rows[0, COST])


def plan_path(
    start: Point,
    stretch: Floats,
    ends: bool,
    field: CostField,
    aside: float,
    parameters: GateParameters,
    last: LocalPath | None = None,
    dead_ends: Floats | None = None,
) -> Iterator[LocalPath | None]:
    """To the end of a stretch of the route, given as close points, or as far along it as the robot can get.

    `ends` says that the robot is to stop there. The search goes up to `aside` from the stretch. What has not been
    seen counts as free. It yields None after each share of the work that fits into a control step, and then the path.
    """
    low = np.floor((np.minimum(stretch.min(axis=0), start) - aside) / SPACING) * SPACING
    size = np.maximum(stretch.max(axis=0), start) + aside - low
    base, targets = parameters.base, stretch - low
    tolls = {
        "half_width": base.shape.half_width,
        "swing": base.shape.radius - base.shape.half_width,
        "footpath": FOOTPATH_TOLL,
        "blind_reach": stopping_reach(parameters, base) - base.shape.radius - _STEPPING_OUT,
    }
    search = _search_kernel.Search(field, *low.tolist(), *(size / SPACING + 4).astype(int).tolist(), tolls)
    if last is not None:
        search.bias(last.rows[:, :2] - low, 4, _HYSTERESIS)
    if dead_ends is not None:
        search.bias(dead_ends - low, 2, _DEAD_END)
    wanted = len(targets) - 1
    if not ends:  # something may stand on the stretch's end
        wanted = next((k for k in range(wanted, len(targets) // 2, -1) if search.slack(*targets[k]) > 0.1), wanted)
    search.begin(start[0] - low[0], start[1] - low[1], targets[: wanted + 1])
    while not search.expand(_NODES):
        yield None
    yield None
    reached, found = search.result()
    corners = np.asarray(found)
    arrives = reached == wanted or (ends and math.dist(corners[-1], targets[-1]) < _NEAR_END)
    if arrives:
        corners = np.vstack([corners[: max(len(corners) - 1, 1)], targets[wanted]])
    lengths = np.concatenate([[0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])
    length = lengths[-1] if arrives else max(lengths[-1] - _STAND_OFF, 0.0)
    along = np.linspace(0, length, max(2, round(length / SPACING) + 1))
    places = np.stack([np.interp(along, lengths, corners[:, axis]) for axis in (0, 1)], axis=1)
    slacks, traffic = np.empty((2, len(places)))
    search.smooth(places, slacks, traffic)
    barred = stretch[min(reached + 2, len(stretch) - 1)].tolist()
    rows = _timed(places + low, slacks, traffic, ends or not arrives, base)
    path = LocalPath(rows, None if arrives else (barred[0], barred[1]))
    if last is not None and arrives:
        x, y = min((last.rows[1:, :2] - low).tolist(), key=lambda place: search.slack(*place))
        if search.slack(x, y) < _TIGHT and np.hypot(*(places - (x, y)).T).min() > _ELSEWHERE:
            path = path._replace(gave_up=(x + low[0], y + low[1]))
    yield path


def _timed(places: Floats, slacks: Floats, traffic: Floats, stops: bool, base: BaseParameters) -> Floats:
    """The speed is the highest that bends, nearness and the brakes allow. The controller rounds a bend off a little."""
    rows, steps = np.zeros((len(places), 6)), np.diff(places, axis=0)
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
    seconds = lengths / np.maximum(rows[:-1, SPEED], 0.05)
    rows[:-1, COST] = (seconds * (1 + FOOTPATH_TOLL * traffic[:-1]))[::-1].cumsum()[::-1]
    return rows
