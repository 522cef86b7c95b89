"""Places whose parts look alike."""

from __future__ import annotations

import itertools
import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.simulation.places.layout import (
    Layout,
    block,
    chain,
    corners_of,
    furniture,
    laps,
    moved,
    together,
    wall_with_gaps,
)

_RACK_DEPTH, _POST = 2.8, 0.1  # m; a rack holds two pallets back to back
_PALLET = (0.8, 1.2)  # m along the aisle, and across it


def racks(rng: np.random.Generator, reach: float, length: float) -> Layout:
    """Aisles between racks. The posts stay, and a share of the pallets has moved, gone or come."""
    aisles, bays = int(rng.integers(4, 7)), int(rng.integers(5, 10))
    aisle, bay, headland = rng.uniform(2.2, 3.4), rng.uniform(2.9, 3.4), rng.uniform(3, 4.5)
    filled, changed = rng.uniform(0.7, 0.95), rng.uniform(0.2, 1.0)
    pitch, long = aisle + _RACK_DEPTH, bays * bay
    rows = pitch * np.arange(aisles + 1)
    outline = corners_of(-headland, -_RACK_DEPTH / 2 - 0.3, long + headland, rows[-1] + _RACK_DEPTH / 2 + 0.3)
    fixed, gone, new = [chain(outline, closed=True)], [], []
    for row, side in itertools.product(rows, (-1, 1)):
        fixed += [block(k * bay, row + side * _RACK_DEPTH / 2, _POST, _POST) for k in range(bays + 1)]
        for slot in range(2 * bays):
            x, y = np.array([(slot + 0.5) * bay / 2, row + side * 0.75]) + rng.uniform(-0.03, 0.03, 2)
            pallet, was_there = block(x, y, *_PALLET), rng.random() < filled
            if rng.random() >= changed:
                fixed += [pallet] * was_there
            elif not was_there:
                new.append(pallet)
            else:
                gone.append(pallet)
                if rng.random() < 0.6:
                    shift, towards = rng.uniform(0.05, 0.3), rng.uniform(0, math.tau)
                    new.append(block(x + shift * math.cos(towards), y + shift * math.sin(towards), *_PALLET))

    def through(lanes: Floats) -> Floats:
        ends = (-headland / 2, long + headland / 2)
        return np.array([(x, y) for k, y in enumerate(lanes) for x in ends[:: (-1) ** k]])

    lanes = rows[:-1] + pitch / 2
    loop = through(rng.permutation(lanes)[: aisles // 2 * 2])
    survey = np.vstack([corners_of(-headland / 2, lanes[0], long + headland / 2, lanes[-1]), through(lanes)])
    description = f"{aisles} aisles of {long:.0f} by {aisle:.1f} m, {changed:.0%} of the pallets changed"
    return Layout(description, laps([], loop, length), survey, together(fixed), together(gone), together(new))


def rooms(rng: np.random.Generator, reach: float, length: float) -> Layout:
    """A corridor with the same room, furnished the same, again and again on one side or both."""
    count, sides = int(rng.integers(8, 14)), (1, -1)[: rng.integers(1, 3)]
    wide, deep, half, door = rng.uniform(3.2, 5), rng.uniform(3.5, 5.5), rng.uniform(0.9, 1.4), rng.uniform(1.0, 1.3)
    at, long = rng.uniform(1.0, wide - 1.0), count * wide
    visit = np.array([(at, 0), (at, half + 0.6 * deep), (at, 0)])
    shell = chain([(0, half), (0, half + deep), (wide, half + deep), (wide, half)])
    things = furniture(rng, (0, half, wide, half + deep), 4, chain(visit))
    room = together([shell, wall_with_gaps(0, wide, half, [at], door), things])
    walls = [moved(room * (1, side, 1, side), Pose(k * wide)) for k in range(count) for side in sides]
    walls.append(np.array([(0, -half, 0, half), (long, -half, long, half)]))
    if len(sides) == 1:
        walls.append(np.array([(0, -half, long, -half)]))

    def into(k: int, side: int) -> Floats:
        return visit * (1, side) + (k * wide, 0)

    survey = np.vstack([(0.8, 0), *(into(k, side) for k in range(count) for side in sides), (long - 0.8, 0)])
    first = int(rng.integers(2, 4))
    out = [into(k, rng.choice(sides)) for k in range(first + 1, count, rng.integers(2, 5))]
    loop = np.vstack([(first * wide, 0), *out, (long - 1, 0), into(1, 1)])
    description = f"{count * len(sides)} rooms of {wide:.1f} by {deep:.1f} m, along {long:.0f} m"
    return Layout(description, laps([], loop, length), survey, together(walls))
