"""Limits of speed that are not the robot's own: Nav2's `speed_limit` and speed mask, and the graph's slow zones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.motion import safe_speed
from estimator_nodes.safety.settings import BaseParameters


class Scale(NamedTuple):
    """A value stands for `base + multiplier * value`, in per cent of the top speed or in m/s. A value of 0 is none."""

    is_per_cent: bool = True
    base: float = 0.0
    multiplier: float = 1.0

    def speeds(self, values: Floats, top_speed: float) -> Floats:
        limits = (self.base + self.multiplier * values) * (top_speed / 100 if self.is_per_cent else 1.0)
        return np.where((values > 0) & (limits > 0), limits, np.inf)


class SpeedLimits:
    """The caller keeps all three current. `masks` are by floor."""

    def __init__(self) -> None:
        self.given, self.mask_scale = (0.0, Scale()), Scale()
        self.masks: dict[str, OccupancyGrid] = {}

    def at(self, graph: Graph | None, pose: Pose, ahead: Floats, base: BaseParameters) -> float:
        """The robot is down to a zone's limit by the time that its middle is inside."""
        limit = float(self.given[1].speeds(np.array(self.given[0]), base.max_speed)) if self.given[0] else math.inf
        mask, zones = (
            self.masks.get(graph.floor) if graph else None,
            [z for z in (graph.zones if graph else ()) if z.speed],
        )
        if mask is None and not zones:
            return limit
        places = np.vstack([pose[:2], ahead])
        speeds = np.full(len(places), np.inf)
        if mask is not None:
            columns, rows = np.floor(mask.to_cells(places)).astype(int).T
            inside = (columns >= 0) & (columns < mask.width) & (rows >= 0) & (rows < mask.height)
            values = mask.cells[rows * inside, columns * inside] * inside
            speeds = self.mask_scale.speeds(values.astype(float), base.max_speed)
        for zone in zones:
            speeds = np.minimum(speeds, np.where(zone.contains(places), zone.speed, np.inf))
        slow = np.isfinite(speeds)
        pairs = zip(np.hypot(*(places[slow] - pose[:2]).T).tolist(), speeds[slow].tolist(), strict=True)
        return min([limit, *(safe_speed(distance - 0.1, base, speed) for distance, speed in pairs)])
