"""A corridor that looks the same from both ends, as in the DML paper. Only the insides of its rooms differ."""

from __future__ import annotations

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.simulation.world import Box

START = Pose(-7.0, 0.0, 0.0)
ALONG_CORRIDOR = [(-1.0, 0.0), (5.0, 0.0)]
INTO_ROOM = [(5.0, 3.5), (3.0, 3.5)]


def walls() -> VectorMap:
    half: list[tuple[float, ...]] = [
        (-10, 1, 4.5, 1),
        (5.5, 1, 10, 1),
        (10, -1, 10, 1),
        (1, 1, 1, 6),
        (8, 1, 8, 6),
        (1, 6, 8, 6),
    ]
    half += Box(-4.5, 0.7, -4.0, 1.0).outline()
    cupboard = Box(1.0, 1.0, 2.0, 2.6).outline() + Box(1.0, 1.0, 4.0, 1.6).outline() + Box(1.0, 2.6, 1.6, 4.0).outline()
    return VectorMap(np.vstack([half, -np.array(half), cupboard]))
