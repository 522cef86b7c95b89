"""The door paper's table at equal computing time, and whether the reported sigma covers the angle's error."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.evaluation.metrics import rms
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.simulation.doorway import approach, coarse_grid, record_at_door

FILE = Path(__file__).resolve().parents[1] / "maps/office.doors.yaml"
DOORS = load_doors(FILE)
GRID, SEEDS = coarse_grid(DOORS), 3
STATES = {"closed": 0.0, "half open": 0.8, "open": 1.5}


def settings(name: str, particles: int) -> dict[str, object]:
    if name == "mcl":
        return {
            "filter": "mcl",
            "mcl.min_particles": particles,
            "mcl.max_particles": particles,
            "mcl.update_step": 0.02,
        }
    values = {"filter": "door", "doors_file": str(FILE)}
    return values | ({"door.scaling_series": False, "door.particles": particles} if name == "door, no series" else {})


def trial(steps: list, values: dict[str, object]) -> tuple[float, float]:
    """The last error in millimetres, and the milliseconds for each scan."""
    localizer = make_localizer(
        GRID, steps[0][0], {**values, "initial_pose.sigma_xy": 0.1, "initial_pose.sigma_yaw": 0.05}
    )
    began = time.perf_counter()
    errors = follow_drive(localizer, steps)[1]
    return 1000 * errors[-1], 1000 * (time.perf_counter() - began) / len(steps)


def comparison() -> None:
    drives = {
        state: [record_at_door(door, lambda _, a=angle: a, approach(door)) for door in DOORS]
        for state, angle in STATES.items()
    }
    sample = drives["half open"][0]
    budget, rows = trial(sample, settings("door", 0))[1], []
    for name in ("mcl", "door, no series", "door"):
        particles = 1000
        for _ in range(3 * (name != "door")):
            particles = round(particles * budget / trial(sample, settings(name, particles))[1])
        figures = np.array(
            [
                [
                    trial(steps, settings(name, particles) | {"random_seed": seed})
                    for steps in pair
                    for seed in range(SEEDS)
                ]
                for pair in drives.values()
            ]
        )
        errors = [*figures[..., 0], figures[..., 0]]
        rows.append(
            [
                name,
                "" if name == "door" else f"{particles:,}",
                f"{figures[..., 1].mean():.1f} ms",
                *(f"{rms(e):.1f} mm" for e in errors),
            ]
        )
    print_table("RMS error of the robot at the door", ["filter", "particles", "a scan", *STATES, "all"], rows)


def coverage() -> None:
    """The door swings to and fro as the robot comes, and wide open before it drives through."""
    ratios, errors, times = [], [], []
    for door in DOORS:
        arrival = len(approach(door, speed=0.4)) / 10

        def angle_at(stamp: float, arrival: float = arrival) -> float:
            return float(np.interp(stamp - arrival, [-9, -7, -5, -3, -2, 1], [0.0, 1.2, 0.2, 0.9, 0.1, 1.6]))

        for seed in range(SEEDS):
            steps = record_at_door(door, angle_at, approach(door, [(0.45, 1.2)], speed=0.4), seed=seed)
            localizer = make_localizer(GRID, steps[0][0], {"doors_file": str(FILE), "random_seed": seed})
            for _, placed in steps:
                began = time.perf_counter()
                localizer.observe(placed)
                _, angle, sigma, near = next(seen for seen in localizer.filter.doors() if seen.door.name == door.name)
                if near:
                    times.append(time.perf_counter() - began)
                    errors.append(abs(angle - angle_at(placed.measurement.stamp)))
                    ratios.append(errors[-1] / sigma)
    row = [
        len(ratios),
        f"{np.degrees(np.median(errors)):.2f}°",
        *(f"{np.mean(np.less(ratios, k)):.1%}" for k in (2, 3)),
        f"{1000 * np.mean(times):.1f} ms",
    ]
    print_table(
        "`auto` near a swinging door, and through it",
        ["scans", "median error", "within 2 sigma", "within 3 sigma", "a scan"],
        [row],
    )


if __name__ == "__main__":
    comparison()
    coverage()
