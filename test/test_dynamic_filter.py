"""The filter `dynamic` and `learn-dynamics`, in the office with furniture that moves."""

import importlib

import numpy as np
import pytest

from estimator_nodes.evaluation.localizing import follow_drive, make_localizer
from estimator_nodes.evaluation.metrics import figures_of, rms
from estimator_nodes.maps.dynamic_file import load_dynamic_grid
from estimator_nodes.maps.grid import FREE, OCCUPIED
from estimator_nodes.maps.loading import load_map
from estimator_nodes.simulation import office
from estimator_nodes.simulation.places.car_park import CarPark
from estimator_nodes.simulation.world import Box, World

from support import OFFICE, ROOT
from support.command import run, run_refused
from support.drives import drive, localizer, tour

CRATE, FACE = Box(3.8, 1.0, 4.3, 2.0), (3.8, 1.5)


def near_face(grid, cells=None):
    column, row = grid.to_cells(np.array(FACE)).astype(int)
    return (grid.cells if cells is None else cells)[row - 2 : row + 3, column - 1 : column + 2].max()


@pytest.mark.parametrize("name", ["auto", "dynamic"])
def test_with_nothing_learned_it_tracks_and_the_map_follows_the_furniture(name):
    standing = [office.START] * 100
    subject = localizer(filter=name)
    steps = drive(standing + standing, World(office.walls(), [CRATE]))[:100]
    follow_drive(subject, steps)
    assert near_face(subject.filter.current_map()) == OCCUPIED
    _, errors = follow_drive(subject, drive(standing + standing + tour(), office.world())[100:])
    assert near_face(subject.filter.current_map()) == FREE
    assert rms(errors) < 0.03


def test_it_finds_itself():
    results, errors = follow_drive(localizer(start=None, filter="dynamic"), drive())
    assert errors[-1] < 0.05 and results[-1].state == "tracking"


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    pytest.importorskip("rosbags")
    from support.bags import write_drive, write_truth

    folder, bags, poses = tmp_path_factory.mktemp("sessions"), [], []
    for number in range(4):
        steps = drive([office.START] * 100 + tour(1), World(office.walls(), [CRATE] * (number % 2)), seed=number)
        write_drive(folder / f"bag{number}", steps)
        bags.append(folder / f"bag{number}")
        poses.append(write_truth(folder / f"{number}.tum", steps))
    return bags, poses


@pytest.mark.parametrize("own_poses", [False, True])
def test_what_is_learned_serves_auto(sessions, tmp_path, own_poses):
    bags, poses = sessions
    how = ["--initial-pose", *office.START] if own_poses else ["--poses", *poses]
    summary = run("learn-dynamics", *bags, *how, "--map", OFFICE, "--out", tmp_path / "d.yaml")
    assert summary["sessions"] == 4 and (tmp_path / "d.probabilities.png").stat().st_size > 1000
    model = load_dynamic_grid(tmp_path / "d.yaml", office.grid())
    assert 0.2 < near_face(model.grid, model.stationary) < 0.8
    words = ["--dynamic-map", tmp_path / "d.yaml", "--initial-pose", *office.START, "--truth", poses[1], "--no-report"]
    assert run("replay", bags[1], "--map", OFFICE, "--out", tmp_path / "r", *words)["rmse_m"] < 0.03
    assert near_face(load_map(tmp_path / "r/current_map.yaml")) == OCCUPIED


def test_a_learned_car_park_does_not_pass_one_bay_for_the_next(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    park = CarPark(0)
    importlib.import_module("changing_maps").learn_a_day(park, path := tmp_path / "d.yaml")
    for steps in (park.drive(1, hour) for hour in range(2, 6)):
        subject = make_localizer(park.grid, steps[0][0], {"dynamic_map_file": str(path)})
        assert not figures_of(steps, follow_drive(subject, steps)[0]).lost


def test_refusals_name_the_cause_and_write_nothing(sessions, tmp_path):
    bags, poses = sessions
    out = ["--map", OFFICE, "--out", tmp_path / "d.yaml"]
    assert "one for each bag" in run_refused("learn-dynamics", *bags, "--poses", poses[0], *out)
    (tmp_path / "other.tum").write_text("9999 0 0 0 0 0 0 1\n")
    assert "other.tum belongs" in run_refused("learn-dynamics", bags[0], "--poses", tmp_path / "other.tum", *out)
    assert "the map itself" in run_refused("learn-dynamics", bags[0], "--map", OFFICE, "--out", OFFICE, "--force")
    assert [path.name for path in tmp_path.iterdir()] == ["other.tum"]


def test_the_node_publishes_and_saves_the_current_map(ros, tmp_path):
    from nav_msgs.msg import OccupancyGrid as GridMessage
    from std_srvs.srv import Trigger

    from estimator_nodes.maps.grid import OccupancyGrid
    from estimator_nodes.nodes.common import messages

    from support.ros import Robot

    saved = tmp_path / "now.yaml"
    ros.start("localizer", autostart_node=True, map_file=str(OFFICE), saved_map_filepath=str(saved))
    assert "no current map" in ros.call(Trigger, "save_current_map").message
    maps = ros.listen(GridMessage, "current_map", messages.LATCHED)
    robot = Robot(ros, drive([office.START], World(office.walls(), [CRATE])))
    ros.publish(
        "initialpose", messages.estimate_message(messages.Header(frame_id="map"), office.START, np.eye(3) / 100)
    )
    ros.wait(lambda: maps and near_face(OccupancyGrid.from_message(maps[-1])) == OCCUPIED, robot.idle)
    assert ros.call(Trigger, "save_current_map").success
    assert near_face(load_map(saved)) == OCCUPIED
    assert "is taken" in ros.call(Trigger, "save_current_map").message
