"""The plans that the controller chooses among.

A plan pursues the local path at a `pace`, which is a share of the path's speed, and negative for tail first. From
`begin` to `until` seconds it makes for a via point instead, and waits there. With no `via_speed` it waits where it is.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.navigation.controller.rollouts import LONG_HORIZON, Start
from estimator_nodes.navigation.costmap.cost_field import CostField
from estimator_nodes.navigation.motion import CREEP
from estimator_nodes.navigation.planners.local_planner import HEADING, SPACING, LocalPath
from estimator_nodes.safety.settings import BaseParameters

BEGIN, UNTIL, VIA_X, VIA_Y, VIA_SPEED, PACE, LOOKAHEAD = range(7)
_VIA = slice(VIA_X, VIA_Y + 1)
_FOREVER, _HORIZON = 1e6, float(LONG_HORIZON.sum())  # s
_ALONG, _ASIDE = (-1.0, 4.0), 1.6  # m from the robot along the path, and to each side of that, for via points
_SPARE = 0.015  # m of slack at a via point
_DRAWN, _PERTURBED = 20, 12
_NOISE = np.array([0.3, 0.5, 0.2, 0.2, 0.0, 0.15, 0.0])  # deviations of a perturbed plan, by column

PLAIN = np.array(
    [(0, 0, 0, 0, 0, pace, lookahead) for pace, lookahead in product((1, 0.6, 0.3), (1, 0.6, 1.6))]
    + [(0, _FOREVER, 0, 0, 0, 1, 1)],
    dtype=float,
)


def shifted(plan: Floats, seconds: float) -> Floats:
    """The same plan, so much later."""
    plan = plan.copy()
    plan[[BEGIN, UNTIL]] = np.maximum(plan[[BEGIN, UNTIL]] - seconds, 0)
    return plan


def leaves_the_path(plans: Floats) -> Array:
    return (plans[..., UNTIL] > plans[..., BEGIN]) & (plans[..., VIA_SPEED] != 0)


def perturbed(plan: Floats, rng: np.random.Generator) -> Floats:
    """Each differs from it in about half its columns."""
    plans = np.tile(plan, (_PERTURBED, 1))
    if plan[UNTIL] > _HORIZON:
        plans[::2, UNTIL] = rng.uniform(plan[BEGIN], _HORIZON, len(plans[::2]))
    plans += rng.normal(0, _NOISE, plans.shape) * (rng.random(plans.shape) < 0.5)
    plans[:, UNTIL] *= plan[UNTIL] > 0
    plans[:, PACE] = np.copysign(np.clip(np.abs(plans[:, PACE]), 0.3, 1), plan[PACE])
    return plans


def giving_way(start: Start, path: LocalPath, field: CostField, rng: np.random.Generator) -> Floats:
    """Via points beside the path, many of them as far out as there is room. Some plans only pause."""
    pose, rows = start.pose, path.rows
    here = int(np.argmin(np.hypot(rows[:20, 0] - pose.x, rows[:20, 1] - pose.y)))
    along = rng.triangular(_ALONG[0], 0.6, _ALONG[1], _DRAWN)
    nearest = rows[np.clip(here + (along / SPACING).astype(int), here, len(rows) - 1)]
    ahead, anchors = np.exp(1j * nearest[:, HEADING]), nearest[:, :2] @ (1, 1j)
    behind = np.minimum(along, 0) * ahead
    vias = anchors + behind + 1j * ahead * rng.uniform(-_ASIDE, _ASIDE, _DRAWN)
    anchors, vias = (places.view(float).reshape(-1, 2) for places in (anchors + behind, vias))
    field.pull_in(anchors, vias, _SPARE)
    plans = np.tile(PLAIN[0], (_DRAWN, 1))
    plans[:, _VIA], plans[:, VIA_SPEED] = vias, start.top_speed * (rng.random(_DRAWN) > 0.15)
    plans[:, BEGIN] = np.maximum(along / start.top_speed * rng.uniform(-0.5, 1.0, _DRAWN), 0)
    plans[:, UNTIL] = plans[:, BEGIN] + rng.uniform(0.5, 1.3 * _HORIZON, _DRAWN)
    plans[plans[:, UNTIL] > _HORIZON, UNTIL] = _FOREVER
    return plans


def shunting(start: Start, base: BaseParameters, rng: np.random.Generator) -> Floats:
    """Short moves forth and back, out of a place where the outline cannot turn onto the path."""
    plans = np.tile(PLAIN[1], (_DRAWN + _PERTURBED, 1))
    backs = (rng.random(len(plans)) < 0.4) & (base.max_reverse_speed > 0)
    bearings = rng.triangular(-1, 0, 1, len(plans)) * np.where(backs, 0.5, 2.0) + np.pi * backs
    plans[:, _VIA] = start.pose.apply(2 * np.stack([np.cos(bearings), np.sin(bearings)], axis=1))
    plans[:, VIA_SPEED] = np.where(backs, -base.max_reverse_speed, CREEP)
    plans[:, UNTIL] = rng.uniform(0.4, np.where(backs, 3.5, 2.0))
    if base.max_reverse_speed:
        plans[0] = PLAIN[0]
        plans[0, PACE] = -1
    return plans
