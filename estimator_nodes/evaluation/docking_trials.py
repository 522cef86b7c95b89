"""Random dockings, with the dock up to 10 cm and 10° from where the file has it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimator_nodes.evaluation.robot_settings import RobotSettings
from estimator_nodes.evaluation.scenes import WIDE_LASER, scene_loop, walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.docks import Dock
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.navigation.orders import dock_task
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.simulation.base import Chassis
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.office_robot import add_docks
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser
from estimator_nodes.simulation.world import Box

MAX_ERROR, MAX_YAW_ERROR = 0.01, math.radians(2)
_MISPLACED, _LONGEST = (0.1, math.radians(10)), 300.0  # m and rad; s


def dock_scene(rng: np.random.Generator, robot: RobotSettings = RobotSettings()) -> tuple[Loop, Pose]:
    """A room with a dock before its east wall, which the map does not show. Also returns the true docked pose."""
    world, laser = (
        walled(Box(0, 0, 6, 4), Box(0, 3.2, 1.2, 4), Box(3, 0, 3.6, 0.4)),
        [Laser(), HOKUYO_URG, WIDE_LASER][rng.integers(3)],
    )
    start = Pose(*rng.uniform((2, 1.3, -math.pi), (4, 2.8, math.pi)).tolist())
    loop = scene_loop(world, start, rng, dict(robot.navigator), laser)
    true = Pose(5.67 - loop.robot.base.shape.outline(0.02)[:, 0].max(), rng.uniform(1.2, 2.8), rng.uniform(-0.1, 0.1))
    shift = _MISPLACED[0] * math.sqrt(rng.random()) * np.exp(1j * rng.uniform(0, math.tau))
    loop.navigator.docks = {"one": Dock("one", true @ Pose(shift.real, shift.imag, _MISPLACED[1] * rng.uniform(-1, 1)))}
    loop.robot.base.chassis = Chassis.drawn(rng)
    add_docks(loop.robot, [true], loop.navigator.parameters.dock.outline)
    return loop, true


def run_task(loop: Loop, task: Task, longest: float = _LONGEST) -> float:
    """Returns the least gap to anything."""
    loop.navigator.start(task)
    end, gap = loop.robot.now + longest, math.inf
    while (loop.navigator.task or loop.robot.base.velocity.speed) and loop.robot.now < end:
        loop.step()
        gap = min(gap, loop.robot.gap())
    return gap


def docking_trial(seed: int, number: int, robot: RobotSettings = RobotSettings()) -> dict[str, Any]:
    loop, true = dock_scene(np.random.default_rng([seed, number]), robot)
    gap = run_task(loop, task := dock_task(loop.navigator, "one"))
    off = true.step_to(loop.robot.base.truth)
    has_docked = loop.navigator.phase is Phase.ARRIVED and off.distance <= MAX_ERROR and abs(off.yaw) <= MAX_YAW_ERROR
    return {
        "succeeded": has_docked and gap > 0,
        "collision": gap <= 0,
        "retries": task.retries,
        "error_cm": 100 * off.distance,
        "yaw_error_deg": math.degrees(abs(off.yaw)),
        "seconds": loop.robot.now,
        "ending": f"{loop.navigator.phase.value}: {loop.navigator.text}",
    }
