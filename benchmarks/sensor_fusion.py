"""CGR on a 4 m laser, on depth, and on both: in the office, and among people who crowd around the robot."""

from __future__ import annotations

import numpy as np
from table import print_table

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, with_odometry
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import HOKUYO_URG, Wheels
from estimator_nodes.simulation.trial import follow_drive, make_localizer, rms
from estimator_nodes.simulation.world import Person

SEEDS, CAMERA = 5, Kinect(160)
CHOICES = {"laser": slice(0, None, 2), "depth": slice(1, None, 2), "both": slice(None)}


def drive(escort: int, seed: int) -> tuple[list[tuple[Pose, Placed]], float]:
    """People walk beside the robot, and leave it a lane ahead. Also returns the share of beams that they block."""
    rng, world, steps, hidden = np.random.default_rng(seed), office.world(), [], []
    others = world.people
    bearings = rng.uniform(0.3, 2.2, escort) * rng.choice([-1, 1], escort)
    distances, phases = rng.uniform(0.55, 0.9, escort), rng.uniform(0, 7, escort)
    for stamp, truth, odometry in with_odometry(follow(office.START, office.TOUR), Wheels(), rng):
        world.people = others
        clear = HOKUYO_URG.measure(world, truth, stamp, rng).ranges
        sway = bearings + 0.15 * np.sin(stamp + phases)
        places = truth.apply(distances[:, None] * np.stack([np.cos(sway), np.sin(sway)], axis=1))
        world.people = others + [Person(tuple(place), tuple(place)) for place in places]
        steps += [
            (truth, Placed(sensor.measure(world, truth, stamp, rng), odometry, sensor.mount))
            for sensor in (HOKUYO_URG, CAMERA)
        ]
        hidden.append(np.mean(steps[-2][1].measurement.ranges < clear - 0.1))
    return steps, float(np.mean(hidden))


def main() -> None:
    rows = []
    for escort in (0, 24):
        drives = [drive(escort, seed) for seed in range(SEEDS)]
        row = [escort, f"{np.mean([hidden for _, hidden in drives]):.0%}"]
        for chosen in CHOICES.values():
            errors = [
                100
                * rms(
                    follow_drive(
                        make_localizer(office.walls(), office.START, {"filter": "cgr", "random_seed": seed}),
                        steps[chosen],
                    )[1]
                )
                for seed, (steps, _) in enumerate(drives)
            ]
            row.append(f"{np.median(errors):.1f} cm ({min(errors):.1f} to {max(errors):.1f})")
        rows.append(row)
    print_table(
        f"RMSE over the tour: median and range of {SEEDS} seeds", ["people close by", "beams blocked", *CHOICES], rows
    )


if __name__ == "__main__":
    main()
