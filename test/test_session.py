import dataclasses

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.filter import Estimate, State
from estimator_nodes.localization.saved_pose import load_pose, save_pose
from estimator_nodes.localization.session import Session
from estimator_nodes.localization.settings import LocalizerParameters, initial_pose_values
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.parameters import with_values
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow
from estimator_nodes.simulation.sensors import HOKUYO_URG
from estimator_nodes.simulation.world import Box, World

from support import OFFICE
from support.drives import drive, tour

VERSION_1 = "format: estimator_nodes saved pose\nversion: 1\nmap: 0123456789abcdef\npose: [1.5, -2.0, 0.25]\n"


def play(session, steps):
    results = []
    for _, placed in steps:
        scan = placed.measurement
        session.feed.transforms.add("base_footprint", scan.frame, 0.0, placed.base_from_sensor, static=True)
        session.add(scan, None)
        session.feed.transforms.add("odom", "base_footprint", scan.stamp, Transform.from_pose(placed.odom_from_base))
        results += [result for result, _ in session.results()]
        session._searcher.submit(int).result()
    return results


def with_saving(path):
    return Session(LocalizerParameters(map_file=str(OFFICE), saved_pose_filepath=str(path)))


def test_the_first_format_still_opens(tmp_path):
    (tmp_path / "pose.yaml").write_text(VERSION_1)
    assert load_pose(tmp_path / "pose.yaml", "0123456789abcdef") == Pose(1.5, -2.0, 0.25)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [("version: 1", "version: 2", "version 2"), ("0123", "f123", "another map"), ("1.5", ".nan", "x, y, yaw")],
)
def test_a_pose_that_cannot_be_used_is_refused(tmp_path, old, new, named):
    (tmp_path / "pose.yaml").write_text(VERSION_1.replace(old, new))
    with pytest.raises(EstimatorError, match=named):
        load_pose(tmp_path / "pose.yaml", "0123456789abcdef")


def test_the_next_start_tracks_at_once(tmp_path):
    steps, first = drive(tour(2)), with_saving(tmp_path / "pose.yaml")
    play(first, steps)
    first.close()
    [result] = play(with_saving(tmp_path / "pose.yaml"), drive([steps[-1][0]]))
    assert result.state is State.TRACKING
    assert result.map_from_base == pytest.approx(steps[-1][0], abs=0.03)


def test_a_robot_moved_while_off_does_not_believe_its_saved_pose(tmp_path):
    save_pose(tmp_path / "pose.yaml", Pose(12, 6, 0), office.grid().fingerprint)
    steps = drive(tour(2))
    results = play(with_saving(tmp_path / "pose.yaml"), steps)
    assert results[0].state is State.SEARCHING
    assert results[-1].map_from_base == pytest.approx(steps[-1][0], abs=0.03)


def test_a_users_file_is_never_replaced_by_a_pose(tmp_path, caplog):
    (tmp_path / "mine.yaml").write_text("speed: 1\n")
    session = with_saving(tmp_path / "mine.yaml")
    play(session, drive(tour(2)))
    session.close()
    assert (tmp_path / "mine.yaml").read_text() == "speed: 1\n"
    assert "left alone" in session.save_problem
    assert "without the saved pose" in caplog.text


def test_the_track_survives_a_new_map_new_parameters_and_a_looping_bag():
    steps, session = drive(tour(2)), Session(LocalizerParameters(filter="cgr"))
    session.set_pose(Estimate(office.START, 0.01 * np.eye(3)))
    session.set_map(office.grid())
    session.take_map(wait=True)
    results = play(session, steps[:30])
    session.set_map(office.walls().rasterize())
    results += play(session, steps[30:60])
    session.set_parameters(dataclasses.replace(session.parameters, filter="auto"))
    results += play(session, steps[60:])
    assert {result.state for result in results} == {State.TRACKING}
    assert play(session, steps)[-1].map_from_base == pytest.approx(steps[-1][0], abs=0.03)


