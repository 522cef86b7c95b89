"""Random passages through the office's doors, with the navigator and the coordinator on estimates alone."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.evaluation.navigation_trials import MAX_ERROR, MAX_YAW_ERROR, office_loop, run_errand
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.manipulation import coordinator
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.trajectory import trajectory_of
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import load_doors, save_doors
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.handover import DoorReport, Outcome
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.perception.feed import Placed
from estimator_nodes.safety.arm_gate import CYCLE, Segment
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.arm_driver import ArmDriver
from estimator_nodes.simulation.arms import Manipulator, manipulator
from estimator_nodes.simulation.door_physics import WRIST, DoorPhysics, SimulatedDoor
from estimator_nodes.simulation.doorway import coarse_grid, random_build
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import World

DOORS_FILE = shipped_file("maps", "office.doors.yaml")
DOORS = load_doors(DOORS_FILE)
_DOOR_GAP, _NEAR = 1.1, 4.0  # m: the walls' opening, which holds any door; around the start, in which walls are solid
_ROOM = 0.22  # m by which a door must be wider than the base
_AJAR = 1.2  # rad, at which no door is open enough to drive through
_OVERSHOOT = 1.25  # times arm.force_limit, which the force may reach
_UNMEASURED_FORCE = 140.0  # N that it may reach with no feedback: ISO/TS 15066's limit for a clamped hand
_MISPLACED = 0.03  # m
_LONGEST = 240.0  # s


class Conditions(NamedTuple):
    """`delay` is added to the arm's own, in seconds. `fault` is none, locked, blocked or handle."""

    feedback: str = "torque"
    delay: float = 0.0
    fault: str = "none"
    pose_from: str = "auto"


class DoorRig:
    """Adds the coordinator, the arm and the doors to a loop. With `rough`, the coordinator gets its pose from that."""

    def __init__(
        self,
        loop: Loop,
        robot: Manipulator,
        hung: list[SimulatedDoor],
        known: list[Door],
        rough: Localizer | None,
        conditions: Conditions,
        rng: np.random.Generator,
    ) -> None:
        self.loop, self._rough, walls = loop, rough, loop.robot.world.walls.segments
        near = walls[distance_to_segments(np.array(loop.robot.base.truth[:2]), walls) < _NEAR]
        self.physics = loop.robot.physics = DoorPhysics(robot, hung, loop.robot.base.truth, near)
        self.physics.delay, self.physics.on_cycle = CYCLE + conditions.delay, self._feed_back
        self.driver = ArmDriver(self.physics, conditions.feedback, rng)
        names = Arm(robot.urdf, robot.parameters().arm, "base_footprint", robot.radius).names
        parameters = robot.with_values(self.driver.parameters(names)).parameters()
        arm = Arm(robot.urdf, parameters.arm, "base_footprint", robot.radius)
        self.coordinator = coordinator.Coordinator(known, arm, parameters, self._send)
        self.report, self.endings = DoorReport(), list[str]()
        self._map_from_odom, self.has_failed, self.has_met_stop = Pose(), False, False
        self._stops = np.array([one.stop for one in hung])
        loop.on_scan, loop.before_command = self._on_scan, self._coordinate

    def set_emergency_stop(self, is_on: bool) -> None:
        self.loop.navigator.gate.evidence.emergency_stop = is_on
        self.coordinator.set_emergency_stop(is_on, self.loop.robot.now)

    def _send(self, segment: Segment) -> None:
        times, positions, _ = trajectory_of(segment)
        self.physics.command(self.coordinator.arm.names, times, positions)

    def _feed_back(self) -> None:
        physics, now = self.physics, self.physics.time
        readings = (physics.joints.tolist(), physics.velocities.tolist(), self.driver.efforts())
        positions, velocities, efforts = (dict(zip(physics.names, one, strict=False)) for one in readings)
        self.coordinator.hear_joints(now, positions, velocities, efforts, now)
        if self.driver.feedback == "wrench":
            self.coordinator.control.hear_wrench(self.driver.force(), WRIST, now)

    def _on_scan(self, placed: Placed, result: Localization) -> None:
        senses, loop = self.coordinator.senses, self.loop
        result = (self._rough.observe(placed) if self._rough else None) or result
        self._map_from_odom, senses.sigma = result.map_from_odom, math.sqrt(result.covariance[:2, :2].trace())
        senses.doors = {seen.door.name: (seen.angle, seen.sigma) for seen in loop.localizer.filter.doors()}
        senses.points = result.map_from_base.apply(loop.localizer.points(placed).xy)
        for what in (coordinator.POSE, coordinator.DOORS, coordinator.SCAN):
            self.coordinator.heard(what, loop.robot.now)

    def _coordinate(self) -> None:
        subject, loop = self.coordinator, self.loop
        subject.senses.pose = self._map_from_odom @ loop.robot.base.odom_from_base
        subject.set_emergency_stop(loop.navigator.gate.evidence.emergency_stop, loop.robot.now)
        self.has_met_stop |= bool(np.any(self.physics.angles > self._stops - 0.01))
        if request := loop.navigator.door_request:
            subject.request = request
            subject.heard(coordinator.REQUEST, loop.robot.now)
        before, self.report = self.report, subject.step(loop.robot.now)
        if self.report[:2] != before[:2] and self.report.outcome is not Outcome.WORKING:
            self.endings.append(f"{self.report.outcome.value}: {self.report.text}")
            self.has_failed |= self.report.outcome.is_failure
        loop.navigator.hear_door(self.report, loop.robot.now)


