"""What the robot would do under each plan."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.controller import _rollout_kernel
from estimator_nodes.navigation.costmap.cost_field import CostField
from estimator_nodes.navigation.motion import CREEP, seconds_off
from estimator_nodes.navigation.planners.local_planner import LocalPath
from estimator_nodes.safety.settings import GateParameters
from estimator_nodes.safety.velocity import Velocity

SHORT_HORIZON = np.full(25, 0.1)  # s of each step
LONG_HORIZON = np.concatenate([SHORT_HORIZON, np.full(22, 0.2)])
_SIDEWAYS = math.radians(55)  # from its heading that an omnidirectional base may move: its sensors look ahead


class Rollouts(NamedTuple):
    """A row for each plan and a column for each step. Places and velocities are complex numbers, on the map.

    A rollout stays where it would run into something. `impact` is its speed at that step, and zero at all others.
    """

    steps: Floats
    times: Floats
    commands: Floats  # each plan's first
    to_go_now: float
    places: Array
    velocities: Array
    slack: Floats
    path_slack: Floats  # at the nearest waypoint
    traffic: Floats
    to_go: Floats  # the cost of the rest of the path
    impact: Floats


class Start(NamedTuple):
    """Where rollouts begin, and what bounds them. `trail` are the places over which the robot may reverse."""

    pose: Pose
    velocity: Velocity
    top_speed: float
    trail: Floats
    minds_blind_corners: bool


def state_of(pose: Pose, velocity: Velocity) -> dict[str, float]:
    return dict(zip(("x", "y", "yaw", "vx", "vy", "turn"), (*pose, *velocity), strict=True))


def roll_out(
    plans: Floats, steps: Floats, start: Start, path: LocalPath, field: CostField, parameters: GateParameters
) -> Rollouts:
    base = parameters.base
    limits = {
        "speed": start.top_speed,
        "reverse": base.max_reverse_speed,
        "turn": base.max_turn_rate,
        "acceleration": base.acceleration,
        "deceleration": base.deceleration,
        "turn_acceleration": base.turn_acceleration,
        "creep": CREEP,
        "seconds_off": seconds_off(base),
        "sideways": _SIDEWAYS * base.omnidirectional,
        "reaction_time": base.reaction_time,
        "hidden_person_speed": parameters.hidden_person_speed * start.minds_blind_corners,
        "blind_creep": parameters.creep_speed,
    }
    commands, samples = np.empty((len(plans), 3)), np.empty((len(plans), len(steps), 9))
    simulator = _rollout_kernel.Simulator(field, path.rows, start.trail, limits)
    to_go = simulator.play(state_of(start.pose, start.velocity), plans, steps, commands, samples)
    x, y, vx, vy, slack, path_slack, traffic, rest, impact = np.ascontiguousarray(np.moveaxis(samples, 2, 0))
    return Rollouts(
        steps, steps.cumsum(), commands, to_go, x + 1j * y, vx + 1j * vy, slack, path_slack, traffic, rest, impact
    )
