"""Random errands through the office, among people, glass, and hazards that only the camera sees."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.evaluation.robot_settings import RobotSettings
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.parameters import with_values
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.safety.velocity import STOP
from estimator_nodes.simulation import office
from estimator_nodes.simulation.base import Base, Chassis
from estimator_nodes.simulation.hazards import KINDS, add_hazard
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.loop import Loop
from estimator_nodes.simulation.robot import TICK, Robot
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser, Wheels
from estimator_nodes.simulation.walkers import Strider, Walker
from estimator_nodes.simulation.world import Person, World

MAX_ERROR, MAX_YAW_ERROR = 0.1, math.radians(5)
_LONGEST = 400.0  # s
_STANDING, _BRISK = 0.02, 1.5  # m/s
_CAMERA = Kinect(width=96)
# Where a hazard may stick out into a corridor, and still leave a way past: its edge's place, and its side.
_TABLE_SPOTS = [(2.6, 6.0, 1), (4.6, 6.0, -1), (11.9, 6.0, -1), (15.3, 6.0, 1), (17.5, 6.0, -1), (11.0, 3.6, -1)]
_GRID = cache(office.grid)


def random_wheels(rng: np.random.Generator) -> Wheels:
    return Wheels(*rng.uniform((0.96, 0.95, -0.02, 0.005), (1.04, 1.05, 0.02, 0.03)).tolist())


def random_robot(
    world: World,
    start: Pose,
    parameters: NavigatorParameters,
    rng: np.random.Generator,
    laser: Laser | None = None,
    tick: float = TICK,
) -> Robot:
    """The base can do what the parameters say of it."""
    said = parameters.base
    delay = rng.uniform(0.05, 0.2) * said.reaction_time / BaseParameters().reaction_time
    base = Base(start, said.omnidirectional, delay, random_wheels(rng), rng)
    base.acceleration = max(base.acceleration, said.acceleration, said.deceleration)
    base.turn_acceleration = max(base.turn_acceleration, said.turn_acceleration)
    base.shape, laser = parameters.base.shape, laser or (Laser() if rng.random() < 0.5 else HOKUYO_URG)
    return Robot(world, base, laser, _CAMERA if parameters.use_camera else None, rng, tick)


def office_loop(
    world: World,
    start: Pose,
    rng: np.random.Generator,
    values: dict[str, object],
    localizer_values: dict[str, object] | None = None,
    laser: Laser | None = None,
    grid: OccupancyGrid | None = None,
    tick: float = TICK,
) -> Loop:
    """A random robot, which is told its start to within some 10 cm. `values` are the navigator's parameters."""
    model = {"robot_model_type": str(rng.choice(["differential", "omnidirectional"]))}
    parameters = with_values(NavigatorParameters(), model | values)
    told, grid = start @ Pose(*rng.normal(0, (0.1, 0.1, 0.05)).tolist()), grid or _GRID()
    model = {"robot_model_type": parameters.base.robot_model_type}
    localizer: Localizer = make_localizer(grid, told, {**model, **(localizer_values or {})})
    navigator = Navigator({"": office.graph()}, parameters)
    navigator.set_floor("", grid)
    return Loop(random_robot(world, start, parameters, rng, laser, tick), localizer, navigator)


def random_walkers(rng: np.random.Generator, count: int, clear_of: Pose) -> list[Walker]:
    """Along the corridor, the laboratory and the lobby, and across them."""
    walkers: list[Walker] = []
    while len(walkers) < count:
        low, high = [((0.6, 5.3), (19.4, 6.6)), ((9.0, 2.9), (13.7, 4.4)), ((10.2, 8.6), (14.2, 10.1))][
            rng.choice(3, p=[0.6, 0.2, 0.2])
        ]
        (x0, y0), (x1, y1) = rng.uniform(low, high, (2, 2)).tolist()
        walker = Walker(Person((x0, y0), (x1, y1), rng.uniform(0.5, 1.3)), rng.uniform(0, 60))
        if math.dist((x0, y0), (x1, y1)) > 2.5 and math.dist(walker.person.place(walker.clock), clear_of[:2]) > 1:
            walkers.append(walker)
    return walkers


def random_place(rng: np.random.Generator) -> Pose:
    x, y, _ = list(office.PLACES.values())[rng.integers(len(office.PLACES))]
    return Pose(x + rng.uniform(-0.2, 0.2), y + rng.uniform(-0.2, 0.2), rng.uniform(-math.pi, math.pi))


