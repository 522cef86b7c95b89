"""A simulated robot behind the safety gate, with no navigator and no localizer, for commands and faults at will."""

import dataclasses

import numpy as np

from estimator_nodes.evaluation.scenes import WIDE_LASER
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.navigation.costmap.costmap import Costmap
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.beams import beams_of
from estimator_nodes.perception.laser import LaserParameters, clean_scan
from estimator_nodes.perception.points import NoReturn
from estimator_nodes.safety.gate import Gate
from estimator_nodes.safety.settings import GateParameters
from estimator_nodes.safety.stopping import Surroundings
from estimator_nodes.simulation.base import Base
from estimator_nodes.simulation.robot import Robot
from estimator_nodes.simulation.sensors import Wheels


def beams_in(scan, mount, parameters=LaserParameters()):
    try:
        return beams_of(scan, mount, parameters, clean_scan(scan, mount, parameters))
    except NoReturn as fault:
        return beams_of(scan, mount, parameters, fault.points)


class Bench:
    """`faults` holds the names of what is wrong just now. `spoil` may change each scan's ranges."""

    def __init__(self, world, start, seed=0, lasers=(WIDE_LASER,), delay=0.1, **values):
        self.rng, self.lasers, self.faults = np.random.default_rng(seed), lasers, set()
        parameters = with_values(GateParameters(use_camera=False), values)
        self.base = Base(start, parameters.base.omnidirectional, delay, Wheels(), self.rng)
        self.base.shape = parameters.base.shape
        self.robot = Robot(world, self.base, lasers[0], None, self.rng)
        self.gate, self.costmap = Gate(parameters), Costmap()
        self.gate.evidence.state, self.costmap.radius = State.TRACKING, parameters.base.shape.radius
        self.clock_offset, self.spoil = 0.0, lambda scan: scan
        self._scans, self._odometry, self.people = {}, Pose(), np.empty((0, 5))

    @property
    def cause(self):
        reason = self.gate.fault or self.gate.restraint
        return reason and reason.cause

    def step(self, wanted):
        robot, gate, before = self.robot, self.gate, self.base.odom_from_base
        robot.advance()
        self.clock_offset -= robot.tick * ("clock stands" in self.faults)
        now = round(robot.now + self.clock_offset, 6)
        if "odometry frozen" not in self.faults:
            self._odometry @= before.step_to(self.base.odom_from_base)
        if "odometry silent" not in self.faults:
            self.hear_odometry(now)
        if robot.sensors_are_due:
            gate.evidence.hear_pose(now)
            for laser in self.lasers:
                self._scan(laser, now)
        gate.tick(now, robot.now)
        command = gate.filter(wanted, lambda: Surroundings(self.costmap.points()[:, :2], self.people))
        self.base.command(robot.now, command)
        return command

    def hear_odometry(self, now, jump=Pose()):
        self._odometry = jump @ self._odometry
        if self.gate.hear_odometry(now, now, self._odometry):
            self.costmap.clear()

    def drive(self, wanted, seconds):
        """The true pose, the true speed and the gap at each step."""
        rows = []
        for _ in range(round(seconds / self.robot.tick)):
            self.step(wanted)
            rows.append((*self.base.truth, self.base.velocity.speed, self.robot.gap()))
        return np.array(rows)

    def _scan(self, laser, now):
        if f"{laser.frame} frozen" not in self.faults or laser not in self._scans:
            self._scans[laser] = self.spoil(laser.measure(self.robot.world, self.base.truth, self.robot.now, self.rng))
        if f"{laser.frame} silent" not in self.faults:
            beams, pose = beams_in(dataclasses.replace(self._scans[laser], stamp=now), laser.mount), self._odometry
            self.gate.hear_scan(now, now, pose, beams, lambda view: self.costmap.add_scan(view, pose, beams.points))
