"""The robot and the office that the simulator node runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from estimator_nodes import keys
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.arms import manipulator
from estimator_nodes.simulation.base import Base
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.robot import Robot
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser, Wheels
from estimator_nodes.simulation.settings import SimulatorParameters
from estimator_nodes.simulation.walkers import Walker
from estimator_nodes.simulation.world import Person, Table, World

_CORRIDOR_TABLE = Table(4.3, 5.0, 5.1, 5.9)
_PEOPLE = [Person((1.0, 6.6), (6.2, 6.6)), Person((19.0, 5.6), (6.8, 5.6), 0.9), Person((10.0, 9.9), (14.0, 9.9), 0.5)]


def office_world() -> World:
    """With a table in the corridor, of which the laser sees only the legs."""
    world = office.world()
    world.tables, world.people = [*world.tables, _CORRIDOR_TABLE], []
    return world


def office_robot(parameters: SimulatorParameters) -> Robot:
    rng, world = np.random.default_rng(parameters.random_seed), office_world()
    start = Pose(*keys.numbers("start", parameters.start.split(), 3, 1e3))
    world.people += [Walker(person, rng.uniform(0, 60)) for person in _PEOPLE if parameters.people]
    base = Base(start, parameters.omnidirectional, parameters.command_delay, Wheels(), rng)
    camera = Kinect(parameters.camera_width) if parameters.camera_width else None
    robot = Robot(world, base, HOKUYO_URG if parameters.laser == "hokuyo" else Laser(), camera, rng)
    if parameters.doors:
        from estimator_nodes.simulation.door_physics import DoorPhysics, SimulatedDoor  # MuJoCo is an extra

        doors = load_doors(shipped_file("maps", "office.doors.yaml"))
        hung = [SimulatedDoor(door, closer=3.0) for door in doors]
        robot.physics = DoorPhysics(manipulator(), hung, start, world.walls.segments)
    return robot


def scene(robot: Robot) -> dict[str, Any]:
    """The truth about all that moves, for the demo's referee and its animation."""
    return {
        "stamp": robot.now,
        "robot": robot.base.truth,
        "gap": robot.gap(),
        "people": [person.body(robot.now)[-1][:2] for person in robot.world.people],
        "doors": robot.physics.angles if robot.physics else [],
        "collision": robot.physics.collision if robot.physics else "",
        "arm": robot.physics.skeleton().tolist() if robot.physics else [],
    }
