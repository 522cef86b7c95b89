"""What the localizer says, and does, about robots that are set up wrongly."""

import dataclasses
import math
import re

import numpy as np
import pytest

from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.evaluation.metrics import figures_of, rms
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import record
from estimator_nodes.simulation.odd_robot import OddRobot
from estimator_nodes.simulation.places.car_park import CarPark
from estimator_nodes.simulation.sensors import Laser, Wheels

from support.drives import drive, localizer

SETTLED = slice(150, None)


def run(steps, world=None, **values):
    subject = localizer(world, **values)
    results, errors = follow_drive(subject, steps)
    return {finding.code: finding.message for finding in subject.findings}, results, errors


def published(message):
    return [float(re.search(rf"--{name} (\S+)", message)[1]) for name in ("x", "y", "yaw")]


@pytest.fixture(scope="module")
def sound():
    return OddRobot().drive(6)


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_robot_gets_no_finding(seed):
    found, _, errors = run(OddRobot(wheels=Wheels()).drive(6, seed))
    assert not found
    assert rms(errors) < 0.02


def test_odometry_that_comes_once_a_second_is_no_fault_of_the_clock(sound):
    found, _, _ = run([(truth, placed._replace(odometry_period=1.0)) for truth, placed in sound[::10]])
    assert not found


@pytest.mark.parametrize(
    "odd",
    [{"late": 0.09}, {"late": -0.15}, {"sweep": -0.09}, {"told_sweep": 0.0}],
    ids=["stamped at the end", "an early clock", "sweeping backwards", "no time_increment"],
)
def test_wrong_timing_is_named_and_corrected(odd):
    robot = OddRobot(**odd)
    found, _, errors = run(robot.drive(8))
    assert set(found) == {"timing"}
    first, last = map(int, re.search(r"measured (\S+) and (\S+) ms", found["timing"]).groups())
    assert (first, last) == pytest.approx((-1000 * robot.late, 1000 * (robot.sweep - robot.late)), abs=20)
    assert rms(errors[SETTLED]) < 0.025


def test_a_mount_that_is_a_little_off_is_measured_and_stops_nothing():
    mount = Pose(0.22, -0.04, math.radians(3))
    found, results, _ = run(OddRobot(mount).drive(8))
    assert set(found) == {"mount"}
    assert published(found["mount"]) == pytest.approx(mount, abs=0.015)
    assert results[-1].state is State.TRACKING


@pytest.mark.parametrize("degrees", [90, 180, -45])
def test_a_laser_that_is_turned_is_named_within_centimetres_and_never_trusted(degrees):
    steps = OddRobot(Pose(0.15, 0, math.radians(degrees))).drive(3)
    found, results, _ = run(steps)
    assert math.remainder(published(found["mount"])[2] - math.radians(degrees), math.tau) == pytest.approx(0, abs=0.03)
    moved = [(truth.inverse() @ office.START).distance > 0.25 for truth, _ in steps]
    assert all(result.state is not State.TRACKING for result, later in zip(results, moved, strict=True) if later)


def test_a_mirrored_scan_is_named_and_never_trusted():
    steps = OddRobot(upside_down=True).drive(4)
    found, results, _ = run(steps)
    assert "--roll 3.1416" in found["mirrored"]
    assert figures_of(steps, results).misled < 0.01
    assert results[-1].state is State.LOST


@pytest.mark.parametrize(
    ("wheels", "said"),
    [
        (Wheels(1.3, 1.0, 0.0, 0.008), r"1\.(29|3\d) times the true distance"),
        (Wheels(1.0, 0.7, 0.0, 0.008), r"0\.(69|7\d) times the true turn"),
        (Wheels(1.0, -1.0, 0.0, 0.008), "turns left when the robot turns right"),
    ],
)
def test_wrong_wheels_are_named_and_corrected(wheels, said):
    found, results, errors = run(OddRobot(wheels=wheels).drive(8))
    assert set(found) == {"wheels"}
    assert re.search(said, found["wheels"])
    assert rms(errors[-100:]) < 0.025 and results[-1].state is State.TRACKING


@pytest.mark.parametrize("period", [None, 0.0], ids=["missing", "dead"])
def test_the_laser_stands_in_for_odometry(sound, period):
    standing = {"odom_from_base": Pose(), "sweep_motion": Pose(), "odometry_period": period}
    found, results, errors = run([(truth, placed._replace(**standing)) for truth, placed in sound])
    assert set(found) == (set() if period is None else {"no_odometry"})  # whoever feeds it knows of a missing one
    assert rms(errors[30:]) < 0.025 and results[-1].state is State.TRACKING


@pytest.mark.parametrize("factor", [2.0, 0.8])
def test_a_map_with_the_wrong_resolution_is_named(sound, factor):
    grid = office.grid()
    wrong = OccupancyGrid(grid.cells, factor * grid.resolution, grid.origin)
    found, results, _ = run(sound[:200], wrong)
    assert float(re.search(r"cells are (\S+) m wide", found["map_scale"])[1]) == pytest.approx(
        grid.resolution, rel=0.03
    )
    assert results[-1].state is State.LOST


def test_noise_under_the_longest_range_is_no_return(sound):
    rng, subject = np.random.default_rng(0), localizer()
    for _, placed in sound[::40]:
        ranges = placed.measurement.ranges
        noisy = np.where(ranges < 3, ranges, 3 - np.abs(rng.normal(0, 0.01, len(ranges)))).astype(np.float32)
        scan = dataclasses.replace(placed.measurement, ranges=noisy, range_max=3.0)
        points = subject.points(placed._replace(measurement=scan, sweep_motion=Pose()))
        assert np.count_nonzero(ranges < 2.8) - 10 <= len(points) <= np.count_nonzero(ranges < 3)


@pytest.mark.parametrize("degrees", [90, 180])
def test_a_turned_laser_is_found_on_an_arc_after_a_turn_on_the_spot(degrees):
    path = [office.START]
    for step in [Pose()] * 10 + [Pose(yaw=0.03)] * 60 + [Pose(0.015, 0, 0.02)] * 10:
        path.append(path[-1] @ step)
    laser = Laser(mount=Transform.from_pose(Pose(0.15, 0, math.radians(degrees)), 0.3))
    steps = record(path, office.world(), [laser], period=0.05)
    found, results, _ = run([(truth, one._replace(base_from_sensor=Laser().mount)) for truth, one in steps], start=None)
    assert "Every obstacle is misplaced" in found["mount"] and results[-1].state is State.LOST


def test_a_given_pose_that_fits_only_when_turned_is_in_doubt_until_the_robot_has_driven():
    start = Pose(11, 3.5, 0.5)
    steps = drive([start] * 40 + [start @ Pose(0.03 * k) for k in range(12)])
    subject = localizer(start=start @ Pose(yaw=math.pi / 2))
    results = follow_drive(subject, steps[:40])[0]
    assert State.TRACKING not in {result.state for result in results}
    assert "turned by -90°" in subject.findings[0].message
    assert follow_drive(subject, steps[40:])[0][-1].state is State.TRACKING and not subject.findings


def test_sparse_scans_and_noisy_wheels_do_not_pass_for_a_late_clock():
    park = CarPark(0)
    steps = park.drive(1, 4)[:80]
    assert not run(steps, park.grid, start=steps[0][0], filter="cgr")[0]
