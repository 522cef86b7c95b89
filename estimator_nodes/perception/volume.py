"""A plain x, y, z cloud from a 3D lidar or a depth camera, as the points that a 2D laser would have seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.parameters import parameter
from estimator_nodes.perception import _laser_kernel, _volume_kernel
from estimator_nodes.perception.laser import LaserParameters
from estimator_nodes.perception.points import Points, SensorFault, sensor_number

_SECTORS, _RINGS = 720, 128
_NEAREST = 0.05  # m; drivers put invalid points at the origin


@dataclass(frozen=True)
class VolumeParameters:
    min_height: float = parameter(0.15, "A plain cloud's points count from this far above the base frame.", "m", -5, 50)
    max_height: float = parameter(1.8, "And up to this far.", "m", -5, 50)


@dataclass(frozen=True, eq=False)
class Volume:
    """`xyz` is float32, in the sensor's frame. Its points count as taken at the stamp."""

    stamp: float
    frame: str
    xyz: Array
    sweep: float = 0.0


def upright_points(volume: Volume, mount: Transform, band: VolumeParameters, laser: LaserParameters) -> Points:
    """The laser's limits of range and its noise hold here too."""
    rows, cells = np.empty((_SECTORS, 4)), np.zeros((_SECTORS, _RINGS, 5), np.float32)
    limits = (max(laser.min_range, _NEAREST), laser.max_range if laser.max_range > 0 else 1000.0)
    count = _volume_kernel.flatten(volume.xyz, mount.matrix(), (band.min_height, band.max_height), limits, cells, rows)
    rows = rows[:count][np.hypot(*rows[:count, :2].T) >= laser.body_radius]
    if not len(rows):
        raise SensorFault(
            f"no point from {volume.frame} lies {band.min_height:g} to {band.max_height:g} m above the base frame. "
            "Check the sensor's transform, cloud_min_height and cloud_max_height."
        )
    _laser_kernel.fit_normals(rows, (mount.x, mount.y), np.empty((len(rows) + 1, 5)))
    return Points(rows, (mount.x, mount.y), laser.sigma, 0.0, sensor_number(volume.frame))
