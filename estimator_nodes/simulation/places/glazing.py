"""What a laser makes of clear glass."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.laser import Scan
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import World

_GLINT = math.radians(4)  # a beam that meets a pane this near to its normal comes back
_DUST = 0.05  # the share of the other beams that do


@dataclass(frozen=True)
class ThroughGlass:
    """A laser that gets a few returns from the walls of `panes`, and otherwise sees what is behind them."""

    laser: Laser
    panes: World

    @property
    def mount(self) -> Transform:
        return self.laser.mount

    def measure(self, world: World, map_from_base: Pose, stamp: float, rng: np.random.Generator) -> Scan:
        scan = self.laser.measure(world, map_from_base, stamp, rng)
        glass = replace(self.laser, sigma=0.0).measure(self.panes, map_from_base, stamp, rng).ranges
        with np.errstate(invalid="ignore"):  # the slope of the ranges gives the angle of incidence
            square_on = np.abs(np.gradient(glass, scan.angle_increment)) < math.tan(_GLINT) * glass
        back = (glass < scan.ranges) & (square_on | (rng.random(len(glass)) < _DUST))
        scan.ranges[back] = glass[back] + rng.normal(0, self.laser.sigma, back.sum())
        return scan
