"""The door filter, alone and within `auto`, on simulated drives. The grid is 10 cm, and 2.5 cm off the doors."""

import csv

import numpy as np
import pytest

from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.simulation.doorway import approach, coarse_grid, record_at_door
from estimator_nodes.simulation.drive import follow
from estimator_nodes.simulation.world import Person

from support import OFFICE, OFFICE_DOORS
from support.command import run, run_refused
from support.drives import localizer

DOORS = SOUTH, NORTH = load_doors(OFFICE_DOORS)
GRID = coarse_grid(DOORS)


def watch(steps, door=SOUTH, name="auto", doors_file=OFFICE_DOORS):
    """Results, errors in metres, and the door's angle and sigma, for each step."""
    subject = localizer(GRID, steps[0][0], filter=name, doors_file=str(doors_file))
    rows = []
    for step in steps:
        [result], [error] = follow_drive(subject, [step])
        rows.append((result, error, *next(seen[1:3] for seen in subject.filter.doors() if seen.door.name == door.name)))
    results, *columns = zip(*rows, strict=True)
    return results, *map(np.array, columns)


@pytest.mark.parametrize(
    ("door", "angle", "name"),
    [(SOUTH, 0.0, "door"), (SOUTH, 0.8, "auto"), (NORTH, 0.3, "auto"), (NORTH, 1.4, "door")],
    ids=lambda v: getattr(v, "name", v),
)
def test_at_the_door_the_pose_is_good_to_millimetres(door, angle, name):
    results, errors, angles, _ = watch(record_at_door(door, lambda _: angle, approach(door)), door, name)
    assert errors[-1] < 0.004
    assert angles[-1] == pytest.approx(angle, abs=np.radians(0.5))
    assert results[-1].covariance[0, 0] < 0.005**2


def test_a_sliding_door_is_measured_in_metres(tmp_path):
    text = OFFICE_DOORS.read_text().replace("[0.0, 1.7]", "[0.0, 0.4]\n    slide: [1, 0]")
    text = text.replace(
        "[[0.0, -0.04], [0.9, -0.04], [0.9, 0.0], [0.0, 0.0]]", "[[0, -0.3], [0.9, -0.3], [0.9, -0.2], [0, -0.2]]"
    )
    (tmp_path / "d.yaml").write_text(text)
    door = load_doors(tmp_path / "d.yaml")[0]
    _, errors, offsets, _ = watch(
        record_at_door(door, lambda _: 0.3, approach(door, [(0.0, -1.2), (0.05, -1.0)])), doors_file=tmp_path / "d.yaml"
    )
    assert errors[-1] < 0.01
    assert offsets[-1] == pytest.approx(0.3, abs=0.01)


def test_driving_through_a_swinging_door_and_on_raises_no_alarm_and_makes_no_jump():
    path = approach(SOUTH, [(0.45, 4.2)])
    at_door = len(approach(SOUTH)) / 10

    def angle_at(stamp):
        return float(np.clip(0.9 * (stamp - at_door + 0.5), 0, 1.6))

    steps = record_at_door(SOUTH, angle_at, path)
    results, errors, angles, sigmas = watch(steps)
    assert {result.state for result in results} == {State.TRACKING}
    offsets = np.array([result.map_from_base[:2] for result in results]) - np.array(path)[:, :2]
    assert np.linalg.norm(np.diff(offsets[20:], axis=0), axis=1).max() < 0.02
    passing = slice(round(10 * at_door) - 5, round(10 * at_door) + 10)
    assert errors[passing].max() < 0.01
    truth = np.array([angle_at(placed.measurement.stamp) for _, placed in steps])
    assert np.mean(np.abs(angles - truth) < 2 * sigmas + 1e-3) > 0.9


@pytest.mark.parametrize("angle", [0.0, 1.5])
def test_passers_by_do_not_move_the_door(angle):
    people = [Person((4.5, 5.3), (7.0, 5.3), 0.5), Person((7.0, 5.15), (4.5, 5.15), 0.3)] + [
        Person((5.6, 3.9), (5.6, 5.0), 0.3)
    ] * (angle > 0)
    _, errors, angles, _ = watch(record_at_door(SOUTH, lambda _: angle, [Pose(5.5, 6.2, -1.5)] * 90, people))
    assert np.abs(angles[5:] - angle).max() < np.radians(3)
    assert errors[30:].max() < 0.01


def test_an_unseen_door_relaxes_to_its_prior_and_is_found_again_anywhere():
    facing, away = Pose(5.6, 6.0, -np.pi / 2), Pose(5.6, 6.0, np.pi / 2)
    turn = list(follow(facing, [(5.6, 6.01)]))
    path = [facing] * 10 + turn + [away] * 60 + turn[::-1] + [facing] * 5
    _, _, angles, sigmas = watch(record_at_door(SOUTH, lambda stamp: 0.1 if stamp < 6 else 1.3, path))
    assert (angles[9], angles[-1]) == pytest.approx((0.1, 1.3), abs=0.01)
    assert sigmas[[9, 100, -1]] == pytest.approx((0, 1.7 / 12**0.5, 0), abs=0.01)


def test_replay_writes_and_draws_the_doors_and_a_user_can_place_one(tmp_path):
    pytest.importorskip("rosbags")
    from support.bags import write_drive

    steps = record_at_door(NORTH, lambda _: 0.2, approach(NORTH))
    save_grid(GRID, tmp_path / "map.yaml")
    source = [write_drive(tmp_path / "bag", steps), "--map", tmp_path / "map.yaml", "--initial-pose", *steps[0][0]]
    assert "--doors" in run_refused("replay", *source, "--out", tmp_path / "out", "--filter", "door")
    run("replay", *source, "--out", tmp_path / "out", "--doors", OFFICE_DOORS)
    rows = list(csv.DictReader((tmp_path / "out/doors.csv").read_text().splitlines()))
    assert list(rows[0]) == ["stamp", "name", "angle", "sigma"]
    assert float([row for row in rows if row["name"] == "north"][-1]["angle"]) == pytest.approx(0.2, abs=0.01)
    assert '"leaves":{"north"' in (tmp_path / "out/report.html").read_text()

    mine = tmp_path / "doors.yaml"
    mine.write_text(before := OFFICE_DOORS.read_text().rpartition("  - {name: north")[0])
    place = ["map", "place-door", *source[:1], "--map", OFFICE, *source[3:], "--doors", mine, "--mirrored", "--name"]
    assert "used twice" in run_refused(*place, "south", "--near", 8.3, 7.3, 3.0)
    assert "--near" in run_refused(*place, "north", "--near", 11.0, 7.0, 0.0)
    assert mine.read_text() == before
    run(*place, "north", "--near", 8.3, 7.3, 3.0)
    placed = load_doors(mine)[0]
    assert placed.mirrored
    assert NORTH.hinge.inverse() @ placed.hinge == pytest.approx((0, 0, 0), abs=0.015)
