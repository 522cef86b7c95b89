"""The CoBot paper's claim: CGR with 20 particles beats MCL with 200, from starts up to 4 m and 40 degrees off."""

from __future__ import annotations

import math
import time

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.sensors import HOKUYO_URG

TRIALS, SCANS = 80, 400
LIMITS = np.array([4.0, 4.0, math.radians(40)])
FILTERS = {
    "cgr, 20": {"filter": "cgr", "cgr.particles": 20, "cgr.max_particles": 20, "cgr.alone_when_sure": False},
    "mcl, 20": {"filter": "mcl", "mcl.min_particles": 20, "mcl.max_particles": 20},
    "mcl, 200": {"filter": "mcl", "mcl.min_particles": 200, "mcl.max_particles": 200},
    "cgr, defaults": {"filter": "cgr"},
}


def main() -> None:
    steps = record(follow(office.START, office.TOUR * 2), office.world(), [HOKUYO_URG])
    rows = []
    for name, values in FILTERS.items():
        rng, errors, began = np.random.default_rng(0), [], time.perf_counter()
        for seed in range(TRIALS):
            part = steps[rng.integers(len(steps) // 2) :][:SCANS]
            start = Pose(*(part[0][0] + rng.uniform(-LIMITS, LIMITS)).tolist())
            localizer = make_localizer(office.walls(), None, {**values, "random_seed": seed})
            localizer.reset(Estimate(start, np.diag(LIMITS**2 / 3)))
            errors.append(follow_drive(localizer, part)[1])
        means, found = np.mean(errors, axis=1), np.array(errors)[:, -1] < 0.5
        settled = np.array(errors)[found, -100:].mean() if found.any() else math.nan
        low, high = np.percentile(means, [15, 85])
        seconds = time.perf_counter() - began
        rows.append(
            [
                name,
                f"{means.mean():.2f} m",
                f"{high - low:.2f} m",
                f"{found.mean():.0%}",
                f"{100 * settled:.1f} cm",
                f"{seconds:.0f} s",
            ]
        )
    header = ["filter, particles", "mean error", "70 % interval", "found", "error once found", "time"]
    print_table(f"{TRIALS} trials of {SCANS} scans", header, rows)


if __name__ == "__main__":
    main()
