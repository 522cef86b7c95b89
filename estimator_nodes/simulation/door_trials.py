"""Random passages through the office's doors, with the navigator and the coordinator on estimates alone."""

from __future__ import annotations

import dataclasses
import math
from functools import cache
from typing import Any

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.manipulation import coordinator
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.navigation.handover import DoorReport
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.feed import Placed
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.door_physics import DoorPhysics, SimulatedDoor
from estimator_nodes.simulation.doorway import coarse_grid
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.navigation_trials import office_loop, run_errand
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.trial import make_localizer
from estimator_nodes.simulation.world import World

DOORS_FILE = shipped_file("maps", "office.doors.yaml")
DOORS = load_doors(DOORS_FILE)
_GRID = cache(lambda: coarse_grid(DOORS))


class DoorRig:
    """Adds the coordinator, the arm and the doors to a loop. With `rough`, the coordinator gets its pose from that."""

    def __init__(
        self, loop: Loop, doors: list[SimulatedDoor], urdf: str, values: dict[str, object], rough: Localizer | None
    ) -> None:
        self.loop, self._rough = loop, rough
        parameters = with_values(CoordinatorParameters(), values)
        arm = Arm(urdf, parameters.arm, "base_footprint", parameters.base.robot_radius)
        self.coordinator = coordinator.Coordinator(DOORS, arm, parameters)
        self.physics = loop.robot.physics = DoorPhysics(urdf, doors, loop.robot.base.truth)
        self.report, self.endings = DoorReport(), list[str]()
        self._map_from_odom = Pose()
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
        subject.senses.pose, subject.senses.joints = (
            self._map_from_odom @ loop.robot.base.odom_from_base,
            self.physics.joints,
        )
        subject.heard(coordinator.JOINTS, loop.robot.now)
        if request := loop.navigator.door_request:
            subject.request = request
            subject.heard(coordinator.REQUEST, loop.robot.now)
        before, self.report = self.report, subject.step(loop.robot.now)
        if self.report[:2] != before[:2] and self.report.outcome != "working":
            self.endings.append(f"{self.report.outcome.value}: {self.report.text}")
        if subject.joints is not None:
            self.physics.command(subject.joints, coordinator.TRAJECTORY_SECONDS)
        loop.navigator.hear_door(self.report, loop.robot.now)


def make_rig(
    simulated: SimulatedDoor,
    start: Pose,
    rng: np.random.Generator,
    pose_from: str = "auto",
    urdf: str = "",
    values: dict[str, object] | None = None,
) -> DoorRig:
    """The grid is 10 cm, and lies 2.5 cm off the doors. The other door is shut."""
    navigator: dict[str, object] = {"use_door_coordinator": True, "use_camera": False}
    laser = Laser(sigma=rng.uniform(0.005, 0.015))
    localizer = {"doors_file": str(DOORS_FILE), "random_seed": int(rng.integers(1 << 30))}
    loop = office_loop(World(office.walls()), start, rng, navigator, localizer, laser, _GRID())
    doors = [simulated if door.name == simulated.door.name else SimulatedDoor(door) for door in DOORS]
    rough, values = None, values or {}
    if pose_from == "mcl":
        rough, values = make_localizer(_GRID(), start, {"filter": "mcl"}), values | {"most_sigma": 1.0}
    return DoorRig(loop, doors, urdf or shipped_file("config", "arm.urdf").read_text(), values, rough)


def before_and_behind(simulated: SimulatedDoor, rng: np.random.Generator) -> tuple[Pose, Pose]:
    """A random start in the corridor, and a goal in the room."""
    door = simulated.door
    local = np.array([(0.45 + rng.uniform(-1.2, 1.2), -1.15 + rng.uniform(-0.3, 0.2)), (0.45, 1.7)])
    start, goal = door.hinge.apply(local * door.flip).tolist()
    return Pose(start[0], start[1], rng.uniform(-math.pi, math.pi)), Pose(
        goal[0], goal[1], door.hinge.yaw + door.flip[1] * math.pi / 2
    )


def random_door(rng: np.random.Generator) -> SimulatedDoor:
    simulated = SimulatedDoor(DOORS[rng.integers(len(DOORS))])
    if rng.random() < 0.4:
        return dataclasses.replace(simulated, closer=rng.uniform(2, 6), angle=rng.choice([0.0, rng.uniform(0, 1.5)]))
    return dataclasses.replace(simulated, angle=rng.choice([0.0, rng.uniform(0, 1.7)]))


def door_trial(seed: int, number: int, pose_from: str = "auto") -> dict[str, Any]:
    """It succeeds if the robot parks behind the door at the first attempt, and its base touches nothing."""
    rng = np.random.default_rng([seed, number])
    simulated = random_door(rng)
    start, goal = before_and_behind(simulated, rng)
    rig = make_rig(simulated, start, rng, pose_from)
    result = run_errand(rig.loop, goal, 120.0, lambda: any(not end.endswith("done") for end in rig.endings))
    return result | {"ending": "; ".join([*rig.endings, result["ending"]])}
