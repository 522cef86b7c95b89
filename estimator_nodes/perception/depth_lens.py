"""Lens distortion, in the models of sensor_msgs/CameraInfo. Points are (x / z, y / z) in the optical frame."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.perception.points import SensorFault

_POLYNOMIAL = ("plumb_bob", "rational_polynomial")  # k1, k2, p1, p2, k3, and for the second k4, k5, k6
_FISHEYE = ("equidistant", "fisheye")  # k1 to k4
_WIDEST = np.radians(80)  # from the axis. Depth is measured along it, so no camera sees much further out
_TOLERANCE = 1e-5  # a hundredth of a pixel


@dataclass(frozen=True)
class Lens:
    """With no coefficients it is a pinhole."""

    coefficients: tuple[float, ...] = ()
    fisheye: bool = False

    @staticmethod
    def from_model(model: str, coefficients: Iterable[float]) -> Lens:
        """Raises SensorFault for a model that is not known, since every point would then be misplaced."""
        numbers, fisheye = tuple(map(float, coefficients)), model in _FISHEYE
        count = 4 if fisheye else 8
        if not any(numbers) and not (fisheye and numbers):
            return Lens()
        if model not in _POLYNOMIAL + _FISHEYE or any(numbers[count:]) or not np.all(np.abs(numbers) < 1e6):
            raise SensorFault(
                f"the camera's distortion model, {model[:40]!r} with {len(numbers)} numbers, cannot be used. "
                "Choose its rectified depth image, with `rect` in the topic's name."
            )
        return Lens((*numbers, *[0.0] * count)[:count], fisheye)

    def undistort(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The points that appear at these. NaN outside the part of the image for which the model holds."""
        if not self.coefficients:
            return x, y
        true = np.tan(np.linspace(0, _WIDEST, 20_000))
        with np.errstate(all="ignore"):
            seen = self._radius(true)
        rising = np.argmin(np.append(np.diff(seen) > 0, False)) + 1  # a fitted polynomial folds back further out
        ideal_x, ideal_y = np.zeros_like(x), np.zeros_like(y)
        for _ in range(30):  # the radial part is inverted by its table, and the small tangential part by iteration
            shift_x, shift_y = self._shift(ideal_x, ideal_y)
            radius = np.maximum(np.hypot(x - shift_x, y - shift_y), 1e-12)
            scale = np.interp(radius, seen[:rising], true[:rising], right=np.nan) / radius
            before_x, before_y, ideal_x, ideal_y = ideal_x, ideal_y, (x - shift_x) * scale, (y - shift_y) * scale
            unsettled = np.hypot(ideal_x - before_x, ideal_y - before_y) > _TOLERANCE
            if not unsettled.any():
                break
        return np.where(unsettled, np.nan, ideal_x), np.where(unsettled, np.nan, ideal_y)

    def _radius(self, true: Floats) -> Floats:
        if self.fisheye:
            angle = np.arctan(true)
            return angle * np.polyval([*self.coefficients[::-1], 1.0], angle**2)
        k1, k2, _, _, k3, k4, k5, k6 = self.coefficients
        return true * np.polyval([k3, k2, k1, 1.0], true**2) / np.polyval([k6, k5, k4, 1.0], true**2)

    def _shift(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        p1, p2 = (0.0, 0.0) if self.fisheye else self.coefficients[2:4]
        return 2 * p1 * x * y + p2 * (3 * x * x + y * y), p1 * (x * x + 3 * y * y) + 2 * p2 * x * y
