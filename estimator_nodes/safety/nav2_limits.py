"""The robot's size and limits, from where an owner keeps them for Nav2.

What the owner wrote beats our defaults. Of two written values, the safer wins.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number
from estimator_nodes.keys import brief
from estimator_nodes.parameter_file import Adopted, ParameterFile
from estimator_nodes.parameters import declarations, with_known
from estimator_nodes.safety.footprint import Footprint, footprint_of
from estimator_nodes.safety.settings import BaseParameters

# Ours, and its names in Nav2's controller plug-ins: DWB, TEB, MPPI, pure pursuit and the graceful controller.
_CONTROLLER = {
    "max_speed": ("max_vel_x", "max_speed_xy", "vx_max", "desired_linear_vel", "max_linear_vel", "v_linear_max"),
    "max_reverse_speed": ("min_vel_x", "vx_min", "min_linear_vel", "max_vel_x_backwards"),
    "max_turn_rate": ("max_vel_theta", "wz_max", "max_angular_vel", "v_angular_max"),
    "acceleration": ("acc_lim_x", "ax_max", "max_linear_accel"),
    "deceleration": ("decel_lim_x", "ax_min", "max_linear_decel"),
    "turn_acceleration": ("acc_lim_theta", "decel_lim_theta", "az_max", "max_angular_accel"),
}
# The velocity smoother's lists, and ours for their first and last element.
_SMOOTHER = {
    "max_velocity": ("max_speed", "max_turn_rate"),
    "min_velocity": ("max_reverse_speed", "max_turn_rate"),
    "max_accel": ("acceleration", "turn_acceleration"),
    "max_decel": ("deceleration", "turn_acceleration"),
}
_COSTMAPS = ("local_costmap", "global_costmap")
_DECLARED = {name: declared for name, declared, _ in declarations(BaseParameters())}
_OURS = "our own parameters"
_SIDES = 24  # of the polygon round a disc


class _Written(NamedTuple):
    value: Any
    source: str


def nav2_limits(files: Sequence[ParameterFile], written: Mapping[str, object]) -> Adopted:
    """`written` are the values that were given for our own node. Raises EstimatorError for one that is unusable."""
    ours, adopted = with_known(BaseParameters(), written), Adopted({}, [], [])
    limits: dict[str, list[_Written]] = {}
    for name, limit in (pair for file in files for pair in _limits(file)):
        limits.setdefault(name, []).append(limit)
    for name, found in limits.items():
        found += [_Written(getattr(ours, name), _OURS)] * (name in written)
        safest, declared = min(found), _DECLARED[name]
        if safest.value < declared.low:
            raise EstimatorError(f"{safest.source} is {safest.value:g}, and {name} must be {declared.allowed}.")
        if name == "deceleration" and name not in written and safest.value > declared.default:
            adopted.notes.append(f"{name} stays {declared.default:g}: {safest.source} allows more, but promises none.")
            continue
        adopted.values[name] = value = float(min(safest.value, declared.high))
        _tell(
            adopted, f"{name} is {value:g} {declared.unit}", safest, [one for one in found if one.value != safest.value]
        )
    if sizes := [size for file in files for size in _sizes(file)]:
        has_own = "robot_radius" in written or len(ours.shape.corners)
        _adopt_size(adopted, sizes + [_Written(ours.shape, _OURS)] * bool(has_own))
    return adopted


def _limits(file: ParameterFile) -> Iterator[tuple[str, _Written]]:
    for key, value in file.foreign_values("controller_server").items():
        for name in (name for name, theirs in _CONTROLLER.items() if key.rpartition(".")[2] in theirs):
            yield from _limit(name, key, value, f"{key} of controller_server in {file.path}")
    for key, values in file.foreign_values("velocity_smoother").items():
        source = f"{key} of velocity_smoother in {file.path}"
        if key in _SMOOTHER and not (isinstance(values, list) and len(values) >= 3):
            raise EstimatorError(f"{source} must be a list of x, y and yaw.")
        for name, index in zip(_SMOOTHER.get(key, ()), (0, -1), strict=False):
            assert isinstance(values, list)
            yield from _limit(name, key, values[index], source)


def _limit(name: str, key: str, value: object, source: str) -> Iterator[tuple[str, _Written]]:
    """A least velocity above zero forbids reversing. Any other limit of zero is one that was left unset."""
    if (number := finite_number(value)) is None:
        raise EstimatorError(f"{source} must be a number, and is {brief(value)}.")
    if name == "max_reverse_speed":
        yield name, _Written(abs(number if key.endswith("backwards") else min(number, 0.0)), source)
    elif number:
        yield name, _Written(abs(number), source)


def _sizes(file: ParameterFile) -> Iterator[_Written]:
    for costmap in _COSTMAPS:
        values, where = file.foreign_values(costmap), f"of {costmap} in {file.path}"
        given = {name: values[name] for name in ("robot_radius", "footprint") if values.get(name) is not None}
        try:
            if isinstance(given.get("footprint"), list):
                given["footprint"] = json.dumps(given["footprint"], default=str)
            if str(given.get("footprint", "")).strip("[] \t\r\n"):
                yield _Written(
                    with_known(BaseParameters(), {"footprint": given["footprint"]}).shape, f"footprint {where}"
                )
            elif "robot_radius" in given:
                yield _Written(with_known(BaseParameters(), given).shape, f"robot_radius {where}")
        except EstimatorError as error:
            raise EstimatorError(f"{file.path}, {costmap}: {error}") from None


def _adopt_size(adopted: Adopted, sizes: list[_Written]) -> None:
    """The outline that holds all the others, or else their convex hull."""
    largest = next((one for one in sizes if all(_holds(one.value, other.value) for other in sizes)), None)
    if largest is None:
        ring = np.exp(1j * np.arange(_SIDES) * math.tau / _SIDES) / math.cos(math.pi / _SIDES)
        disc = np.stack([ring.real, ring.imag], axis=1)
        points = np.vstack([one.value.corners if len(one.value.corners) else one.value.radius * disc for one in sizes])
        hull = json.dumps(points[ConvexHull(points).vertices].round(3).tolist())
        largest = _Written(footprint_of(hull, 0.0), "the hull of all that are written")
    shape = largest.value
    footprint = json.dumps(shape.corners.tolist()) if len(shape.corners) else ""
    adopted.values.update(footprint=footprint, robot_radius=min(shape.radius, _DECLARED["robot_radius"].high))
    smaller = [one for one in sizes if not _holds(one.value, shape)]
    _tell(
        adopted, f"footprint is {footprint}" if footprint else f"robot_radius is {shape.radius:g} m", largest, smaller
    )


def _holds(outer: Footprint, inner: Footprint) -> bool:
    return bool(outer.gaps(inner.outline(0.02)).max() < 1e-3)


def _tell(adopted: Adopted, what: str, winner: _Written, losers: list[_Written]) -> None:
    if losers:
        others = " and ".join(dict.fromkeys(one.source for one in losers))
        adopted.warnings.append(f"{what}, from {winner.source}, since that is safer than {others}. Make them agree.")
    else:
        adopted.notes.append(f"{what}, from {winner.source}.")