def repeating_corridor(folder, name="corridor", cabinets=range(3, 30, 4)):
    sides = [
        *Box(0, -1.2, 30, 1.2).outline(),
        *(side for x in cabinets for side in Box(x, -1.2, x + 0.4, -0.8).outline()),
    ]
    save_grid(VectorMap(np.array(sides)).rasterize(), folder / f"{name}.yaml")
    return World(VectorMap(np.array(sides))), str(folder / f"{name}.yaml")


def starting_at(pose, **values):
    return with_values(LocalizerParameters(), initial_pose_values(pose) | values)


@pytest.mark.parametrize("witness", ["odometry", "saved pose"])
def test_after_a_restart_the_initial_pose_is_not_believed_at_a_look_alike(tmp_path, witness):
    world, map_file = repeating_corridor(tmp_path)
    given = starting_at(
        Pose(6), map_file=map_file, saved_pose_filepath=str(tmp_path / "pose.yaml") * (witness != "odometry")
    )
    steps, first = drive(list(follow(Pose(6), [(10, 0)])) + [Pose(10)] * 20, world, HOKUYO_URG), Session(given)
    assert play(first, steps[:-20])[-1].state is State.TRACKING
    first.close()
    again = steps[-20:] if witness == "odometry" else drive([Pose(10)] * 20, world, HOKUYO_URG)
    assert {result.state for result in play(Session(given), again)} == {State.SEARCHING}


def saved_upstairs(given, upstairs):
    session = Session(given)
    session.set_parameters(dataclasses.replace(given, map_file=upstairs))
    session.set_pose(Estimate(office.START, 0.01 * np.eye(3)))
    play(session, drive([office.START] * 5))
    session.close()


def test_a_saved_pose_brings_its_floor_back_unless_the_map_file_was_changed_since(tmp_path):
    given = LocalizerParameters(
        map_file=repeating_corridor(tmp_path)[1], saved_pose_filepath=str(tmp_path / "pose.yaml")
    )
    saved_upstairs(given, str(OFFICE))
    session = Session(given)
    assert session.parameters.map_file == str(OFFICE)
    assert play(session, drive([office.START] * 5))[-1].state is State.TRACKING
    other = repeating_corridor(tmp_path, "other", [5])[1]
    assert Session(dataclasses.replace(given, map_file=other)).parameters.map_file == other


@pytest.mark.parametrize("upstairs", [True, False])
def test_the_scans_decide_between_the_saved_floor_and_the_initial_one(tmp_path, upstairs):
    world, map_file = repeating_corridor(tmp_path, cabinets=[3])
    given = starting_at(Pose(2), map_file=map_file, saved_pose_filepath=str(tmp_path / "pose.yaml"))
    saved_upstairs(given, str(OFFICE))
    session, truth = Session(given), office.START if upstairs else Pose(2)
    results = play(session, drive([truth] * 30, None if upstairs else world))
    assert session.parameters.map_file == (str(OFFICE) if upstairs else map_file)
    assert results[-1].state is State.TRACKING
    assert all(one.map_from_base == pytest.approx(truth, abs=0.1) for one in results if one.state is State.TRACKING)


def test_floors_that_look_alike_stay_in_doubt_until_someone_gives_the_pose(tmp_path):
    save_grid(office.grid(), tmp_path / "below.yaml")
    given = starting_at(
        office.START, map_file=str(tmp_path / "below.yaml"), saved_pose_filepath=str(tmp_path / "pose.yaml")
    )
    saved_upstairs(given, str(OFFICE))
    session, steps = Session(given), drive([office.START] * 30)
    assert {result.state for result in play(session, steps[:20])} == {State.SEARCHING} and session.doubts_floor
    session.set_pose(Estimate(office.START, 0.01 * np.eye(3)))
    assert play(session, steps[20:])[-1].state is State.TRACKING
