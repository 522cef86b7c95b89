"""A parameter file for one robot, from one ordinary drive."""

from __future__ import annotations

import dataclasses
import io
import json
import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.findings import INCOHERENT, Claim, Finding, judge, publisher_line
from estimator_nodes.calibration.fit import Fitted, Setup
from estimator_nodes.calibration.settings import OdometryParameters
from estimator_nodes.calibration.survey import SHOWN, claimed, survey
from estimator_nodes.calibration.watch import Watch, is_upside_down
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.loading import Map, as_grid, load_map
from estimator_nodes.output_files import PICTURE_METADATA, picture_path, refuse_existing, write_atomically
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.laser import MountParameters, Scan, clean_scan
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.tools.bag import Bag
from estimator_nodes.tools.calibrate_camera import camera_values
from estimator_nodes.tools.recording import Recording
from estimator_nodes.tools.run_log import EvenSample

_log = logging.getLogger(__name__)
_MIN_PAIRS, _ENOUGH_PAIRS = 5, 300
_MENDS = {"mount": ("laser_mount",), "timing": ("laser_stamps", "laser_extra"), "wheels": ("odometry",)}
_DRAWN_SCANS = 3000  # that are localized for the picture
_BY_ODOMETRY = 1.5  # s
_STRAIGHT, _TURN = "drive a few metres straight, near corners or furniture", "turn on the spot both ways"
_BRISKLY = "start and stop several turns briskly"
_HOW = (_TURN, _TURN, _STRAIGHT, _STRAIGHT, _TURN, _STRAIGHT, _BRISKLY, _BRISKLY)
_NAMES = (
    *(f"laser_mount_{axis}" for axis in ("x", "y", "yaw")),
    *(f"odometry_{name}" for name in ("distance_scale", "turn_scale", "pull")),
    "laser_stamps_late",
    "laser_extra_sweep",
)
_UNITS = ("m", "m", "rad", "", "", "rad/m", "s", "s")


def calibrate(bag_path: Path, map_path: Path, out: Path, given: LocalizerParameters, overwrite: bool) -> dict[str, Any]:
    """Writes the file, and beside it a picture of the scans before and after. Prints each value, and returns them."""
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise EstimatorError(f"{out}: a parameter file's name ends in .yaml.")
    world, parameters = load_map(map_path), _uncalibrated(given)
    refuse_existing(out, overwrite)
    picture = picture_path(out.with_suffix(".png"), overwrite)
    with Bag(bag_path) as bag:
        recording = Recording(bag, laser_only := with_values(parameters, {"depth_topic": ""}))
        claim, fitted = _measure(recording, parameters, bag_path)
        before, findings = _scans_on_map(recording, world, parameters, False)
        turn_sign = -1 if any(one.code == "wheels" and "turns left" in one.message for one in findings) else 1
        rows = list(_values(claim, fitted, turn_sign))
        values = {name: value for name, value, _ in rows}
        calibrated = with_values(laser_only, values)
        after, left = _scans_on_map(Recording(bag, calibrated), world, calibrated, True)
        camera = list(camera_values(bag, world, with_values(parameters, values))) if given.depth_topic else []
    rows += camera
    lines = [f"{name}: {json.dumps(value)}{f'  # {remark}' if remark else ''}" for name, value, remark in rows]
    write_atomically(picture, _drawn(world, before, after))
    write_atomically(
        out, "# Written by `calibrate`.\n/**:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)
    )
    print(*lines, sep="\n")
    mount = calibrated.laser.mount
    if any(one.code in ("mount", "mirrored") for one in judge(claim, fitted)) or recording.unmounted:
        line = publisher_line(claim, Setup(mount.x, mount.y, mount.yaw), mount.upside_down)
        print(f"The rest of the robot goes by tf, which has this mount wrong or not at all. Publish: {line}")
    for finding in left:
        _log.warning("with this file: %s", finding.message)
    return {
        "mount": [mount.x, mount.y, mount.yaw],
        "stamps_late": calibrated.laser.stamps_late,
        **{name: values[name] for name in _NAMES[3:5]},
        "upside_down": mount.upside_down,
        "extra_sweep": calibrated.laser.extra_sweep,
        "sigmas": {name: round(sigma, 4) for name, sigma in zip(_NAMES, fitted.sigma, strict=True)},
        "not_shown": [name for name, known in zip(_NAMES, _shown(claim, fitted), strict=True) if not known],
        "picture": str(picture),
    } | ({"camera": {name: value for name, value, _ in camera}} if camera else {})


