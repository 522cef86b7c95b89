"""What every beam of a scan says of free space, by REP 117. Points say only where something is."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception import _laser_kernel
from estimator_nodes.perception.clouds import read_columns
from estimator_nodes.perception.laser import LaserParameters, Scan
from estimator_nodes.perception.points import Points, SensorFault

SECTORS = 360
BEARINGS = (np.arange(SECTORS) + 0.5) * math.tau / SECTORS - math.pi  # of their middles, in the base frame
FIELDS = ("x", "y", "z", "kind", "vp_x", "vp_y", "sensor", "checksum")
_HIT, _CLEAR, _TOO_CLOSE, _NONE = range(4)
_ERROR_CODE = 0.03  # m; many drivers send 0 for no return, and Hokuyo's a small number
_NEAR_LIMIT = 0.9  # share of the range from which a reading that gave no point is no return
_THIN = 0.04  # m; a gap between beams hides nothing that matters until it is this wide
_DROPOUT = 2  # sectors beside a hit in which no return may only mean a dark surface


def sectors_of(points: Floats) -> Array:
    return ((np.arctan2(points[..., 1], points[..., 0]) + math.pi) * (SECTORS / math.tau)).astype(np.intp) % SECTORS


def _no_points() -> Floats:
    return np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class Beams:
    """In the base frame. `clear` are the ends of beams with no return, and `too_close` those that hit before their end.

    A beam that is none of these says nothing. `checksum` is of the raw readings, to tell a scan that is repeated.
    """

    points: Points
    clear: Floats = field(default_factory=_no_points)
    too_close: Floats = field(default_factory=_no_points)
    checksum: int | None = None

    def free_ranges(self, reach: float) -> tuple[Floats, Array]:
        """How far each sector about the laser is free, and whether it ends at a hit. No return counts up to `reach`."""
        hit, clear, close = (self._nearest(ends) for ends in (self.points.xy, self.clear, self.too_close))
        hits, beside = np.isfinite(hit), np.concatenate([hit[-_DROPOUT:], hit, hit[:_DROPOUT]])
        beside = np.min([beside[k : k + SECTORS] for k in range(2 * _DROPOUT + 1)], axis=0)
        ranges = np.where(hits | np.isinf(clear), hit, np.minimum(np.minimum(clear, reach), beside))
        ranges[np.isfinite(close)] = 0.0
        known, gaps = np.flatnonzero(np.isfinite(ranges)), np.flatnonzero(np.isinf(ranges))
        if not len(known):
            return np.zeros(SECTORS), hits
        after = np.searchsorted(known, gaps)
        left, right = known[after - 1], known[after % len(known)]
        angles = ((right - left - 1) % SECTORS) * math.tau / SECTORS
        ranges[gaps] = np.minimum(np.minimum(ranges[left], ranges[right]), _THIN / angles)
        return ranges, hits & np.isinf(close)

    def _nearest(self, ends: Floats) -> Floats:
        nearest = np.full(SECTORS, np.inf)
        _laser_kernel.nearest_by_bearing(ends, self.points.origin, nearest)
        return nearest


def beams_of(scan: Scan, base_from_laser: Transform, parameters: LaserParameters, points: Points) -> Beams:
    """`points` are those that `clean_scan` has made of the scan, or none."""
    readings, (low, high) = scan.ranges, parameters.limits(scan)
    with np.errstate(invalid="ignore"):
        too_close = np.isneginf(readings)
        clear = (readings >= _NEAR_LIMIT * high) | ((readings < min(_ERROR_CODE, max(low, 1e-6))) & ~too_close)
    clear |= np.isnan(readings) & parameters.nan_is_clear
    matrix = base_from_laser.matrix()

    def ends(chosen: Array, length: float) -> Floats:
        angles = scan.angle_min + scan.angle_increment * np.flatnonzero(chosen)
        return length * np.stack([np.cos(angles), np.sin(angles)], axis=1) @ matrix[:2, :2].T + matrix[:2, 3]

    near = ends(too_close, max(scan.range_min, _ERROR_CODE) if math.isfinite(scan.range_min) else _ERROR_CODE)
    checksum = zlib.crc32(readings.tobytes()) if len(points) else None
    return Beams(points, ends(clear, min(high, 100.0)), near[np.hypot(*near.T) >= parameters.body_radius], checksum)


def beam_rows(beams: Beams) -> Floats:
    """For a cloud with `FIELDS`. The first row only describes the scan, so that one with no usable beam still can."""
    parts = {_NONE: np.array([beams.points.origin]), _HIT: beams.points.xy, _CLEAR: beams.clear}
    parts[_TOO_CLOSE] = beams.too_close
    rows = np.zeros((sum(map(len, parts.values())), len(FIELDS)))
    rows[:, :2], rows[:, 3] = (
        np.concatenate(list(parts.values())),
        np.repeat(list(parts), list(map(len, parts.values()))),
    )
    rows[:, 4:] = (*beams.points.origin, beams.points.sensor, (beams.checksum or 0) & 0xFFFFFF)
    return rows


def read_beams(message: Any) -> Beams:
    """From any object with the fields of sensor_msgs/PointCloud2. Raises SensorFault."""
    rows = read_columns(message, FIELDS, 2**24)
    if not len(rows):
        raise SensorFault("a cloud of beams is empty. Check its publisher.")
    x, y, sensor, checksum = rows[0, 4:].tolist()
    hits, clear, too_close = (rows[rows[:, 3] == kind, :2] for kind in (_HIT, _CLEAR, _TOO_CLOSE))
    points = Points(np.pad(hits, ((0, 0), (0, 2))), (x, y), sensor=int(sensor))
    return Beams(points, clear, too_close, int(checksum) if len(hits) else None)
