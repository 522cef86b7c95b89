"""What someone at the console may do to the simulated world."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.simulation.robot import Robot
from estimator_nodes.simulation.walkers import Walker
from estimator_nodes.simulation.world import Box, Person

_HALF_BOX, _WALK, _MAX_ADDED = 0.2, 6.0, 30  # m, m to each side, and of each kind


class Mischief:
    def __init__(self, robot: Robot, grid: OccupancyGrid) -> None:
        self._robot, self._grid = robot, grid
        self._boxes, self._people = len(robot.world.boxes), len(robot.world.people)

    def do(self, what: str, pose: Pose) -> None:
        robot, world, (x, y, _) = self._robot, self._robot.world, pose
        if what == "clear":
            del world.boxes[self._boxes :], world.people[self._people :]
            return
        column, row = np.floor(self._grid.to_cells(np.array([x, y])))
        if not (
            0 <= column < self._grid.width
            and 0 <= row < self._grid.height
            and self._grid.cells[int(row), int(column)] == 0
        ):
            raise EstimatorError("that is not on the floor.")
        if what == "carry":
            before, robot.base.truth = robot.base.truth, pose
            if robot.gap() <= 0:
                robot.base.truth = before
                raise EstimatorError("the robot does not fit there.")
        elif math.dist((x, y), robot.base.truth[:2]) < robot.base.shape.radius + 2 * _HALF_BOX:
            raise EstimatorError("the robot stands there.")
        elif max(len(world.boxes) - self._boxes, len(world.people) - self._people) >= _MAX_ADDED:
            raise EstimatorError("there are too many already. Clear them away.")
        elif what == "obstacle":
            world.boxes.append(Box(x - _HALF_BOX, y - _HALF_BOX, x + _HALF_BOX, y + _HALF_BOX))
        elif what == "person":
            world.people.append(self._walker(x, y))

    def _walker(self, x: float, y: float) -> Walker:
        """From there, to and fro on the longest free line."""
        bearings = np.arange(36) * math.tau / 36
        ranges = np.minimum(self._robot.world.ranges(x, y, 0.3, bearings, _WALK, self._robot.now), _WALK)
        free = np.min([np.roll(ranges, shift) for shift in (-1, 0, 1)], axis=0)
        end = Pose(x, y, bearings[free.argmax()]) @ Pose(max(free.max() - 0.4, 0.1))
        return Walker(Person((x, y), end[:2]))