def corrections(recording: Recording, given: LocalizerParameters) -> tuple[dict[str, Any], list[Finding]]:
    """With no map: the values that mend what the start of the drive shows to be wrong, and those findings.

    Scans that turn against the odometry are taken for an upside-down laser's, since only a map tells that from
    swapped wheels. What the parameters have calibrated already is left alone.
    """
    values, findings = dict[str, Any](), list[Finding]()
    watches = survey(recording.play(), given.laser, enough=_ENOUGH_PAIRS) if recording.has_laser else {}
    for frame, watch in watches.items():
        claim = _claim(watch, recording)._replace(odometry_period=watch.latest.odometry_period or 0.0)
        if not list(judge(claim, watch.fitted)) or given.odometry != OdometryParameters():
            continue
        fitted = survey(recording.play(), given.laser, {frame: watch.fitted}, 2 * _ENOUGH_PAIRS)[frame].fitted
        found = list(judge(claim, fitted))
        mends = tuple(name for one in found for name in _MENDS["mount" if one.stops else one.code])
        if not any(name.startswith(mends) for name in values):  # there are parameters for one laser
            values |= {name: value for name, value, _ in _values(claim, fitted, 1) if name.startswith(mends)}
        findings += found
    return values, findings


def _claim(watch: Watch, recording: Recording) -> Claim:
    placed, mount = watch.latest, watch.latest.base_from_sensor
    return Claim(placed.measurement.frame, recording.feed.base_frame, claimed(placed), mount.z, is_upside_down(mount))


def _uncalibrated(given: LocalizerParameters) -> LocalizerParameters:
    laser = dataclasses.replace(given.laser, stamps_late=0.0, extra_sweep=0.0, mount=MountParameters())
    depth = dataclasses.replace(given.depth, stamps_late=0.0)
    return dataclasses.replace(given, laser=laser, depth=depth, odometry=OdometryParameters(), filter="auto")


def _measure(recording: Recording, parameters: LocalizerParameters, bag_path: Path) -> tuple[Claim, Fitted]:
    first = {frame: watch.fitted for frame, watch in survey(recording.play(), parameters.laser).items()}
    watches = list(survey(recording.play(), parameters.laser, first).values())
    if not watches:
        cause = "has no odometry" if recording.feed.lacks_odometry else "has no LaserScan that tf can place"
        raise EstimatorError(f"{bag_path}: {cause}. Calibrating sets a laser against the odometry: record both.")
    if len(watches) > 1:
        _log.warning(
            "the file is for one laser, %s. Choose another with --scan-topic.", watches[0].latest.measurement.frame
        )
    fitted = watches[0].fitted
    if fitted.pairs < _MIN_PAIRS or fitted.noise[0] > INCOHERENT:
        raise EstimatorError(
            f"{bag_path}: the scans and the odometry show no motion together. Record a minute or two with few people "
            f"about: {_STRAIGHT}, {_TURN}, and {_BRISKLY}."
        )
    return _claim(watches[0], recording), fitted


def _shown(claim: Claim, fitted: Fitted) -> list[bool]:
    """A rough value counts too, if the claimed one is surely wrong."""
    rows = zip(fitted.value, claim.setup, fitted.sigma, SHOWN, strict=True)
    return [doubt <= most or (doubt <= 3 * most and abs(got - said) > 4 * doubt) for got, said, doubt, most in rows]


