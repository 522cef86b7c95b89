"""Small set scenes for the navigator, with a derived graph."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.evaluation.navigation_trials import random_robot
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.navigator import Navigator, derived_floor
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.parameters import with_values
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, World

WIDE_LASER = Laser(541, np.radians(270), 10.0, mount=Transform(0.1, 0.0, 0.3))
JACKAL: dict[str, object] = {
    "footprint": "[[0.254, 0.215], [0.254, -0.215], [-0.254, -0.215], [-0.254, 0.215]]",
    "clearance": 0.03,
    "max_speed": 2.0,
    "acceleration": 2.0,
    "deceleration": 2.0,
    "max_turn_rate": 2.0,
    "turn_acceleration": 6.0,
    "reaction_time": 0.15,
    "hidden_person_speed": 0.0,
}


def walled(*boxes: Box) -> World:
    """The first box is the room."""
    return World(VectorMap(np.array([side for box in boxes for side in box.outline()])))


def scene_loop(
    world: World,
    start: Pose,
    rng: np.random.Generator,
    values: dict[str, object] | None = None,
    laser: Laser = WIDE_LASER,
    keepout: OccupancyGrid | None = None,
) -> Loop:
    """With no camera unless the values say so. The map shows the walls alone."""
    parameters = with_values(NavigatorParameters(use_camera=False), values or {})
    static = StaticLayer(grid := world.walls.rasterize(margin=0.2), keepout)
    navigator = Navigator({}, parameters)
    navigator.configure(derived_floor(static, parameters), parameters, static)
    localizer = make_localizer(grid, start, {"robot_model_type": parameters.base.robot_model_type})
    return Loop(random_robot(world, start, parameters, rng, laser), localizer, navigator)


def among_posts(centres: Floats, rng: np.random.Generator) -> tuple[Loop, Pose]:
    """As the BARN benchmark has it: a quick rectangular robot, and 10 m to go through unmapped posts of 15 cm."""
    world = walled(Box(-4.35, 0.15, -0.15, 15))
    world.posts = np.column_stack([centres, np.full(len(centres), 0.075)])
    loop = scene_loop(world, Pose(-2.25, 3, 1.57), rng, JACKAL)
    base = loop.robot.base
    base.acceleration, base.turn_acceleration, base.delay = 2.5, 8.0, 0.05
    return loop, Pose(-2.25, 13, 1.57)
