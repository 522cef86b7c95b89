"""`auto` on a 4 m laser, on depth, and on both: in the office, and among people who crowd around the robot."""

from __future__ import annotations

import multiprocessing

import numpy as np
from table import print_table

from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.evaluation.metrics import rms
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import HOKUYO_URG, Wheels
from estimator_nodes.simulation.world import Person, World

SEEDS, CAMERA = 6, Kinect(160)
CHOICES = {"laser": slice(0, None, 2), "depth": slice(1, None, 2), "both": slice(None)}


def drive(escort: int, seed: int) -> tuple[list[tuple[Pose, Placed]], float]:
    """People walk all around the robot, and leave it a narrow lane. Also returns the share of beams on walls."""
    rng, world, steps, seen = np.random.default_rng(seed), office.world(), [], []
    others = world.people
    bearings = np.linspace(0.3, 2.2, escort) * (-1) ** np.arange(escort)
    distances, phases = rng.uniform(0.8, 1.4, escort), rng.uniform(0, 7, escort)
    for stamp, truth, odometry in with_odometry(follow(office.START, office.TOUR), Wheels(), rng):
        sway = bearings + 0.05 * np.sin(stamp + phases)
        places = truth.apply(distances[:, None] * np.stack([np.cos(sway), np.sin(sway)], axis=1))
        world.people = others + [Person(tuple(place), tuple(place)) for place in places]
        steps += [
            (truth, Placed(sensor.measure(world, truth, stamp, rng), odometry, sensor.mount))
            for sensor in (HOKUYO_URG, CAMERA)
        ]
        walls = HOKUYO_URG.measure(World(world.walls), truth, stamp, rng).ranges
        seen.append(np.mean(np.isfinite(walls) & np.isclose(steps[-2][1].measurement.ranges, walls, atol=0.1)))
    return steps, float(np.mean(seen))


def trial(escort: int, seed: int) -> list[float]:
    steps, seen = drive(escort, seed)
    values = {"random_seed": seed, "initial_pose.sigma_xy": 0.1, "initial_pose.sigma_yaw": 0.05}
    localizers = (make_localizer(office.walls(), office.START, values) for _ in CHOICES)
    return [
        seen,
        *(
            100 * rms(follow_drive(localizer, steps[chosen])[1])
            for localizer, chosen in zip(localizers, CHOICES.values(), strict=True)
        ),
    ]


def main() -> None:
    rows = []
    with multiprocessing.Pool() as pool:
        for escort in (0, 28, 40):
            seen, *errors = np.transpose(pool.starmap(trial, [(escort, seed) for seed in range(SEEDS)]))
            spreads = (f"{np.median(error):.1f} cm ({min(error):.1f} to {max(error):.1f})" for error in errors)
            rows.append(
                [escort, f"{seen.mean():.0%}", *spreads, f"{np.count_nonzero(errors[2] < errors[0])} of {SEEDS}"]
            )
    header = ["people close by", "beams on walls", *CHOICES, "both beat laser"]
    print_table(f"RMSE over the tour: median and range of {SEEDS} seeds", header, rows)


if __name__ == "__main__":
    main()
