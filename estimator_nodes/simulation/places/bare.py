"""Places with too little to see. The laser's reach sizes them, and the drive starts just before the bare part."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.simulation.places.layout import Layout, block, chain, corners_of, laps, passage, together

_SURVEY_LANES = 12.0  # m at most between the mapping drive's lanes across a hall


def corridor(rng: np.random.Generator, reach: float, length: float) -> Layout:
    """A ring or a Z. From the middle of a long side, neither of its ends is in reach."""
    width, bare, short = rng.uniform(1.8, 3.2), rng.uniform(8, 22), rng.uniform(8, 25)
    long, start = 2 * reach + bare, (max(reach - 2, 1.5), 0.0)
    if ring := rng.random() < 0.6:
        middle = corners_of(0, 0, long, short)
        loop = np.roll(middle, -1, axis=0)
        survey = np.vstack([middle, middle[:1]])
    else:
        middle = np.array([(0, 0), (long, 0), (long, short), (long + rng.uniform(10, 30), short)])
        survey = middle + np.array([(1, 0), (0, 0), (0, 0), (-1, 0)])
        loop = np.vstack([survey[1:], survey[-2::-1]])
    description = f"a {'ring' if ring else 'Z'} of {long:.0f} by {short:.0f} m, {width:.1f} m wide"
    return Layout(description, laps([start], loop, length), survey, passage(middle, width, ring))


def curve(rng: np.random.Generator, reach: float, length: float) -> Layout:
    """An arc between two straight ends. Its walls say how far it is to them, and nothing of how far round one is."""
    width, radius, straight = rng.uniform(2.0, 3.2), rng.uniform(10, 30), rng.uniform(4, 8)
    angle = min(rng.uniform(30, 60) / radius, 4.0)
    angles = np.linspace(0, angle, math.ceil(angle * radius / 0.25))
    arc = radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    onward = np.array([math.cos(angle), math.sin(angle)])
    middle = np.vstack([(-straight, 0), arc, arc[-1] + straight * onward])
    survey = np.vstack([(1 - straight, 0), arc, arc[-1] + (straight - 1) * onward])
    cabinets = []
    for at in rng.uniform(18 / radius, angle, rng.integers(3)):
        out = radius + rng.choice([-1, 1]) * (width / 2 - 0.15)
        cabinets.append(block(out * math.sin(at), radius - out * math.cos(at), 0.6, 0.3, at))
    description = f"{angle * radius:.0f} m of arc, radius {radius:.0f} m, {width:.1f} m wide, {len(cabinets)} cabinets"
    route = laps([(-2, 0)], np.vstack([survey[1:], survey[-2::-1]]), length)
    return Layout(description, route, survey, together([passage(middle, width), *cabinets]))


def hall(rng: np.random.Generator, reach: float, length: float) -> Layout:
    """No wall is in reach from its middle. The drive crosses that, follows a wall, and crosses again."""
    long, wide = 2 * reach + rng.uniform(8, 16), 2 * reach + rng.uniform(6, 14)
    near = max(reach - rng.uniform(1.5, 4), 2.0)  # from a wall, which is then in sight
    first, second = wide / 2 + rng.uniform(-2, 2, 2)
    loop = np.array([(near, first), (long - near, second), (long - near, near), (near, near), (near, wide - near)])
    loop = np.vstack([loop, (long - near, wide - near), (long / 2, wide / 2)])
    lanes = np.linspace(2.5, wide - 2.5, math.ceil((wide - 5) / _SURVEY_LANES) + 1)
    sweep = [(x, y) for k, y in enumerate(lanes) for x in (2.5, long - 2.5)[:: (-1) ** k]]
    survey = np.vstack([corners_of(2.5, 2.5, long - 2.5, wide - 2.5), sweep])
    ways, count, side = together([chain(loop, closed=True), chain(survey)]), rng.integers(2, 7), rng.uniform(0.3, 0.6)
    spots = rng.uniform((1, 1), (long - 1, wide - 1), (200, 2))
    # A column in sight of the first crossing would take away what is hard about it.
    free = distance_to_segments(spots[:, None], ways).min(axis=1) > 1.2
    free &= np.hypot(*(spots - (long / 2, wide / 2)).T) > reach + 3
    columns = [block(x, y, side, side) for x, y in spots[free][:count]]
    walls = together([chain(corners_of(0, 0, long, wide), closed=True), *columns])
    return Layout(f"{long:.0f} by {wide:.0f} m, {len(columns)} columns", laps([], loop, length), survey, walls)
