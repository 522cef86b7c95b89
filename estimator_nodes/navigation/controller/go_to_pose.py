"""A pose regulator for the last stretch, where nothing is in the way: face the place, drive up to it, and turn."""

from __future__ import annotations

import math

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.motion import safe_speed, turn_rate
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.safety.velocity import Velocity

_GAIN = 0.6  # share of what is left that each command reckons with
_NEAR = 0.15  # m from the place within which its bearing says little
_ASKEW = 0.25  # rad off the bearing at which the base only turns


def approach(to_go: Pose, base: BaseParameters, top_speed: float = math.inf) -> Velocity:
    """Towards the place of a pose in the base frame."""
    x, y, _ = to_go
    off = math.atan2(y, max(x, _NEAR) if to_go.distance < _NEAR and x > abs(y) else x)
    speed = min(top_speed, base.max_speed, safe_speed(_GAIN * x, base)) * max(0.0, 1 - (off / _ASKEW) ** 2)
    return Velocity(speed, 0.0, turn_rate(_GAIN * off, base))


def rotate(angle: float, base: BaseParameters, foreseen: float = 0.0) -> Velocity:
    """On the spot. The angle already allows for `foreseen` seconds of the reaction time."""
    return Velocity(turn=turn_rate(angle, base, foreseen))
