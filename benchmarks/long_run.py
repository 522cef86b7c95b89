"""The CoBots' 131 km in one simulated run, on the laser alone and with no reset: long_run.py [KILOMETRES]."""

from __future__ import annotations

import math
import resource
import sys

import numpy as np
from table import print_table

from estimator_nodes.evaluation.navigation_trials import office_loop, random_walkers
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import World

STOPS = [Pose(1.7, 6.0, 0.0), Pose(13.8, 6.0, 3.14), Pose(12.3, 9.5, 0.0)]  # between errands to the rooms


def rows(kilometres: float):
    """Scans come at 5 Hz and commands at 10 Hz. Every tenth goal lies in a room."""
    rng = np.random.default_rng(0)
    world = World(office.walls(), people=[*random_walkers(rng, 1, office.START)])
    values = {"use_camera": False, "robot_model_type": "omnidirectional"}
    loop = office_loop(world, office.START, rng, values, laser=Laser(beams=181), tick=0.1)
    navigator, robot = loop.navigator, loop.robot
    driven = worst = 0.0
    goals = failed = unsure = ticks = touched = 0
    for part in range(1, 6):
        while driven < 200 * part * kilometres:
            if navigator.goal is None:
                failed, goals = failed + (navigator.phase is Phase.FAILED), goals + 1
                places = STOPS if goals % 10 else list(office.PLACES.values())
                far = [place for place in places if math.dist(place[:2], navigator.pose[:2]) > 5]
                navigator.start(Goal(far[rng.integers(len(far))], ""))
            loop.step()
            driven, ticks = driven + robot.base.velocity.speed * robot.tick, ticks + 1
            if ticks % 4 == 0 and ticks > 20:
                worst = max(worst, math.dist(navigator.pose[:2], robot.base.truth[:2]))
                unsure += navigator.gate.evidence.state is not State.TRACKING
                touched += robot.gap() <= 0
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        hours, error = f"{robot.now / 3600:.1f} h", f"{100 * worst:.1f} cm"
        yield [f"{driven / 1000:.1f} km", hours, f"{goals:,}", failed, touched, unsure, error, f"{memory:.0f} MB"]


if __name__ == "__main__":
    header = ["driven", "time", "goals", "failed", "contacts", "checks not tracking", "worst error", "peak memory"]
    print_table("One robot, with no reset", header, rows(float(sys.argv[1]) if sys.argv[1:] else 131.0))
