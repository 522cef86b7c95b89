"""The occupancy grid."""

from __future__ import annotations

import hashlib
import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform

_log = logging.getLogger(__name__)
FREE, OCCUPIED, UNKNOWN = 0, 100, -1
MAX_CELLS = 400_000_000


class UnusableMap(EstimatorError):
    """Raised where the map's source is not known. The caller adds its name."""


def check_size(width: float, height: float) -> None:
    if not 0 < width * height <= MAX_CELLS:
        raise UnusableMap(f"a map of {width:.0f} x {height:.0f} cells is not supported. Use 1 to {MAX_CELLS:,} cells.")


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    """`cells[row, column]` holds 0 (free) to 100 (occupied), or -1, as in nav_msgs/OccupancyGrid.

    Columns run along x of the grid's own frame, and `origin` is the pose of its lower-left corner in the map.
    `shades` has the same form, with the percent that the image showed, where its walls were too faint for `cells`.
    """

    cells: Array
    resolution: float
    origin: Pose = Pose()
    shades: Array | None = None

    def __post_init__(self) -> None:
        check_size(self.width, self.height)
        if not 1e-3 <= self.resolution <= 10:
            raise EstimatorError(f"resolution {self.resolution} is not allowed. Use 0.001 to 10 metres a cell.")
        if not self.origin.is_finite:
            raise EstimatorError(f"origin {tuple(self.origin)} must be finite.")

    @staticmethod
    def from_message(message: Any) -> OccupancyGrid:
        """From any object with the fields of nav_msgs/OccupancyGrid."""
        info = message.info
        if len(message.data) != info.width * info.height:
            raise EstimatorError(f"the map says {info.width} x {info.height} cells but holds {len(message.data)}.")
        cells = np.array(message.data, dtype=np.int8).reshape(info.height, info.width)
        origin = Transform.from_fields(info.origin.position, info.origin.orientation).planar()
        if math.isnan(origin.yaw):
            _log.warning("the map's origin has no valid yaw. It is taken as 0.")
            origin = origin._replace(yaw=0.0)
        return OccupancyGrid(cells, float(info.resolution), origin)

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    @property
    def height(self) -> int:
        return self.cells.shape[0]

    @property
    def occupied(self) -> Array:
        return self.cells == OCCUPIED

    @property
    def free(self) -> Array:
        return self.cells == FREE

    @property
    def fingerprint(self) -> str:
        """The same for a map from its file and from a map server, which rounds its resolution to float32."""
        placement = " ".join(f"{round(value, 4) + 0.0:.4f}" for value in (self.width, self.resolution, *self.origin))
        return hashlib.sha256(placement.encode() + np.packbits(self.occupied).tobytes()).hexdigest()[:16]

    def equals(self, other: OccupancyGrid) -> bool:
        return (self.resolution, self.origin) == (other.resolution, other.origin) and np.array_equal(
            self.cells, other.cells
        )

    def to_map(self, columns: Array, rows: Array) -> Floats:
        """Map coordinates of the centres of these cells."""
        return self.origin.apply((np.stack([columns, rows], axis=-1) + 0.5) * self.resolution)

    def to_cells(self, points: Floats) -> Floats:
        """(column, row) of map points, with fractions. The floor of each is the index of the cell."""
        return self.origin.inverse().apply(points) / self.resolution
