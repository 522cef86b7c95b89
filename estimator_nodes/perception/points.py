"""What a range sensor saw, in the form that every filter takes."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.perception import _laser_kernel


@lru_cache(64)
def sensor_number(frame: str) -> int:
    """A sensor is what its frame names. The number fits a float32 field of a cloud."""
    return zlib.crc32(frame.encode(errors="replace")) & 0xFFFFFF


class SensorFault(EstimatorError):
    """A message holds no usable reading. This says nothing about free space."""


class ImplausibleReading(SensorFault):
    """A message is well formed, but is judged not to mean what it says. That may err, so it is a warning."""


class NoReturn(SensorFault):
    """A laser saw nothing at all. It may be covered, or in a hall wider than its reach. `points` are empty."""

    def __init__(self, message: str, points: Points) -> None:
        super().__init__(message)
        self.points = points


@dataclass(eq=False, slots=True)
class Points:
    """Points in the plane of the base frame, all seen from `origin`.

    A row of `rows` is (x, y, normal x, normal y). A normal faces the sensor, and is zero where none could be fitted.
    `sigma` is the noise of a point in metres. `cone` is the opening angle of a beam, which only sonar has.
    `sensor` tells sensors apart, wherever they are at the moment: see `sensor_number`. `facing` is the direction
    of the middle of its view and `reach` its range, which are known only for a scan with no return.
    """

    rows: Floats
    origin: tuple[float, float] = (0.0, 0.0)
    sigma: float = 0.02
    cone: float = 0.0
    sensor: int = 0
    facing: float = 0.0
    reach: float = 1.0

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def xy(self) -> Floats:
        return self.rows[:, :2]

    @property
    def normals(self) -> Floats:
        return self.rows[:, 2:4]

    def thinned(self, spacing: float, limit: int) -> Points:
        """At most `limit` points, each at least `spacing` from the one before.

        Spacing by distance and not by beam keeps a person close by from outvoting a far wall.
        """
        out = np.empty((min(len(self.rows), limit), 4))
        return self.with_rows(out[: _laser_kernel.thin(self.rows, spacing, out)])

    def with_rows(self, rows: Floats) -> Points:
        return Points(rows, self.origin, self.sigma, self.cone, self.sensor)


@dataclass(frozen=True, eq=False)
class Cloud:
    """A measurement that is points already, in its own frame. A `blind` one stands for a scan with no return."""

    stamp: float
    frame: str
    points: Points
    sweep: float = 0.0
    blind: bool = False
    from_camera: bool = False
