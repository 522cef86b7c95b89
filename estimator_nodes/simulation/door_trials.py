"""Random passages through the office's doors, with the navigator and the coordinator on estimates alone."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.manipulation import coordinator
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.trajectory import TIMES, Trajectories
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import load_doors, save_doors
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.handover import DoorReport, Outcome
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.perception.feed import Placed
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.arms import Manipulator, manipulator
from estimator_nodes.simulation.door_physics import DoorPhysics, SimulatedDoor
from estimator_nodes.simulation.doorway import coarse_grid, random_build
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.navigation_trials import MOST_ERROR, MOST_YAW_ERROR, office_loop, run_errand
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.trial import make_localizer
from estimator_nodes.simulation.world import World

DOORS_FILE = shipped_file("maps", "office.doors.yaml")
DOORS = load_doors(DOORS_FILE)
_DOOR_GAP, _NEAR = 1.1, 4.0  # m: the walls' opening, which holds any door; around the start, in which walls are solid
_ROOM = 0.22  # m by which a door must be wider than the base


class DoorRig:
    """Adds the coordinator, the arm and the doors to a loop. With `rough`, the coordinator gets its pose from that."""

    def __init__(
        self, loop: Loop, robot: Manipulator, hung: list[SimulatedDoor], known: list[Door], rough: Localizer | None
    ) -> None:
        self.loop, self._rough, parameters = loop, rough, robot.parameters()
        arm = Arm(robot.urdf, parameters.arm, "base_footprint", robot.radius)
        self.coordinator, self._trajectories = coordinator.Coordinator(known, arm, parameters), Trajectories()
        walls = loop.robot.world.walls.segments
        near = walls[distance_to_segments(np.array(loop.robot.base.truth[:2]), walls) < _NEAR]
        self.physics = loop.robot.physics = DoorPhysics(robot, hung, loop.robot.base.truth, near)
        self.report, self.endings, self.has_efforts = DoorReport(), list[str](), True
        self._map_from_odom, self.has_failed = Pose(), False
        loop.on_scan, loop.before_command = self._on_scan, self._coordinate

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
        physics, subject.senses.pose = self.physics, self._map_from_odom @ loop.robot.base.odom_from_base
        readings = (physics.joints, physics.efforts() * self.has_efforts)
        positions, efforts = (dict(zip(physics.names, one.tolist(), strict=True)) for one in readings)
        subject.hear_joints(positions, efforts, loop.robot.now)
        if request := loop.navigator.door_request:
            subject.request = request
            subject.heard(coordinator.REQUEST, loop.robot.now)
        before, self.report = self.report, subject.step(loop.robot.now)
        if self.report[:2] != before[:2] and self.report.outcome is not Outcome.WORKING:
            self.endings.append(f"{self.report.outcome.value}: {self.report.text}")
            self.has_failed |= self.report.outcome in (Outcome.FAILED, Outcome.REFUSED)
        if subject.joints is not None:
            physics.command(subject.arm.names, TIMES, self._trajectories.towards(subject.joints, loop.robot.now))
        loop.navigator.hear_door(self.report, loop.robot.now)


def make_rig(
    simulated: SimulatedDoor,
    start: Pose,
    rng: np.random.Generator,
    robot: Manipulator | None = None,
    said: Door | None = None,
    pose_from: str = "auto",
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
    if pose_from == "mcl":
        rough = make_localizer(grid, start, {"filter": "mcl"})
        robot = dataclasses.replace(robot, values={**robot.values, "most_sigma": 1.0})
    return DoorRig(loop, robot, hung, known, rough)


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


def random_state(door: Door, rng: np.random.Generator) -> SimulatedDoor:
    simulated = SimulatedDoor(door)
    if rng.random() < 0.4:
        return dataclasses.replace(simulated, closer=rng.uniform(2, 6), angle=rng.choice([0.0, rng.uniform(0, 1.5)]))
    return dataclasses.replace(simulated, angle=rng.choice([0.0, rng.uniform(0, 1.7)]))


def make_trial(seed: int, number: int, swing: str, arm: str, pose_from: str = "auto") -> tuple[DoorRig, Pose]:
    rng, robot = np.random.default_rng([seed, number]), manipulator(arm)
    door, said = random_build(DOORS[rng.integers(len(DOORS))], 2 * robot.radius + _ROOM, rng)
    start, goal = before_and_behind(door, swing == "pull", rng)
    return make_rig(random_state(door, rng), start, rng, robot, said, pose_from), goal


def door_trial(
    seed: int, number: int, swing: str = "push", arm: str = "own", pose_from: str = "auto"
) -> dict[str, Any]:
    """It succeeds if the robot parks behind the door at the first attempt, and only its tool touches anything.

    To leave the door's corridor is counted, and is no failure: the base must make room for the leaf.
    """
    rig, goal = make_trial(seed, number, swing, arm, pose_from)
    physics = rig.physics
    result = run_errand(rig.loop, goal, 150.0, lambda: bool(physics.collision) or rig.has_failed)
    met = [f"{physics.collision} collided"] * bool(physics.collision)
    parked = result["error_m"] <= MOST_ERROR and math.radians(result["yaw_error_deg"]) <= MOST_YAW_ERROR
    return result | {
        "succeeded": parked and rig.loop.navigator.phase is Phase.ARRIVED and not (met or result["collision"]),
        "collision": result["collision"] or bool(met),
        "most_force_n": physics.most_force,
        "ending": "; ".join([*met, *rig.endings, result["ending"]]),
    }