def run_errand(
    loop: Loop,
    goal: Pose,
    longest: float = _LONGEST,
    gives_up: Callable[[], bool] = lambda: False,
    pictured_on: OccupancyGrid | None = None,
) -> dict[str, Any]:
    """Drive to the goal, with a referee. A collision ends the errand.

    Every touch of a person counts as `touched`. It is a collision too if the robot moves towards them. With a map in
    `pictured_on`, the result of a failure has a `picture`.
    """
    striders, driven = [one for one in loop.robot.world.people if isinstance(one, Strider)], 0.0
    speeds_when_touched: list[float] = []
    heedless = not all(isinstance(one, Walker) for one in loop.robot.world.people)
    look_at, closing = 0.0, loop.navigator.parameters.base.max_speed + _BRISK  # no gap can shrink faster
    navigator, began, least_gap, outside = loop.navigator, loop.robot.now, math.inf, -math.inf
    stops, hard_stops = list[str](), navigator.gate.hard_stops
    track = [loop.robot.base.truth]
    try:
        navigator.start(Goal(goal, navigator.floor))
    except Unreachable as refusal:
        navigator.end(Phase.FAILED, str(refusal))
    while (navigator.goal or loop.robot.base.velocity.speed) and loop.robot.now - began < longest and least_gap > 0:
        if gives_up():
            break
        was_moving, touches = navigator.command != STOP, [one.touches for one in striders]
        loop.step()
        track.append(loop.robot.base.truth)
        if was_moving and navigator.gate.fault:
            stops.append(navigator.gate.fault.cause.value)
        speed = loop.robot.base.velocity.speed
        turns = loop.robot.base.velocity.turn and len(loop.robot.base.shape.corners)
        driven += speed * loop.robot.tick
        for strider, before in zip(striders, touches, strict=True):
            if strider.touches > before:
                speeds_when_touched.append(speed)
                least_gap = 0.0 if _speed_towards(loop.robot, strider) > _STANDING else least_gap
        if speed > _STANDING * bool(striders) or turns or heedless or navigator.door_request:
            outside = max(outside, loop.outside_corridor())
            if loop.robot.now >= look_at:
                least_gap = min(least_gap, gap := loop.robot.gap())
                look_at = loop.robot.now + (min(gap, 1.0) - least_gap) / closing
    error, yaw_error = math.dist(loop.robot.base.truth[:2], goal[:2]), abs(wrap(loop.robot.base.truth.yaw - goal.yaw))
    arrived = navigator.phase is Phase.ARRIVED and error <= MAX_ERROR and yaw_error <= MAX_YAW_ERROR
    result: dict[str, Any] = {
        "succeeded": arrived and least_gap > 0 and outside <= 0,
        "collision": least_gap <= 0,
        "falls": least_gap <= 0 and loop.robot.is_over_a_hole(),
        "left_corridor": outside > 0,
        "touched": bool(speeds_when_touched) or _touches_someone(loop.robot),
        "walked_into": bool(speeds_when_touched) and max(speeds_when_touched) <= _STANDING and least_gap > 0,
        "fault_stops": len(stops),
        "hard_stops": navigator.gate.hard_stops - hard_stops,
        "faults": " ".join(stops),
        "driven_m": driven,
        "least_gap_m": least_gap,
        "error_m": error,
        "yaw_error_deg": math.degrees(yaw_error),
        "seconds": loop.robot.now - began,
        "ending": f"{navigator.phase.value}: {navigator.text}",
    }
    if pictured_on and not result["succeeded"]:
        from estimator_nodes.evaluation.picture import draw_errand  # matplotlib takes a second to load

        robot, what = (
            loop.robot,
            "a collision" if least_gap <= 0 else "left its corridor" if outside > 0 else "no arrival",
        )
        caption = f"After {result['seconds']:.0f} s: {what}, {error:.2f} m from the goal. {result['ending']}"
        result["picture"] = draw_errand(
            pictured_on, np.array(track), goal, robot.base.shape, caption, robot.world, robot.now
        )
    return result


def _speed_towards(robot: Robot, walker: Walker) -> float:
    there = robot.base.truth.step_to(Pose(*walker.person.place(walker.clock)))
    return (robot.base.velocity.x * there.x + robot.base.velocity.y * there.y) / there.distance


def _touches_someone(robot: Robot) -> bool:
    parts = np.array([part[:3] for person in robot.world.people for part in person.body(robot.now)]).reshape(-1, 3)
    return bool(np.any(robot.base.shape.gaps(robot.base.truth.inverse().apply(parts[:, :2])) <= parts[:, 2]))


def make_trial(rng: np.random.Generator, robot: RobotSettings = RobotSettings()) -> tuple[Loop, Pose]:
    start, goal = random_place(rng), random_place(rng)
    world = office.world()
    world.people = [*random_walkers(rng, int(rng.integers(1, 5)), start)]
    for x, y, side in rng.permutation(_TABLE_SPOTS)[:3].tolist():
        near, far = y + side * rng.uniform(-0.05, 0.3), y + side
        add_hazard(world, str(rng.choice(KINDS)), (x - 0.4, min(near, far), x + 0.4, max(near, far)), rng)
    return office_loop(world, start, rng, {**robot.navigator}, {**robot.localizer}), goal


def navigation_trial(seed: int, number: int, robot: RobotSettings = RobotSettings()) -> dict[str, Any]:
    loop, goal = make_trial(np.random.default_rng([seed, number]), robot)
    loop.robot.base.chassis = Chassis.drawn(np.random.default_rng([seed, number, 1]))
    return run_errand(loop, goal, pictured_on=_GRID())
