"""A building of corridors round blocks of rooms, for mapping: loops within a loop."""

from __future__ import annotations

import itertools

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.places.layout import chain, corners_of, together
from estimator_nodes.simulation.sensors import Laser, Wheels
from estimator_nodes.simulation.world import World

_HALF, _DOOR, _RECESS = 1.2, 1.0, 0.3  # m: half a corridor's width, and a doorway's width and depth


def nested_loops(seed: int, perimeter: float, reach: float = 12.0, period: float = 0.2) -> list[tuple[Pose, Placed]]:
    """A drive round the outside of four blocks, which is so long, and then through the two corridors between them."""
    rng = np.random.default_rng([seed, 77])
    width = perimeter * rng.uniform(0.25, 0.3)
    xs, ys = (np.array([0, rng.uniform(0.4, 0.6), 1]) * side for side in (width, perimeter / 2 - width))
    walls = [_with_doors(corners_of(-_HALF, -_HALF, xs[2] + _HALF, ys[2] + _HALF), -_RECESS, rng)]
    for (x0, x1), (y0, y1) in itertools.product(itertools.pairwise(xs), itertools.pairwise(ys)):
        walls.append(_with_doors(corners_of(x0 + _HALF, y0 + _HALF, x1 - _HALF, y1 - _HALF), _RECESS, rng))
    stops = [(2, 0), (2, 2), (0, 2), (0, 0), (1, 0), (1, 2), (0, 2), (0, 1), (2, 1), (2, 0)]
    path = follow(Pose(), [(xs[column], ys[row]) for column, row in stops], 1.0, period)
    distance, turn = (1 + rng.uniform(-0.02, 0.02, 2)).tolist()
    wheels = Wheels(distance, turn, rng.uniform(-0.003, 0.003), 0.03, turn_sigma=0.01)
    return record(path, World(VectorMap(together(walls))), [Laser(181, np.pi, reach, 0.02)], wheels, seed, period)


def _with_doors(corners: Floats, depth: float, rng: np.random.Generator) -> Floats:
    """The outline, with doorways at uneven distances that reach so far to its left."""
    points = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        length = float(np.linalg.norm(end - start))
        along, at = (end - start) / length, rng.uniform(1, 5)
        inward = depth * np.array([-along[1], along[0]])
        points.append(start)
        while at + _DOOR + 1 < length:
            first, second = start + at * along, start + (at + _DOOR) * along
            points += [first, first + inward, second + inward, second]
            at += rng.uniform(2.5, 9)
    return chain(points, closed=True)
