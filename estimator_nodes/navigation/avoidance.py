"""Obstacle avoidance by open path lengths: equations 7 to 9 of the CoBot paper, within the virtual corridor."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation import _avoidance_kernel
from estimator_nodes.navigation.route import Point

HORIZON = 2.5  # m
TURNS = np.radians(np.arange(-90.0, 91.0, 3.0))  # from the desired direction
_CELL, _HALF_SIDE = 0.075, 40  # m, and cells from the robot to the grid's border


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Along the map's axes, with the robot at the origin. `corridors` are rows (x1, y1, x2, y2, radius)."""

    points: Floats
    corridors: Floats
    radius: float

    def open_lengths(self, bearings: Floats, horizon: float = HORIZON) -> Floats:
        """For each bearing, the distance to the first obstacle and to the corridor's side."""
        directions, out = np.empty((2, len(bearings), 2))
        directions[:, 0], directions[:, 1] = np.cos(bearings), np.sin(bearings)
        _avoidance_kernel.open_lengths(self.points, self.radius, self.corridors, directions, horizon, out)
        return out

    def best_direction(self, desired: float, distance: float, stand_off: float = 0.0) -> tuple[float, Floats]:
        """Equation 9, with no path counted beyond the distance. Also returns the open length for each of TURNS."""
        lengths = (
            (self.open_lengths(desired + TURNS, distance + stand_off) - (stand_off, 0)).min(axis=1).clip(0, distance)
        )
        return desired + float(TURNS[np.argmax(lengths * np.cos(TURNS) - 1e-9 * np.abs(TURNS))]), lengths

    def way_round(self, robot: Point, target: Point, lookahead: float) -> Point:
        """Where to head for on the way to the target. `robot` is its place on the map, which holds the cells still."""
        x, y = (-(at % _CELL) - _HALF_SIDE * _CELL for at in robot)
        return _avoidance_kernel.way_round(self.points, self.radius, self.corridors, target, (x, y), _CELL, lookahead)

    def gap_ahead(self, bearing: float) -> float:
        """To the nearest point in the half plane of travel."""
        ahead = self.points[self.points @ (math.cos(bearing), math.sin(bearing)) > 0]
        return math.sqrt(np.einsum("ij,ij->i", ahead, ahead).min(initial=100.0)) - self.radius
