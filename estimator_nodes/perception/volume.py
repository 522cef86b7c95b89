"""A plain x, y, z cloud from a 3D lidar or a depth camera, as the points that a 2D laser would have seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.parameters import parameter
from estimator_nodes.perception import _laser_kernel, _volume_kernel
from estimator_nodes.perception.laser import LaserParameters
from estimator_nodes.perception.points import Points, SensorFault, sensor_number

_SECTORS, _RINGS = 720, 128
_CHECKED, _CONE, _SUNKEN = 500, 1.8, 0.3  # points, the tangent of a camera's widest angle, and m under the base
_AXES_CURE = "Have the driver stamp it with the right frame, or correct the transform."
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


def flatten(
    xyz: Array, mount: Transform, heights: tuple[float, float], limits: tuple[float, float], only_upright: bool = False
) -> Floats:
    """Rows (x, y, and room for a normal) in the base frame, one for each half degree about the sensor."""
    rows, cells = np.empty((_SECTORS, 4)), np.zeros((_SECTORS, _RINGS, 5), np.float32)
    return rows[: _volume_kernel.flatten(xyz, mount.matrix(), heights, limits, only_upright, cells, rows)]


def with_normals(rows: Floats, mount: Transform, sigma: float, frame: str) -> Points:
    _laser_kernel.fit_normals(rows, (mount.x, mount.y), np.empty((len(rows) + 1, 5)))
    return Points(rows, (mount.x, mount.y), sigma, 0.0, sensor_number(frame))


def _check_axes(volume: Volume, mount: Transform) -> None:
    """A camera sees a cone about one axis. tf must have that one look out, and not have it see through the floor."""
    xyz = volume.xyz[:: 1 + len(volume.xyz) // _CHECKED]
    with np.errstate(invalid="ignore"):
        xyz = xyz[np.linalg.norm(xyz, axis=1) > _NEAREST]
        xyz = xyz[np.isfinite(xyz).all(axis=1)]
    if len(xyz) < _CHECKED / 20:
        return
    up = mount.matrix()[2]
    along_x, _, along_z = np.all(_CONE * xyz >= np.abs(xyz).max(axis=1, keepdims=True), axis=0)
    if along_z and up[2] > 0.8:
        raise SensorFault(f"the cloud has z forward, but {volume.frame} is not an optical frame. {_AXES_CURE}")
    if along_x and abs(up[0]) < 0.3 < abs(up[1]) and np.mean(xyz @ up[:3] + up[3] < -_SUNKEN) > 0.15:
        raise SensorFault(f"the cloud has x forward, but {volume.frame} is an optical frame. {_AXES_CURE}")


def upright_points(volume: Volume, mount: Transform, band: VolumeParameters, laser: LaserParameters) -> Points:
    """The laser's limits of range and its noise hold here too."""
    _check_axes(volume, mount)
    limits = (max(laser.min_range, _NEAREST), laser.max_range if laser.max_range > 0 else 1000.0)
    rows = flatten(volume.xyz, mount, (band.min_height, band.max_height), limits)
    rows = rows[np.hypot(*rows[:, :2].T) >= laser.body_radius]
    if not len(rows):
        raise SensorFault(
            f"no point from {volume.frame} lies {band.min_height:g} to {band.max_height:g} m above the base frame. "
            "Check the sensor's transform, that the cloud's unit is metres, cloud_min_height and cloud_max_height."
        )
    return with_normals(rows, mount, laser.sigma, volume.frame)
