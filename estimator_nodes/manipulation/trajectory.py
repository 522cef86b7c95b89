"""A segment as the points that ros2_control's joint_trajectory_controller needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.safety.arm_gate import CYCLE, Segment


class Trajectory(NamedTuple):
    """A row for each time."""

    times: Floats
    positions: Floats
    velocities: Floats


def trajectory_of(segment: Segment) -> Trajectory:
    """The first point is at time zero, the points are at most a cycle apart, and the last is at rest.

    With `interpolation_method: none` the controller stands still until the first point is due, and from then on
    commands each next point as it is. It may refuse a trajectory that does not end at rest.
    """
    count = math.ceil(segment.seconds / CYCLE - 1e-6)
    shares, way = np.arange(count + 1) / count, segment.end - segment.start
    velocities = np.outer(shares < 1, way / segment.seconds)
    return Trajectory(shares * segment.seconds, segment.start + np.outer(shares, way), velocities)


def needs_efforts(command_interfaces: list[str], interpolation_method: str, distribution: str) -> bool:
    """Whether each point must have efforts. In any other case the controller refuses them, or fills them in itself."""
    return "effort" in command_interfaces and interpolation_method == "none" and distribution not in ("humble", "iron")
