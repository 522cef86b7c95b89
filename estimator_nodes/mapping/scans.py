"""A drive as the mapper reads it: each scan's points, and the odometry since the scan before."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.checks import Checks
from estimator_nodes.localization.filter import Motion
from estimator_nodes.localization.odometry_stream import OdometryStream
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.perception.beams import BEARINGS, Beams, beams_of
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import Scan
from estimator_nodes.perception.measurements import sensor_of, to_points
from estimator_nodes.perception.points import NoReturn, Points, SensorFault

MAX_RANGE = 30.0  # m; further readings are too few and too coarse to map
CLEAR_RANGE, _CLEAR_SHARE = 5.0, 0.8  # m, and share of the laser's range, up to which no return means free space


class PlacedScan(NamedTuple):
    motion: Motion
    points: Points
    placed: Placed

    @property
    def stamp(self) -> float:
        return self.placed.measurement.stamp


class ScanReader:
    """It corrects timing and wheels as the localizer does. It ends, and `is_cut`, where a recording begins anew."""

    def __init__(self, parameters: LocalizerParameters) -> None:
        self._parameters, self.is_cut = parameters, False
        self.checks = Checks(parameters.laser, parameters.odometry, self._points)

    def read(self, stream: Iterable[Placed | None]) -> Iterator[PlacedScan]:
        odometry, rewound = OdometryStream(self.checks), False
        for given in stream:
            if given is None:
                self.checks.rewind()
                odometry.forget_time()
                rewound = True
                continue
            placed = self.checks.observe(given)
            if rewound and not odometry.goes_on(placed.odom_from_base):
                self.is_cut = True
                return
            motion, rewound = odometry.motion_to(placed.measurement.stamp, placed.odom_from_base)[0], False
            odometry.mark_update()
            try:
                points = self._points(placed)
                points = points.with_rows(points.rows[np.hypot(*(points.xy - points.origin).T) < MAX_RANGE])
            except NoReturn as fault:
                points = fault.points
            except SensorFault:
                points = Points(np.empty((0, 4)), sensor=sensor_of(placed.measurement))
            yield PlacedScan(motion, points, given)

    def clear_ends(self, scan: PlacedScan) -> Floats:
        """In the base frame: the ends of the free space along beams with no return."""
        measurement, laser = scan.placed.measurement, self._parameters.laser
        if not isinstance(measurement, Scan) or not 0 < len(measurement.ranges) < 1e5:
            return np.empty((0, 2))
        beams: Beams = beams_of(measurement, scan.placed.base_from_sensor, laser, scan.points)
        if not len(beams.clear):
            return beams.clear
        ranges, hits = beams.free_ranges(min(CLEAR_RANGE, _CLEAR_SHARE * laser.limits(measurement)[1]))
        clear = ~hits & (ranges > 0)
        ends = ranges[clear] * np.exp(1j * BEARINGS[clear]) + complex(*scan.points.origin)
        return ends.view(float).reshape(-1, 2)

    def _points(self, placed: Placed) -> Points:
        given = self._parameters
        return to_points(self.checks.retimed(placed), given.laser, given.depth, given.cloud)
