"""The three experiments of the DML paper, in simulation."""

from __future__ import annotations

import math

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.simulation import office, twin_corridor
from estimator_nodes.simulation.drive import follow, joined, record
from estimator_nodes.simulation.sensors import Laser, sonar_ring
from estimator_nodes.simulation.world import World

SENSORS = {"sonar": sonar_ring(), "laser": [Laser()]}


def bump() -> None:
    """In the corridor the robot is turned by 140 degrees, and its odometry does not notice."""
    rows = []
    before = list(follow(office.START, [(3.5, 2.5), (3.5, 6.0), (7.0, 6.0)]))
    after = list(follow(before[-1] @ Pose(0, 0, math.radians(140)), office.TOUR[2:8]))
    for name, sensors in SENSORS.items():
        first = record(before, office.world(), sensors)
        steps = joined(first, record(after, office.world(), sensors, seed=1))
        localizer = make_localizer(office.grid(), office.START, {"filter": "dml"})
        dml = localizer.filter.inner
        follow_drive(localizer, first)
        tracking_states, bumped = np.count_nonzero(dml.belief.mass), first[-1][1].measurement.stamp
        detected, repaired, most = math.nan, math.nan, 0
        for truth, placed in steps[len(first) :]:
            if result := localizer.observe(placed):
                off = truth.inverse() @ result.map_from_base
                most = max(most, np.count_nonzero(dml.belief.mass))
                if dml.reactivations and math.isnan(detected):
                    detected = result.stamp - bumped
                right = off.distance < 0.5 and abs(off.yaw) < 0.3
                if not right:
                    repaired = math.nan
                elif result.state is State.TRACKING and math.isnan(repaired):
                    repaired = result.stamp - bumped
        rows.append([name, f"{detected:.1f} s", f"{repaired:.1f} s", f"{tracking_states:,}", f"{most:,}"])
    print_table(
        "A bump of 140°", ["sensor", "all states reactivated", "tracking again", "states before", "most states"], rows
    )


def twins() -> None:
    walls, pose, rows = twin_corridor.walls(), twin_corridor.START, []
    localizer = make_localizer(walls, None, {"filter": "dml"})
    legs = {"along the corridor": twin_corridor.ALONG_CORRIDOR[:1], "before the door": [(4.0, 0.0)]}
    legs["inside the room"] = twin_corridor.ALONG_CORRIDOR[1:] + twin_corridor.INTO_ROOM
    steps = record(follow(pose, [point for leg in legs.values() for point in leg]), World(walls), sonar_ring())
    for name, leg in legs.items():
        end = next(i for i, (truth, _) in enumerate(steps) if math.dist(truth[:2], leg[-1]) < 0.05)
        results, errors = follow_drive(localizer, steps[:end])
        last = max(i for i, result in enumerate(results) if result)
        shares = ", ".join(f"{share:.2f}" for _, share in localizer.filter.view().hypotheses if share > 0.005)
        rows.append([name, shares, results[last].state.value, f"{errors[last]:.2f} m"])
        steps = steps[end:]
    print_table(
        "A symmetric corridor, with sonar", ["where", "shares of the hypotheses", "state", "error of the best"], rows
    )


def cell_sizes() -> None:
    drives = {
        name: record(follow(office.START, office.TOUR), office.world(), sensors) for name, sensors in SENSORS.items()
    }
    rows = []
    for depth in range(5):
        cell = 0.64 / 2**depth
        row = [f"{100 * cell:.0f} cm"]
        for steps in drives.values():
            errors = follow_drive(
                make_localizer(office.grid(), office.START, {"filter": "dml", "dml.finest_cell": cell}), steps
            )[1]
            row.append(f"{100 * errors[np.isfinite(errors)].mean():.1f} cm")
        rows.append(row)
    print_table("Mean error against the finest cell size", ["cell", *drives], rows)


if __name__ == "__main__":
    bump()
    twins()
    cell_sizes()
