"""Places whose map leaves out walls that the laser sees, or shows walls that it does not."""

from __future__ import annotations

import itertools

import numpy as np

from estimator_nodes.simulation.places.layout import (
    Layout,
    block,
    chain,
    corners_of,
    furniture,
    laps,
    together,
    wall_with_gaps,
)

_DOOR = 1.4  # m
_MIN_WING = 21.5  # m of waypoints, which leave over 20 m once their corners are rounded


def glass(rng: np.random.Generator, reach: float, length: float) -> Layout:
    """A corridor between furnished offices with glass fronts.

    Half the fronts had their blinds down at mapping and have them up today, and a quarter the reverse.
    """
    long, half, deep = rng.uniform(35, 55), rng.uniform(1.0, 1.6), rng.uniform(3, 5)
    way = np.array([(1.5, 0), (long - 1.5, 0)])
    fixed = [chain(corners_of(0, -half - deep, long, half + deep), closed=True)]
    fronts: list[list[tuple[float, ...]]] = [[], [], []]
    panes, blinds, solid = fronts
    for side in (-1, 1):
        widths = rng.uniform(3, 6, int(long / 4.5))
        bounds = np.r_[0, np.cumsum(widths)] * long / widths.sum()
        front, back, turns = side * half, side * (half + deep), itertools.cycle(rng.permutation(4))
        for x0, x1 in itertools.pairwise(bounds):
            (panes, panes, blinds, solid)[next(turns)].append((x0, front, x1, front))
            area = (x0, min(front, back), x1, max(front, back))
            fixed += [chain([(x1, front), (x1, back)]), block(x1, front, 0.08, 0.08)]
            fixed.append(furniture(rng, area, 3, chain(way)))
    description = f"{long:.0f} m of offices, {len(panes)} fronts now clear and {len(blinds)} now opaque"
    walls = together([*fixed, *solid])
    return Layout(description, laps([], way, length), way, walls, new=together(blinds), panes=together(panes))


def wing(rng: np.random.Generator, reach: float, length: float) -> Layout:
    """A furnished floor below y = 0. Two doors, shut at mapping, lead to a wing above it, round a block of rooms.

    A short drive has a short wing and starts at its door, so that it comes back in time.
    """
    spare = max(length - 25, 0.0)
    away = _MIN_WING + rng.uniform(0, min(spare / 2, 20))
    apart = away * rng.uniform(0.3, 0.45)
    up, half, margin = (away - apart) / 2, rng.uniform(1.8, 2.5), rng.uniform(5, 10)
    deep, doors = rng.uniform(9, 14), [0.0, apart]
    loop = np.array([(apart + margin - 2.5, -1.1), (apart + margin - 2.5, 2.5 - deep), (2.5 - margin, 2.5 - deep)])
    loop = np.vstack([loop, (2.5 - margin, -1.1)])
    lead = np.array([(-min(0.5 + spare / 4, margin - 2.5), -1.1), (0, -1.1), (0, up), (apart, up), (apart, -1.1)])
    ways = together([chain(loop, closed=True), chain(lead)])
    left, right = -margin, apart + margin
    fixed = [
        chain([(left, 0), (left, -deep), (right, -deep), (right, 0)]),
        wall_with_gaps(left, right, 0, doors, _DOOR),
    ]
    fixed.append(furniture(rng, (left, -deep, right, 0), int((right - left) * deep / 10), ways))
    shut = [(x - _DOOR / 2, 0, x + _DOOR / 2, 0) for x in doors]
    new = [chain([(-half, 0), (-half, up + half), (apart + half, up + half), (apart + half, 0)])]
    new.append(chain([(half, 0), (half, up - half), (apart - half, up - half), (apart - half, 0)]))
    arms = [(x - half, 0, x + half, up) for x in doors] + [(-half, up - half, apart + half, up + half)]
    new += [furniture(rng, arm, int(away / 4), ways) for arm in arms]
    description = f"{away:.0f} m through a wing, off a floor of {right - left:.0f} by {deep:.0f} m"
    survey = np.vstack([loop, loop[:1]])
    return Layout(description, laps(lead, loop, length), survey, together(fixed), together(shut), together(new))
