"""A robot at the office's south door in MuJoCo, and ways to step it."""

import numpy as np

from estimator_nodes.evaluation.door_trials import DOORS, Conditions, make_rig
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.simulation.door_physics import SimulatedDoor

SOUTH = DOORS[0]
BEFORE, BEHIND = Pose(5.7, 6.0, -1.57), Pose(5.7, 3.1, -1.57)


def rig_at(pulls=False, robot=None, said=None, feedback="torque", delay=0.0, **door):
    """On its way through the door, to `rig.goal`. `rig.sent` has the points of each trajectory, all within limits."""
    start, goal = (BEHIND._replace(yaw=1.57), BEFORE._replace(yaw=1.57)) if pulls else (BEFORE, BEHIND)
    conditions = Conditions(feedback, delay)
    rig = make_rig(SimulatedDoor(SOUTH, **door), start, np.random.default_rng(0), robot, said, conditions)
    rig.goal, rig.sent, command, arm = goal, [], rig.physics.command, rig.coordinator.arm

    def note(names, times, points):
        assert np.all((points >= arm.low - 1e-12) & (points <= arm.high + 1e-12))
        rig.sent.append(points)
        command(names, times, points)

    rig.physics.command = note
    rig.loop.navigator.start(Goal(goal, ""))
    return rig


def run_until(rig, done, goal=None):
    """Only the tool touches anything."""
    if goal:
        rig.loop.navigator.start(Goal(goal, ""))
    end = rig.loop.robot.now + 90
    while not done():
        rig.loop.step()
        assert rig.loop.robot.gap() > 0.02 and rig.loop.robot.now < end, (rig.report, rig.endings)
        assert not rig.physics.collision


def run_to_state(rig, states):
    """One state, or the first of several."""
    run_until(rig, lambda: any(one in rig.report.text for one in np.atleast_1d(states)))
