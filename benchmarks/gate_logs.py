"""Recorded drives played to the safety gate, which should find no fault: `gate_logs.py CASE...`.

The logs hold no commands. In their place the gate is told the odometry's own mean velocity over the next 0.4 s.
"""

from __future__ import annotations

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from cases import read_case
from table import print_table

from estimator_nodes.evaluation.localizing import make_localizer
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.perception.beams import beams_of
from estimator_nodes.perception.points import NoReturn
from estimator_nodes.safety.velocity import Velocity


def play(folder: Path) -> list[object]:
    """A fault counts when it begins, from the first moment without one."""
    map_path, start, scans = read_case(folder)
    grid, navigator = as_grid(load_map(map_path)), Navigator({}, NavigatorParameters(use_camera=False))
    localizer, gate, faults = make_localizer(grid, start, {}), navigator.gate, Counter[str]()
    navigator.costmap.static = StaticLayer(grid)
    stamps, driven = np.array([placed.measurement.stamp for placed in scans]), 0.0
    for placed, later in zip(scans, np.searchsorted(stamps, stamps + 0.4).clip(max=len(scans) - 1), strict=True):
        scan, odometry, before = placed.measurement, placed.odom_from_base, gate.fault
        driven += navigator.odom_from_base.step_to(odometry).distance * (placed is not scans[0])
        navigator.hear_odometry(scan.stamp, scan.stamp, odometry)
        try:
            points = localizer.points(placed)
        except NoReturn as fault:
            points = fault.points
        beams = beams_of(scan, placed.base_from_sensor, localizer.parameters.laser, points)
        navigator.hear_scan(scan.stamp, scan.stamp, odometry, beams)
        if result := localizer.observe(placed):
            navigator.hear_pose(scan.stamp, result.map_from_odom)
            gate.evidence.state, gate.evidence.wheels = result.state, result.wheels
        navigator.costmap.follow(navigator.gate.evidence.time, navigator.map_from_odom, odometry)
        if gate.tick(scan.stamp) and not before:
            faults[gate.fault.cause.value] += 1
        step, seconds = odometry.step_to(scans[later].odom_from_base), max(stamps[later] - scan.stamp, 0.1)
        gate.evidence.monitor.add_command(scan.stamp, Velocity(step.x / seconds, 0.0, step.yaw / seconds))
    listed = ", ".join(f"{count} {cause}" for cause, count in faults.items()) or "none"
    return [folder.name, f"{len(scans):,}", f"{driven:.0f} m", listed, f"{gate.base.deceleration:.2f} m/s²"]


if __name__ == "__main__":
    header = ["log", "scans", "driven", "faults", "braking relied on"]
    print_table("Recorded drives at the gate", header, (play(Path(folder)) for folder in sys.argv[1:]))