def _values(claim: Claim, fitted: Fitted, turn_sign: int) -> Iterator[tuple[str, Any, str]]:
    """Names, values and remarks. What the drive did not show stays as it was, and so does a sweep that is right."""
    got, said, sigma = fitted.value, claim.setup, fitted.sigma
    got = got._replace(y=turn_sign * got.y, yaw=turn_sign * got.yaw, pull=turn_sign * got.pull)
    shown = _shown(claim, fitted)
    kept = Setup(*(new if known else old for new, old, known in zip(got, said, shown, strict=True)))
    sweep = kept.sweep if abs(kept.sweep - said.sweep) > 3 * sigma.sweep else said.sweep
    late = (sweep / 2 - kept.middle) * shown[Setup._fields.index("middle")]
    values = (*kept[:4], turn_sign * kept.turn_scale, kept.pull * turn_sign, late, sweep - said.sweep)
    yield from (("laser_mount_given", True, ""), ("laser_mount_frame", claim.frame, ""))
    yield "laser_mount_upside_down", fitted.flipped != (turn_sign < 0), ""
    yield "laser_mount_z", _rounded(claim.height), "m, as tf has it"
    for name, value, doubt, known, unit, how in zip(_NAMES, values, sigma, shown, _UNITS, _HOW, strict=True):
        yield (
            name,
            _rounded(value),
            f"± {doubt:.4f} {unit}".strip() if known else f"not shown by this drive: {how}",
        )
    for name, noise in (("distance", fitted.noise[0]), ("turn", fitted.noise[2])):
        yield f"odometry_{name}_noise", _rounded(min(max(2 * noise, 0.01), 0.3)), "twice what this drive showed"


def _rounded(value: float) -> float:
    return round(value, 4) + 0.0


def _scans_on_map(
    recording: Recording, world: Map, parameters: LocalizerParameters, corrected: bool
) -> tuple[Floats, list[Finding]]:
    """Placed by the odometry from a pose that is taken anew every few seconds, so that a wrong set-up blurs them."""
    localizer, scans, found = Localizer(world, parameters), EvenSample[Floats](300), False
    pose, odometry, taken, checks = Pose(), Pose(), -math.inf, localizer.checks
    for placed in islice(recording.play(), _DRAWN_SCANS):
        if placed and (result := localizer.observe(placed)) and isinstance(placed.measurement, Scan):
            if result.state is State.TRACKING and not found:
                scans, found = EvenSample(300), True
            step, odometry = odometry.step_to(placed.odom_from_base), placed.odom_from_base
            pose @= checks.true_step(checks.signed(step)) if corrected else step
            if not 0 <= result.stamp - taken < _BY_ODOMETRY:
                pose, taken = result.map_from_base, result.stamp
            with suppress(SensorFault):
                as_told = (placed.base_from_sensor, parameters.laser, placed.sweep_motion)
                points = localizer.last_points() if corrected else clean_scan(placed.measurement, *as_told)
                scans.offer(partial(pose.apply, points.thinned(0.02, 400).xy))
    never = Finding("never_tracking", "no one place was confirmed, so the picture may be of a wrong one.")
    return np.vstack([np.empty((0, 2)), *scans.items]), localizer.findings + [never] * (not found)


def _drawn(world: Map, before: Floats, after: Floats) -> bytes:
    grid, figure, picture = as_grid(world), Figure((16, 8), layout="constrained"), io.BytesIO()
    rows, columns = np.nonzero(grid.occupied)
    walls = grid.to_map(columns, rows)[:: 1 + len(rows) // 300_000]
    low, high = np.percentile(after if len(after) else walls, (0.5, 99.5), axis=0)
    margin = 0.05 * math.hypot(*(high - low)) + 0.1
    for axes, points, title in zip(figure.subplots(1, 2), (before, after), ("before", "after"), strict=True):
        axes.plot(*walls.T, "s", color="0.75", markersize=1.5)
        axes.plot(*points.T, ",", color="tab:red")
        axes.set(title=f"Scans {title}", aspect="equal", xlabel="m")
        axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    figure.savefig(picture, format="png", dpi=130, metadata=PICTURE_METADATA)
    return picture.getvalue()
