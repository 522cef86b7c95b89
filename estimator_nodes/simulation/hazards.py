"""What a laser at ankle height misses, or sees only the legs of: tables, low boxes, overhangs and drops."""

from __future__ import annotations

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.simulation.world import Box, Table, World

KINDS = ("table", "table top", "low box", "overhang", "drop")
_BLIND_ZONE = 1.3  # m around the start


def add_hazard(world: World, kind: str, outline: tuple[float, float, float, float], rng: np.random.Generator) -> None:
    """`outline` is (x0, y0, x1, y1). An overhang begins below the default camera, as a wall cabinet does."""
    if kind == "table":
        world.tables.append(Table(*outline))
    elif kind == "table top":
        world.boxes.append(Table(*outline).top())
    elif kind == "low box":
        world.boxes.append(Box(*outline, 0.0, rng.uniform(0.08, 0.16)))
    elif kind == "overhang":
        bottom = rng.uniform(0.4, 0.9)
        world.boxes.append(Box(*outline, bottom, bottom + rng.uniform(0.1, 0.8)))
    else:
        world.holes.append(Box(*outline, -rng.uniform(0.15, 1.0), 0.0))


def turn_into_hazards(world: World, start: Pose, rng: np.random.Generator) -> None:
    """Each box that the camera has room to see from the start becomes a hazard of some kind."""
    boxes, world.boxes = world.boxes, []
    for box in boxes:
        if np.hypot(*(np.clip(start[:2], box[:2], box[2:4]) - start[:2])) < _BLIND_ZONE:
            world.boxes.append(box)
        else:
            add_hazard(world, str(rng.choice(KINDS)), box[:4], rng)
