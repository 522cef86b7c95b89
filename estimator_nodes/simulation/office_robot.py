"""The robot and the office that the simulator node runs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from estimator_nodes import keys
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.docks import load_docks, outline_of
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.safety.footprint import footprint_of
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation import office
from estimator_nodes.simulation.arms import manipulator
from estimator_nodes.simulation.base import Base
from estimator_nodes.simulation.charger import Charger, dock_segments
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.map_world import walls_of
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


def world_grid(parameters: SimulatorParameters) -> OccupancyGrid:
    return (
        legible(as_grid(load_map(Path(parameters.world_file).expanduser()))) if parameters.world_file else office.grid()
    )


def add_docks(robot: Robot, docks: list[Pose], outline: str, hours: float = 8.0, charge: float = 0.9) -> None:
    segments = dock_segments(docks, outline_of(outline), robot.base.shape)
    robot.world.walls, robot.charger = (
        VectorMap(np.vstack([robot.world.walls.segments, segments])),
        Charger(docks, hours, charge),
    )


def docks_of(parameters: SimulatorParameters) -> list[Pose]:
    """Those of one floor."""
    docks = list(load_docks(Path(parameters.dock.database)).values()) if parameters.dock.database else []
    return [dock.pose for dock in docks if dock.floor == docks[0].floor]


def office_robot(parameters: SimulatorParameters) -> Robot:
    """Or one in the world of `world_file`, which has no people and no doors."""
    rng, is_office = np.random.default_rng(parameters.random_seed), not parameters.world_file
    world = office_world() if is_office else World(walls_of(world_grid(parameters)))
    start = Pose(*keys.numbers("start", parameters.start.split(), 3, 1e3))
    world.people += [Walker(person, rng.uniform(0, 60)) for person in _PEOPLE if parameters.people and is_office]
    base = Base(start, parameters.omnidirectional, parameters.command_delay, Wheels(), rng)
    base.shape = footprint_of(parameters.footprint, parameters.robot_radius)
    camera = Kinect(parameters.camera_width) if parameters.camera_width else None
    robot = Robot(world, base, HOKUYO_URG if parameters.laser == "hokuyo" else Laser(), camera, rng)
    add_docks(robot, docks_of(parameters), parameters.dock.outline, parameters.battery_hours, parameters.charge)
    if parameters.doors and is_office:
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
