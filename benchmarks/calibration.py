"""How well a set-up is measured, and how often a finding is right: calibration.py [--count N] [--seed S]."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterator

import numpy as np
from table import print_table

from estimator_nodes.calibration.survey import survey
from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.evaluation.metrics import figures_of
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.perception.laser import LaserParameters
from estimator_nodes.simulation import office
from estimator_nodes.simulation.odd_robot import OddRobot
from estimator_nodes.simulation.sensors import Wheels

WAYPOINTS, SETTLED = 8, 150  # of the office's tour, and scans after which poses count


def either(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * rng.uniform(low, high))


# Each with the finding that it should get.
FAULTS: dict[str, tuple[str, Callable[[np.random.Generator], OddRobot]]] = {
    "none": (
        "",
        lambda rng: OddRobot(wheels=Wheels(*rng.uniform((0.96, 0.96, -0.01, 0.005), (1.04, 1.04, 0.01, 0.02)))),
    ),
    "laser 6 to 15 cm off": ("mount", lambda rng: OddRobot(Pose(0.15 + either(rng, 0.06, 0.15)))),
    "laser turned 20° to 180°": ("mount", lambda rng: OddRobot(Pose(0.15, 0, either(rng, math.radians(20), math.pi)))),
    "laser upside down": ("mirrored", lambda _: OddRobot(upside_down=True)),
    "stamps 50 to 200 ms off": ("timing", lambda rng: OddRobot(late=round(either(rng, 0.05, 0.2), 2))),
    "sweep backwards": ("timing", lambda _: OddRobot(sweep=-0.09)),
    "wheels 15 to 40 % off": ("wheels", lambda rng: OddRobot(wheels=Wheels(1 + either(rng, 0.15, 0.4), 1, 0, 0.008))),
}


def findings(seeds: range) -> Iterator[list[object]]:
    for name, (code, draw) in FAULTS.items():
        right, figures = 0, []
        for seed in seeds:
            steps = draw(np.random.default_rng(seed)).drive(WAYPOINTS, seed)
            localizer = make_localizer(office.grid(), office.START, {})
            results = follow_drive(localizer, steps)[0]
            right += {finding.code for finding in localizer.findings} == {code} - {""}
            figures.append((figures_of(steps[SETTLED:], results[SETTLED:]).rmse, figures_of(steps, results).misled))
        rmse, misled = np.array(figures).T
        error = "" if localizer.checks.stops else f"{100 * np.median(rmse):.1f} cm"
        yield [name, f"{right} of {len(seeds)}", error, f"{misled.mean():.1%}"]


def errors(seed: int) -> list[float]:
    """Of the fit that `calibrate` makes."""
    rng = np.random.default_rng(seed)
    mount, late = Pose(*rng.uniform((0.05, -0.1, -0.1), (0.25, 0.1, 0.1))), round(rng.uniform(-0.1, 0.1), 2)
    robot = OddRobot(mount, late=late, wheels=Wheels(*rng.uniform(0.93, 1.07, 2), 0.0, 0.008))
    stream = [placed for _, placed in robot.drive(seed=seed)]
    first = {frame: watch.fitted for frame, watch in survey(stream, LaserParameters()).items()}
    got = survey(stream, LaserParameters(), first)["laser"].fitted.value
    scales = np.divide(got[3:5], (robot.wheels.distance_scale, robot.wheels.turn_scale)) - 1
    return [
        100 * math.hypot(got.x - mount.x, got.y - mount.y),
        abs(math.degrees(wrap(got.yaw - mount.yaw))),
        1000 * abs(got.middle - robot.sweep / 2 + late),
        100 * np.abs(scales).max(),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()
    chosen = range(given.seed, given.seed + given.count)
    print_table("While running", ["fault", "named, and nothing else", "median RMSE", "misled"], findings(chosen))
    all_errors = np.array([errors(seed) for seed in chosen])
    rows = [
        [name, *(f"{value:.2f}" for value in sum_up(all_errors, axis=0))]
        for name, sum_up in (("median", np.median), ("worst", np.max))
    ]
    print_table("Errors of calibrate", ["", "mount, cm", "mount, °", "clock, ms", "wheels, %"], rows)
