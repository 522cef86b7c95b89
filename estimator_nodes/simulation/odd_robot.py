"""A drive through the office by a robot that is not as its tf and its messages say."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import MountParameters, Scan
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.sensors import Wheels

_TICK, _TICKS_A_SCAN = 0.01, 10  # s
_BEAMS, _SECTORS, _REACH, _SIGMA, _HEIGHT = 360, 10, 12.0, 0.01, 0.3
_REST = 60  # ticks before and after the drive


@dataclass(frozen=True)
class OddRobot:
    """Its laser sees all round at 10 Hz. `late` is how long before its stamp a scan's first beam is measured.

    tf has the laser upright at `told_mount`, and the scans say that a sweep takes `told_sweep`.
    """

    mount: Pose = Pose(0.15, 0.0, 0.0)
    upside_down: bool = False
    late: float = 0.0
    sweep: float = 0.09
    wheels: Wheels = Wheels(1.0, 1.0, 0.0, 0.008)
    told_mount: Pose = Pose(0.15, 0.0, 0.0)
    told_sweep: float = 0.09

    def drive(self, waypoints: int = len(office.TOUR), seed: int = 0) -> list[tuple[Pose, Placed]]:
        """Each scan, beside the true pose at its stamp."""
        rng, world = np.random.default_rng(seed), office.world()
        path = list(follow(office.START, office.TOUR[:waypoints], period=_TICK))
        ticks = list(with_odometry(path[:1] * _REST + path + path[-1:] * _REST, self.wheels, rng, _TICK))
        step = math.tau / _BEAMS
        sectors = (-1 if self.upside_down else 1) * (step * np.arange(_BEAMS) - math.pi).reshape(_SECTORS, -1)
        delays = np.rint((self.sweep * (np.arange(_SECTORS) + 0.5) / _SECTORS - self.late) / _TICK - 0.25).astype(int)
        told = MountParameters(x=self.told_mount.x, y=self.told_mount.y, z=_HEIGHT, yaw=self.told_mount.yaw).transform
        steps = []
        for k in range(_REST - _TICKS_A_SCAN, len(ticks) - _REST + _TICKS_A_SCAN, _TICKS_A_SCAN):
            stamp, truth, odometry = ticks[k]
            lasers = [ticks[k + delay].truth @ self.mount for delay in delays]
            ranges = np.concatenate(
                [
                    world.ranges(x, y, _HEIGHT, yaw + angles, _REACH, stamp)
                    for (x, y, yaw), angles in zip(lasers, sectors, strict=True)
                ]
            )
            ranges = (ranges + rng.normal(0, _SIGMA, _BEAMS)).astype(np.float32)
            scan = Scan(stamp, "laser", ranges, -math.pi, step, 0.05, _REACH, self.told_sweep / (_BEAMS - 1))
            swept = odometry.step_to(ticks[k + round(self.told_sweep / _TICK)].odom_from_base)
            steps.append((truth, Placed(scan, odometry, told, swept)))
        return steps
