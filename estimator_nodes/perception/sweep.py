"""When each beam of a scan was measured, so that the robot's motion during the sweep can be undone.

An RPLIDAR turns clockwise. Its driver reverses the readings and leaves time_increment positive, so that ranges[0] is
measured last. Undoing the motion as the message has it would double the skew.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformError
from estimator_nodes.perception.feed import Feed, Placed
from estimator_nodes.perception.laser import LaserParameters, Scan, clean_scan
from estimator_nodes.perception.points import SensorFault

# When the first and the last of the ranges were measured, in sweeps after the stamp: as the message says, backwards
# from the stamp on, and backwards up to the stamp.
_TIMINGS = ((0.0, 1.0), (1.0, 0.0), (0.0, -1.0))
_SKEW, _APART = 0.03, 0.8  # rad by which the turns in two sweeps must differ to be compared, and s between them at most
_FAR = 0.2  # m from the other scan, beyond which a point has no partner
_BETTER, _VOTES = 0.8, 4  # share of the others' misfit at which a timing gets a vote, and the lead that decides


@dataclass
class _Laser:
    timing: int = 0
    votes: list[int] = field(default_factory=lambda: [0] * len(_TIMINGS))
    earlier: tuple[Placed, float] | None = None  # and the turn during its sweep

    @property
    def is_decided(self) -> bool:
        second, first = sorted(self.votes)[-2:]
        return first - second >= _VOTES


class Sweeps:
    """The parameters that `calibrate` writes come first. Without them, scans at two rates of turn tell."""

    def __init__(self, feed: Feed) -> None:
        self._feed, self._lasers = feed, dict[str, _Laser]()

    @property
    def backwards(self) -> list[str]:
        """The frames of the lasers that were found to sweep against their time_increment."""
        return [frame for frame, laser in self._lasers.items() if laser.timing]

    def timed(self, placed: Placed, parameters: LaserParameters) -> Placed:
        """With the mount and the motion that put each beam in the base frame as it stood at the stamp."""
        scan = placed.measurement
        if parameters.stamps_late or parameters.extra_sweep:
            first = -parameters.stamps_late
            return self._between(placed, first, first + scan.sweep + parameters.extra_sweep)
        if not (scan.sweep and parameters.deskew):
            return placed
        laser = self._lasers.setdefault(scan.frame, _Laser())
        if not laser.is_decided:
            self._vote(laser, placed, parameters)
        return self._under(placed, laser.timing)

    def _under(self, placed: Placed, timing: int) -> Placed:
        first, last = (share * placed.measurement.sweep for share in _TIMINGS[timing])
        return self._between(placed, first, last)

    def _between(self, placed: Placed, first: float, last: float) -> Placed:
        try:
            at_stamp, start, end = (self._feed.foreseen(placed.measurement.stamp + time) for time in (0, first, last))
        except TransformError:
            return placed
        start, end = at_stamp.step_to(start), at_stamp.step_to(end)
        mount = Transform.from_pose(start) @ placed.base_from_sensor
        return placed._replace(odom_from_base=at_stamp, base_from_sensor=mount, sweep_motion=end @ start.inverse())

    def _vote(self, laser: _Laser, placed: Placed, parameters: LaserParameters) -> None:
        """At a steady turn every timing bends all scans alike, so only a change of turn tells them apart."""
        turn = self._under(placed, 0).sweep_motion.yaw
        if laser.earlier is None or not 0 < placed.measurement.stamp - laser.earlier[0].measurement.stamp < _APART:
            laser.earlier = (placed, turn)
        elif abs(turn - laser.earlier[1]) > _SKEW:
            earlier, laser.earlier = laser.earlier[0], (placed, turn)
            try:
                misfits = [self._misfit(earlier, placed, timing, parameters) for timing in range(len(_TIMINGS))]
            except SensorFault:
                return
            best, second = np.argsort(misfits)[:2]
            laser.votes[best] += int(misfits[best] < _BETTER * misfits[second])
            laser.timing = int(np.argmax(laser.votes)) if laser.is_decided else 0

    def _misfit(self, one: Placed, other: Placed, timing: int, parameters: LaserParameters) -> float:
        """The mean distance from the points of one to the surfaces of the other."""

        def in_odometry(placed: Placed) -> tuple[Floats, Floats]:
            scan, odom_from_base, mount, motion, *_ = self._under(placed, timing)
            assert isinstance(scan, Scan)
            points = clean_scan(scan, mount, parameters, motion)
            return odom_from_base.apply(points.xy), Pose(yaw=odom_from_base.yaw).apply(points.normals)

        (places, normals), (others, _) = in_odometry(one), in_odometry(other)
        apart, nearest = cKDTree(places).query(others)
        across = np.abs(np.sum((others - places[nearest]) * normals[nearest], axis=1))
        return float(np.minimum(np.where(normals[nearest].any(axis=1), across, apart), _FAR).mean())
