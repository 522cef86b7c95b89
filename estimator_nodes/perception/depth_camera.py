"""One depth camera over time: its images are checked against the floor, which also levels its mount."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from estimator_nodes.arrays import Array
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.depth import FLOOR_RANGE, LINK_FROM_OPTICAL, DepthParameters
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.floor import Plane, fit_floor
from estimator_nodes.perception.points import ImplausibleReading

FLOOR_AGREES, NO_FLOOR = "agrees with the floor", "no floor seen yet"
_SAMPLES, _FRAMES = (30, 40), 15
_MAX_TILT, _MAX_SHIFT = math.radians(10), 0.12  # rad and m that are corrected
_TILTED, _SHIFTED = math.radians(2), 0.04  # and that are worth a word
_SAME_FLOOR = 0.03  # m; a ramp or a step ahead is a plane that does not pass under the wheels
_ANY_TILT = math.radians(35)
_SKYWARD = math.sin(math.radians(55))
_SUNKEN = 0.05  # share of the floor's rays that must pass through it, before another frame is tried
_NEAREST, _FURTHEST = 0.03, 100.0  # m between which any camera's typical reading lies
_SCALES = (0.001, 0.01, 0.1, 0.125, 0.2, 0.25, 0.5)  # of the units that drivers use, over those of REP 118
_ROLLS = {"upside down": math.pi, "on its right side": math.pi / 2, "on its left side": -math.pi / 2}


class MisreadImage(ImplausibleReading):
    """The image cannot be what its encoding and frame say. It would be with its depths times `scale`, from `mount`."""

    def __init__(self, message: str, scale: float = 1.0, mount: Transform | None = None) -> None:
        super().__init__(message)
        self.scale, self.mount = scale, mount


class DepthCamera:
    """`error` is the roll, pitch and height by which the floor has shown the mount to be off, in the base frame."""

    def __init__(self, parameters: DepthParameters) -> None:
        self.parameters, self.error = parameters, (0.0, 0.0, 0.0)
        self._errors: deque[tuple[float, float, float]] = deque(maxlen=_FRAMES)
        self._misread: tuple[Transform, MisreadImage] | None = None
        self._doubt = ""

    @property
    def has_seen_floor(self) -> bool:
        return bool(self._errors)

    @property
    def report(self) -> str:
        """On the mount."""
        return self.problem or (FLOOR_AGREES if self._errors else NO_FLOOR)

    @property
    def problem(self) -> str:
        if self._misread:
            return str(self._misread[1])
        tilt, height = math.hypot(*self.error[:2]), self.error[2]
        if len(self._errors) < _FRAMES // 3 or (tilt <= _TILTED and abs(height) <= _SHIFTED):
            return self._doubt
        return f"{_floor_is_off(tilt, height)} This is being corrected. Mend the transform, or run `calibrate`."

    def observe(self, image: DepthImage, claimed: Transform) -> Transform:
        """The true `base_from_camera`, as far as the floor shows it. Raises MisreadImage.

        Once the floor has been seen, an image that shows none is believed: the robot may stand at a drop.
        """
        if self._misread and self._misread[0] != claimed:
            self._misread = None
        rays, depths = image.sampled(*_SAMPLES)
        if floor := self._floor(rays, depths, self._levelled(claimed)):
            self._note(floor, claimed)
        elif not self._errors or _is_absurd(depths):
            try:
                self._explain(image.frame, rays, depths, claimed)
            except MisreadImage as fault:
                self._misread = (claimed, fault)
        if self._misread:
            raise self._misread[1].with_traceback(None)
        return self._levelled(claimed)

    def _levelled(self, claimed: Transform) -> Transform:
        roll, pitch, height = self.error
        turned = Transform.from_angles(0, 0, 0, roll, pitch, 0) @ claimed
        return Transform(claimed.x, claimed.y, claimed.z + height, *turned[3:])

    def _expected(self, mount: Transform) -> Plane:
        return Plane(-mount.matrix()[2, :3], max(mount.z - self.parameters.floor_height, 0.01))

    def _floor(self, rays: Array, depths: Array, mount: Transform) -> Plane | None:
        expected = self._expected(mount)
        heights = (max(expected.height - _MAX_SHIFT, expected.height / 2), expected.height + _MAX_SHIFT)
        return fit_floor(rays, depths, expected, _MAX_TILT, heights, self.parameters.fspf.noise)

    def _note(self, floor: Plane, claimed: Transform) -> None:
        height = floor.height - self._expected(claimed).height
        if self._errors and min(abs(height), abs(height - self.error[2])) > _SAME_FLOOR:
            return
        x, y, z = claimed.rotate(*(-floor.down).tolist())
        self._errors.append((math.atan2(y, z), -math.asin(x), height))
        roll, pitch, height = (sorted(values)[len(values) // 2] for values in zip(*self._errors, strict=True))
        self.error, self._misread, self._doubt = (roll, pitch, height), None, ""

    def _explain(self, frame: str, rays: Array, depths: Array, claimed: Transform) -> None:
        """No floor lies where the mount says. It may be hidden or dark, but nothing can lie under it."""
        expected, as_link = self._expected(claimed), claimed @ LINK_FROM_OPTICAL
        descent = rays @ expected.down
        near = (descent > expected.height / FLOOR_RANGE) & (depths > 0)
        sunken = np.count_nonzero(near & (descent * depths > expected.height + _MAX_SHIFT)) / max(near.sum(), 30)
        if expected.down[2] < -_SKYWARD or (sunken > _SUNKEN and self._floor(rays, depths, as_link)):
            raise MisreadImage(
                f"the images' frame, {frame}, is not an optical frame, which has z forward and y down. Have the "
                "driver stamp them with the camera's optical frame, or run `calibrate`.",
                mount=as_link,
            )
        for name, roll in _ROLLS.items() if sunken > _SUNKEN else ():
            if self._floor(rays, depths, rolled := claimed @ Transform.from_angles(0, 0, 0, 0, 0, roll)):
                cure = "Correct the camera's transform, or run `calibrate`."
                raise MisreadImage(f"the floor shows that the camera is tilted: {name}, against tf. {cure}", 1, rolled)
        plane = fit_floor(rays, depths, expected, _ANY_TILT, (0, math.inf), self.parameters.fspf.noise)
        self._doubt = ""
        if _is_absurd(depths) or (plane and plane.height > 1.8 * expected.height):
            raise self._wrong_unit(
                expected.height / plane.height if plane else 0.001 if np.nanmax(depths) > 1 else 1000, plane is not None
            )
        if plane:
            text = _floor_is_off(plane.tilt_from(expected), plane.height - expected.height)
            cure = "Correct the camera's transform, depth_floor_height, or the images' unit by depth_range_scale."
            if plane.height > expected.height - _MAX_SHIFT:
                raise MisreadImage(f"{text} {cure}", mount=_standing_on(plane, claimed, self.parameters.floor_height))
            self._doubt = f"{text} Unless that is a table: {cure}"
        elif sunken > 0.9 and not self._misread:
            raise MisreadImage(
                "the camera sees through the floor. Unless it faces a drop or a mirror, check its transform, its "
                "CameraInfo, the images' unit and that their frame is an optical frame."
            )

    def _wrong_unit(self, scale: float, by_floor: bool) -> MisreadImage:
        usual = min(_SCALES, key=lambda one: abs(math.log(one / scale)))
        scale = usual if abs(math.log(usual / scale)) < 0.1 else scale
        return MisreadImage(
            f"{'the floor reads' if by_floor else 'the depths seem'} {1 / scale:.4g} times as far, so the images' "
            "unit is not that of REP 118: millimetres in 16UC1, metres in 32FC1. Set depth_range_scale to "
            f"{scale * self.parameters.range_scale:.4g}, unless tf has the camera's height wrong.",
            scale,
        )


def _is_absurd(depths: Array) -> bool:
    valid = depths[depths > 0]
    return len(valid) > depths.size / 10 and not _NEAREST < np.median(valid) < _FURTHEST


def _standing_on(floor: Plane, claimed: Transform, floor_height: float) -> Transform:
    x, y, z = claimed.rotate(*(-floor.down).tolist())
    turned = Transform.from_angles(0, 0, 0, math.atan2(y, z), -math.asin(x), 0) @ claimed
    return Transform(claimed.x, claimed.y, floor_height + floor.height, *turned[3:])


def _floor_is_off(tilt: float, height: float) -> str:
    return (
        f"the floor that the camera sees is tilted {math.degrees(tilt):.1f}° against its mount, and lies "
        f"{100 * abs(height):.0f} cm {'lower' if height > 0 else 'higher'}."
    )
