"""What is wrong with a robot's set-up, with the measured value and the cure."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from estimator_nodes.calibration.fit import Fitted, Setup
from estimator_nodes.geometry.pose import wrap

SHIFTED, TURNED, LATE, _SCALED = 0.04, math.radians(1.5), 0.03, 0.1  # m, rad, s and share that are worth a word
_GROSSLY_SHIFTED, _GROSSLY_TURNED = 0.25, math.radians(10)  # and that misplace obstacles for the whole robot
_SIGMAS = 4.0  # by which a value must differ from the claimed one
_MIN_PAIRS, _MIN_FOR_GROSS = 10, 2
INCOHERENT = 0.15  # m after a metre; with more noise than this, the scans do not show the robot's motion
_COARSE, _PACE = 0.15, 0.5  # s between two odometry messages above which they blur, and m or rad a second
_MAX_FRAMES = 20


class Finding(NamedTuple):
    """One that `stops` keeps the state from being `tracking`."""

    code: str
    message: str
    stops: bool = False


class Claim(NamedTuple):
    """The set-up as tf, the messages and the parameters have it. `odometry_period` is in seconds, or 0."""

    frame: str
    base_frame: str
    setup: Setup
    height: float
    upside_down: bool
    odometry_period: float = 0.0


def publisher_line(claim: Claim, mount: Setup, upside_down: bool) -> str:
    return (
        f"ros2 run tf2_ros static_transform_publisher --x {mount.x:.3f} --y {mount.y:.3f} --z {claim.height:.3f} "
        f"--yaw {mount.yaw:.4f}{' --roll 3.1416' * upside_down} "
        f"--frame-id {shlex.quote(claim.base_frame)} --child-frame-id {shlex.quote(claim.frame)}"
    )


def listed(frames: Iterable[str]) -> str:
    names = sorted(frames)
    return ", ".join(names[:_MAX_FRAMES] + ["..."] * (len(names) > _MAX_FRAMES)) or "no frame"


def no_mount(frame: str, base_frame: str, known: Iterable[str], sequel: str) -> Finding:
    return Finding("no_mount", f"tf has no transform from {base_frame} to {frame}. It knows {listed(known)}. {sequel}")


def no_odometry(odom_frame: str, base_frame: str, known: Iterable[str]) -> Finding:
    return Finding(
        "no_odometry",
        f"tf has no transform from {odom_frame} to {base_frame}, so the laser's own motion stands in for odometry. It "
        f"knows {listed(known)}. If the base has odometry, check odom_frame_id or set odom_topic.",
    )


def judge(claim: Claim, fitted: Fitted) -> Iterator[Finding]:
    """Only what the drive so far can show.

    Odometry that comes a few times a second is interpolated over a long way, so less than that way goes unsaid.
    """
    blur = claim.odometry_period * (claim.odometry_period > _COARSE)
    if fitted.pairs < _MIN_FOR_GROSS:
        return
    if fitted.flipped != claim.upside_down:
        if fitted.value.turn_scale > _SIGMAS * fitted.sigma.turn_scale:
            yield _mirrored(claim, fitted)
    elif fitted.noise[0] < INCOHERENT and fitted.witnesses >= _witnesses_needed(fitted.pairs):
        yield from _mount(claim, fitted, _PACE * blur)
    if fitted.pairs >= _MIN_PAIRS and fitted.noise[0] < INCOHERENT:
        if max(fitted.sigma[3:5]) < _SCALED * min(fitted.value[3:5]):  # or a wrong scale may pass for a late clock
            yield from _timing(claim, fitted, blur)
        yield from _wheels(claim, fitted, _PACE * blur)


def _witnesses_needed(pairs: int) -> float:
    """In a crowd, a few of many pairs may agree on having matched passers-by."""
    return min(max(pairs / 3, _MIN_FOR_GROSS), _MIN_PAIRS)


def _mirrored(claim: Claim, fitted: Fitted) -> Finding:
    return Finding(
        "mirrored",
        f"the scans of {claim.frame} are mirrored: they turn one way when the odometry turns the other. The laser is "
        f"{'upside down' if fitted.flipped else 'upright'} and tf says otherwise, or its driver inverts the angles. "
        f"Publish: {publisher_line(claim, fitted.value, fitted.flipped)}",
        stops=True,
    )


def _mount(claim: Claim, fitted: Fitted, blur: float) -> Iterator[Finding]:
    value, sigma, said = fitted.value, fitted.sigma, claim.setup
    shift, turn = math.hypot(value.x - said.x, value.y - said.y), wrap(value.yaw - said.yaw)
    doubt, settled = max(sigma.x, sigma.y), fitted.pairs >= _MIN_PAIRS
    gross = abs(turn) > _GROSSLY_TURNED + _SIGMAS * sigma.yaw or (
        settled and shift > _GROSSLY_SHIFTED + _SIGMAS * doubt
    )
    placed = doubt <= SHIFTED or shift > _GROSSLY_SHIFTED + _SIGMAS * doubt
    off = placed and shift > max(SHIFTED + blur, _SIGMAS * doubt)
    off |= abs(turn) > max(TURNED + blur, _SIGMAS * sigma.yaw)
    if not (gross or (off and settled)):
        return
    if not placed:
        value = value._replace(x=said.x, y=said.y)
    where = f" and {100 * shift:.1f} cm away" * placed
    cure = f"Publish: {publisher_line(claim, value, fitted.flipped)}"
    opposite = math.hypot(value.x + said.x, value.y + said.y) < shift / 2
    if abs(turn) > 3 and opposite and doubt <= SHIFTED:
        message = "the odometry says forwards when the robot goes backwards: mend it, or set odometry_distance_scale to"
        yield Finding("wheels", f"{message} -1. Unless {claim.frame} sits at the other end, facing away. {cure}", True)
    else:
        message = f"{claim.frame} is turned by {math.degrees(turn):.1f}°{where} from where tf has it."
        yield Finding("mount", f"{message}{' Every obstacle is misplaced.' * gross} {cure}", gross)


def _timing(claim: Claim, fitted: Fitted, blur: float) -> Iterator[Finding]:
    value, sigma, said = fitted.value, fitted.sigma, claim.setup
    middle, sweep = (
        abs(got - told) * (abs(got - told) > _SIGMAS * doubt)
        for got, told, doubt in zip(value[6:], said[6:], sigma[6:], strict=True)
    )
    if middle + sweep / 2 > LATE + blur:
        ends = [[f"{1000 * (one.middle + side * one.sweep / 2):+.0f}" for side in (-1, 1)] for one in (value, said)]
        yield Finding(
            "timing",
            f"the first and last beams of {claim.frame} are measured {' and '.join(ends[0])} ms from the stamp, and "
            f"not {' and '.join(ends[1])} ms. This is being corrected. Mend the driver's stamp and time_increment, "
            "synchronize the clocks, or use the file that `calibrate` writes.",
        )


def _wheels(claim: Claim, fitted: Fitted, blur: float) -> Iterator[Finding]:
    off = [
        f"{got / told:.2f} times the true {name}"
        for name, got, told, doubt in zip(
            ("distance", "turn"), fitted.value[3:5], claim.setup[3:5], fitted.sigma[3:5], strict=True
        )
        if abs(got - told) > (_SCALED + blur) * told + _SIGMAS * doubt and doubt < _SCALED * got
        if got > told / 4 or fitted.pairs >= 4 * _MIN_PAIRS  # a few pairs that agree on nothing give a scale near zero
    ]
    if off:
        yield Finding(
            "wheels",
            f"the odometry reports {' and '.join(off)}. This is being corrected. Check the wheels' radius and "
            "separation in the base's driver, or use the file that `calibrate` writes.",
        )