def make_rig(
    simulated: SimulatedDoor,
    start: Pose,
    rng: np.random.Generator,
    robot: Manipulator | None = None,
    said: Door | None = None,
    conditions: Conditions = Conditions(),  # noqa: B008
) -> DoorRig:
    """`said` is the door as the robot's file has it. The grid is 10 cm, and 2.5 cm off. The other door is shut."""
    robot, door = robot or manipulator(), simulated.door
    hung = [simulated if other.name == door.name else SimulatedDoor(other) for other in DOORS]
    known = [(said or door) if other.name == door.name else other for other in DOORS]
    grid, laser = coarse_grid([one.door for one in hung], _DOOR_GAP), Laser(sigma=rng.uniform(0.005, 0.015))
    navigator: dict[str, object] = {"use_door_coordinator": True, "use_camera": False, "robot_radius": robot.radius}
    with TemporaryDirectory() as folder:
        save_doors(known, path := Path(folder, "doors.yaml"))
        localizer: dict[str, object] = {"doors_file": str(path), "random_seed": int(rng.integers(1 << 30))}
        loop = office_loop(World(office.walls(_DOOR_GAP)), start, rng, navigator, localizer, laser, grid)
    rough = None
    if conditions.pose_from == "mcl":
        rough, robot = make_localizer(grid, start, {"filter": "mcl"}), robot.with_values({"max_sigma": 1.0})
    return DoorRig(loop, robot, hung, known, rough, conditions, np.random.default_rng(rng.integers(1 << 30)))


def before_and_behind(door: Door, pulls: bool, rng: np.random.Generator) -> tuple[Pose, Pose]:
    """A random start on one side, and a goal on the other."""
    start = (
        (rng.uniform(-0.5, 0.5), rng.uniform(1.6, 2.2))
        if pulls
        else (rng.uniform(-1.2, 1.2), rng.uniform(-1.45, -0.95))
    )
    local = np.array([start, (0, -1.15 if pulls else 1.7)]) + np.array([door.model.leaf[:, 0].max() / 2, 0])
    (x, y), goal = door.hinge.apply(local * door.flip).tolist()
    onwards = door.hinge.yaw + door.flip[1] * (-math.pi if pulls else math.pi) / 2
    return Pose(x, y, rng.uniform(-math.pi, math.pi)), Pose(goal[0], goal[1], onwards)


def random_state(door: Door, fault: str, rng: np.random.Generator) -> SimulatedDoor:
    """Shut or ajar, and two in five with a closer."""
    closer = rng.uniform(2, 6) if rng.random() < 0.4 else 0.0
    angle = float(rng.choice([0.0, rng.uniform(0, _AJAR)]))
    if fault == "locked":
        return SimulatedDoor(door, 0.0, closer, locked=True)
    if fault == "blocked":
        stop = rng.uniform(0.1, _AJAR)
        return SimulatedDoor(door, angle * stop / _AJAR, closer, stop=stop)
    return SimulatedDoor(door, 0.0 if fault == "handle" else angle, closer)


def misplace_handle(said: Door, door: Door, rng: np.random.Generator) -> Door:
    """In any direction from where it is on `door`."""
    error = rng.normal(size=3)
    x, y, z = (door.model.handle + _MISPLACED * error / np.linalg.norm(error)).tolist()
    return dataclasses.replace(said, model=dataclasses.replace(said.model, handle=(x, y, z)))


def make_trial(seed: int, number: int, swing: str, arm: str, conditions: Conditions) -> tuple[DoorRig, Pose]:
    rng, robot = np.random.default_rng([seed, number]), manipulator(arm)
    door, said = random_build(DOORS[rng.integers(len(DOORS))], 2 * robot.radius + _ROOM, rng)
    start, goal = before_and_behind(door, swing == "pull", rng)
    said = misplace_handle(said, door, rng) if conditions.fault == "handle" else said
    return make_rig(random_state(door, conditions.fault, rng), start, rng, robot, said, conditions), goal


def door_trial(
    seed: int,
    number: int,
    swing: str = "push",
    arm: str = "own",
    conditions: Conditions = Conditions(),  # noqa: B008
) -> dict[str, Any]:
    """It succeeds if the robot parks behind the door at the first attempt, or gives up once it has met the fault.

    Only the tool may touch anything, and only with the force allowed. To leave the door's corridor is counted, and is
    no failure: the base must make room for the leaf.
    """
    rig, goal = make_trial(seed, number, swing, arm, conditions)
    physics, navigator = rig.physics, rig.loop.navigator
    result = run_errand(rig.loop, goal, _LONGEST, lambda: bool(physics.collision) or rig.has_failed)
    for _ in range(round(rig.has_failed / rig.loop.robot.tick)):  # the force may peak after the attempt has ended
        rig.loop.step()
    limit = rig.coordinator.arm.parameters.force_limit
    allowed = _UNMEASURED_FORCE if conditions.feedback == "none" else _OVERSHOOT * limit
    harm = [f"{physics.collision} collided"] * bool(physics.collision)
    harm += [f"the force passed {allowed:g} N"] * (physics.peak_force > allowed)
    parked = result["error_m"] <= MAX_ERROR and math.radians(result["yaw_error_deg"]) <= MAX_YAW_ERROR
    ended_well = {
        "locked": any(ending.startswith(Outcome.REFUSED.value) for ending in rig.endings) and physics.peak_force > 0,
        "blocked": rig.has_failed and rig.has_met_stop,
    }.get(conditions.fault, parked and navigator.phase is Phase.ARRIVED)
    return result | {
        "succeeded": ended_well and not (harm or result["collision"]),
        "collision": result["collision"] or bool(physics.collision),
        "peak_force": physics.peak_force,
        "most_force_n": physics.peak_force,
        "ending": "; ".join([*harm, *rig.endings, result["ending"]]),
    }
