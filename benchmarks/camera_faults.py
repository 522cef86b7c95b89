"""Cameras with a wrong mount, clock and scale, among unmapped cabinets: camera_faults.py [--count N] [--seed S].

Each world is recorded twice. `calibrate` gets the first bag, and depth alone is then replayed on the second.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import io
import logging
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from table import print_table

from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.navigation_trials import random_wheels
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.settings import LocalizerParameters, initial_pose_values
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.nodes.bringup.plan import changed, offline
from estimator_nodes.parameters import with_values
from estimator_nodes.perception.settings import DEPTH_TOPIC
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow
from estimator_nodes.simulation.odd_camera import OddCamera
from estimator_nodes.simulation.places import make_place
from estimator_nodes.simulation.places.mapping import survey_map
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser
from estimator_nodes.simulation.world import Box, World
from estimator_nodes.tools.calibrate import calibrate
from estimator_nodes.tools.replay import replay

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support.bags import write_drive, write_truth  # type: ignore[import-not-found]

KINDS = ("office", "office", "corridor", "office", "office", "hall")
CABINETS = 14


def furnished_office(rng: np.random.Generator) -> tuple[World, OccupancyGrid, list[Pose]]:
    """The map is as rough as SLAM makes it, and has the walls alone."""
    world, way = office.world(), np.array([office.START[:2], *office.TOUR])
    legs = np.hstack([way[:-1], way[1:]])
    while len(world.boxes) < CABINETS:
        middle, half = rng.uniform((0, 0), (20, 12)), rng.uniform(0.2, 0.45, 2)
        to_way, to_wall = (distance_to_segments(middle, lines).min() for lines in (legs, world.walls.segments))
        if math.hypot(*half) + 0.3 < to_way < 3 and to_wall < 1:
            world.boxes.append(Box(*(middle - half).tolist(), *(middle + half).tolist(), 0.0, rng.uniform(0.7, 2.0)))
    return world, survey_map(world.walls.segments, way, rng), list(follow(office.START, office.TOUR))


def trial(kind: str, rng: np.random.Generator, folder: Path) -> list[object]:
    if kind == "office":
        (world, grid, path), laser = furnished_office(rng), HOKUYO_URG if rng.random() < 0.5 else Laser()
    else:
        place = make_place(kind, int(rng.integers(2**31)), 40.0, reach=4.0, rate=10.0)
        world, grid, path, laser = place.world, place.grid, [pose for pose, _ in place.steps], place.laser
    errors = rng.uniform(-1, 1, 6) * (*[0.05] * 3, *[math.radians(5)] * 3)
    camera = OddCamera(Transform.from_angles(*errors), rng.uniform(-0.2, 0.2), rng.uniform(0.98, 1.02))
    wheels = random_wheels(rng)
    save_grid(grid, folder / "map.yaml")
    for name in ("first", "second"):
        steps = camera.record(path, world, laser, wheels, int(rng.integers(2**31)))
        write_drive(folder / name, steps, depth_topic=DEPTH_TOPIC)
    truth = write_truth(folder / "truth.tum", steps[::2])
    start = with_values(LocalizerParameters(), initial_pose_values(path[0]))
    both = dataclasses.replace(start, depth_topic=DEPTH_TOPIC)

    def run(parameters: LocalizerParameters) -> tuple[float, str]:
        where = (folder / "second", folder / "map.yaml", folder / "out", parameters)
        summary = replay(*where, truth_path=truth, report=False, overwrite=True)
        return 100 * summary["rmse_m"], " ".join(sorted({one["code"] for one in summary["findings"]}))

    (alone, _), (together, found) = run(start), run(both)
    row: list[object] = [kind, f"{alone:.1f} cm", f"{together / alone:.2f}", found]
    if kind != "office":
        return [*row, "", "", ""]
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            calibrate(folder / "first", folder / "map.yaml", folder / "robot.yaml", both, True)
    except EstimatorError as error:
        return [*row, "", "", str(error)]
    calibrated = with_values(both, changed(offline(folder / "robot.yaml")["localizer"]) | {"scan_topic": ""})
    depth, off = calibrated.depth, camera.true_mount.inverse() @ calibrated.depth.mount.transform
    left = (
        f"{100 * math.hypot(*off[:3]):.1f} cm, {math.degrees(2 * math.hypot(*off[3:6])):.2f}°, "
        f"{1000 * (depth.stamps_late - camera.late):+.0f} ms, {depth.range_scale * camera.scale - 1:+.1%}"
    )
    error_cm, findings = run(calibrated)
    return [*row, left, f"{error_cm:.1f} cm", findings]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=18)
    parser.add_argument("--seed", type=int, default=0)
    args, rows = parser.parse_args(), []
    logging.disable(logging.WARNING)
    for number in range(args.count):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(trial(KINDS[number % len(KINDS)], np.random.default_rng([args.seed, number]), Path(folder)))
    header = ["world", "laser", "both / laser", "findings", "left after calibrate", "depth alone", "its findings"]
    print_table("RMSE with a faulty camera", header, rows)


if __name__ == "__main__":
    main()
