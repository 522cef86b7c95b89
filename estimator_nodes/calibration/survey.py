"""The set-up of each laser from a whole recording."""

from __future__ import annotations

import math
from collections.abc import Iterable

from estimator_nodes.calibration.findings import INCOHERENT, Claim, publisher_line
from estimator_nodes.calibration.fit import Fitted, Setup
from estimator_nodes.calibration.watch import Watch
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import LaserParameters, MountParameters, Scan

# Deviations below which a drive has shown a value.
SHOWN = Setup(0.03, 0.03, 0.02, 0.02, 0.03, 0.02, 0.015, 0.02)
_GUESSED = 0.2  # m or rad, as a deviation, below which an estimate beats zero


def claimed(placed: Placed) -> Setup:
    sweep = placed.measurement.sweep
    return Setup(*placed.base_from_sensor.planar(), middle=sweep / 2, sweep=sweep)


def best_mount(claim: Claim, fitted: Fitted) -> tuple[Transform, str]:
    """For a laser that tf does not know, and what to say of it. What the drive cannot tell from zero is zero."""
    usable = fitted.noise[0] < INCOHERENT
    x, y, yaw = (
        value * (usable and (sigma < SHOWN.x or sigma < min(abs(value) / 2, _GUESSED)))
        for value, sigma in zip(fitted.value[:3], fitted.sigma, strict=False)
    )
    mount = MountParameters(True, claim.frame, x, y, 0.0, yaw, fitted.flipped)
    values = f"x {x:.3f} m, y {y:.3f} m, yaw {math.degrees(yaw):.1f}°{', upside down' * fitted.flipped}"
    if usable and all(sigma <= most for sigma, most in zip(fitted.sigma[:3], SHOWN, strict=False)):
        line = publisher_line(claim, Setup(x, y, yaw), fitted.flipped)
        return mount.transform, f"The drive shows it at {values}, which is used. Publish: {line}"
    return mount.transform, (
        f"The drive is too short to show the mount, so the poses rest on a guess: {values}. "
        "Give it with --mount X Y YAW, or record a drive with straight runs and turns."
    )


def survey(
    stream: Iterable[Placed | None], laser: LaserParameters, before: dict[str, Fitted] | None = None, enough: int = 0
) -> dict[str, Watch]:
    """By frame. A second look, with the fits from `before`, matches better. It ends at `enough` pairs, if given."""
    watches: dict[str, Watch] = {}
    for placed in stream:
        if placed is None:  # the clock jumped back, so what follows is another drive
            break
        frame = placed.measurement.frame
        if isinstance(placed.measurement, Scan) and placed.odometry_period is not None:
            if frame not in watches:
                watches[frame] = Watch(placed, laser, claimed, thorough=True)
                if before and frame in before:
                    watches[frame].resume(before[frame])
            if watches[frame].add(placed) and all(0 < enough <= watch.fitted.pairs for watch in watches.values()):
                break
    for watch in watches.values():
        watch.refit()
    return watches
