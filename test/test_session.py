import dataclasses

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.filter import Estimate, State
from estimator_nodes.localization.saved_pose import load_pose, save_pose
from estimator_nodes.localization.session import Session
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.simulation import office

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
