"""From a kind and a seed to a building, its map, a robot and a drive."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation.drive import record
from estimator_nodes.simulation.places import bare, mismapped, repeating
from estimator_nodes.simulation.places.glazing import ThroughGlass
from estimator_nodes.simulation.places.layout import Layout, together
from estimator_nodes.simulation.places.mapping import survey_map
from estimator_nodes.simulation.places.traffic import glide, passers_by
from estimator_nodes.simulation.sensors import Laser, Sensor, Wheels
from estimator_nodes.simulation.world import World

# Each takes the laser's reach and the drive's length.
_BUILDERS: dict[str, Callable[[np.random.Generator, float, float], Layout]] = {
    "corridor": bare.corridor,
    "curve": bare.curve,
    "hall": bare.hall,
    "racks": repeating.racks,
    "rooms": repeating.rooms,
    "glass": mismapped.glass,
    "wing": mismapped.wing,
}
KINDS = tuple(_BUILDERS)


@dataclass(frozen=True)
class Place:
    """`grid` is the robot's map, and `steps` are true poses with what it measured there. The rest is for referees."""

    grid: OccupancyGrid
    steps: list[tuple[Pose, Placed]]
    description: str
    layout: Layout
    world: World
    laser: Laser
    wheels: Wheels


def make_place(
    kind: str,
    seed: int,
    length: float = 80.0,
    *,
    reach: float | None = None,
    field_of_view: float | None = None,
    beams: int | None = None,
    rate: float | None = None,
    wheels: Wheels | None = None,
    people: int = 0,
) -> Place:
    """Metres, radians and Hz. What is not given is drawn, and giving one thing leaves the other draws as they were.

    Only `reach` and `length` bear on the building. A drive of 25 m is enough to meet what is hard about it.
    """
    if kind not in KINDS:
        raise EstimatorError(f"there is no kind of place called {kind!r}. Use one of {', '.join(KINDS)}.")
    robot, building, mapping, driving, crowd = (
        np.random.default_rng([seed, KINDS.index(kind), stream]) for stream in range(5)
    )
    laser, drawn_rate = _draw_laser(robot, reach, field_of_view, beams), float(robot.choice([5, 10, 15, 25, 40]))
    drawn_wheels, speed = _draw_wheels(robot), robot.uniform(0.6, 1.2)
    wheels, period = wheels or drawn_wheels, 1 / (rate or drawn_rate)
    turn = building.uniform(-math.pi, math.pi)
    layout = _BUILDERS[kind](building, laser.reach, length).placed(Pose(0, 0, turn))
    grid = survey_map(together([layout.fixed, layout.gone, layout.panes]), layout.survey, mapping)
    path, today = glide(layout.route, length, speed, period, driving), together([layout.fixed, layout.new])
    walkers = passers_by(people, path, period, together([today, layout.panes]), crowd)
    world = World(VectorMap(today), people=[*walkers], glass=layout.panes)
    sensor: Sensor = ThroughGlass(laser, World(VectorMap(layout.panes))) if len(layout.panes) else laser
    steps = record(path, world, [sensor], wheels, int(driving.integers(2**32)), period)
    description = (
        f"{kind} {seed}: {layout.description}, turned {math.degrees(turn):.0f}°; laser {laser.reach:.1f} m, "
        f"{math.degrees(laser.field_of_view):.0f}°, {laser.beams} beams, {1 / period:.0f} Hz; "
        f"wheels {wheels.distance_scale - 1:+.1%}, {100 * wheels.sigma:.1f} cm/√m; "
        f"{length:.0f} m at {speed:.1f} m/s; {len(walkers)} people"
    )
    return Place(grid, steps, description, layout, world, laser, wheels)


def _draw_laser(rng: np.random.Generator, reach: float | None, field_of_view: float | None, beams: int | None) -> Laser:
    """Short lasers are the common ones, so the reach is even in its logarithm."""
    drawn_reach, drawn_view = 4 * (30 / 4) ** rng.random(), math.radians(rng.choice([180, 240, 270, 360]))
    view, spacing = field_of_view or drawn_view, math.radians(rng.choice([1 / 3, 1 / 2, 1]))
    return Laser(beams or round(view / spacing) + 1, view, reach or drawn_reach, rng.uniform(0.01, 0.02))


def _draw_wheels(rng: np.random.Generator) -> Wheels:
    distance, turn = (1 + rng.uniform(-0.02, 0.02, 2)).tolist()
    sigma = rng.uniform(0.01, 0.05)
    return Wheels(distance, turn, rng.uniform(-0.002, 0.002), sigma, turn_sigma=sigma / 4)
