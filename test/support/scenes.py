"""Rooms and masks for the navigator, and a record of its drive."""

import numpy as np

from estimator_nodes.evaluation.scenes import walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.simulation.world import Box


def two_rooms(width):
    """The doorway is at (4, 2)."""
    return walled(Box(0, 0, 9, 5), Box(4, 0, 4.12, 2 - width / 2), Box(4, 2 + width / 2, 4.12, 5), Box(0, 4.2, 1.5, 5))


def mask(*zones):
    """Its cells and origin are not those of any map."""
    cells = np.zeros((120, 220), np.int8)
    for zone in zones:
        x0, y0, x1, y1 = (round(10 * (value + 1)) for value in zone[:4])
        cells[y0:y1, x0:x1] = 100
    return OccupancyGrid(cells, 0.1, Pose(-1, -1))


def run_for(loop, seconds, goal=None):
    """The true pose and the command at each tick."""
    if goal:
        loop.navigator.start(Goal(goal, ""))
    seen = []
    for _ in range(round(seconds / loop.robot.tick)):
        loop.step()
        seen.append((*loop.robot.base.truth, *loop.navigator.command))
    return np.array(seen)
