import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.tools.run_log import EvenSample
from estimator_nodes.tools.trajectory import Trajectory

from support import OFFICE, OFFICE_LINES
from support.command import run, run_refused
from support.drives import drive, tour

pytest.importorskip("rosbags")
from support.bags import write_drive, write_truth

START = ["--initial-pose", 2, 2.5, 0]


@pytest.fixture(scope="module")
def steps():
    return drive(tour(2))


@pytest.fixture(scope="module")
def bag(tmp_path_factory, steps):
    return write_drive(tmp_path_factory.mktemp("clean") / "bag", steps)


def trajectory(bag, out, *words):
    run("replay", bag, "--map", OFFICE, "--out", out, "--no-report", *START, *words)
    return (out / "trajectory.tum").read_text()


@pytest.fixture(scope="module")
def clean(bag):
    return trajectory(bag, bag.parent / "out")


def test_the_files_follow_the_contract_and_evo_agrees(tmp_path, bag, steps):
    file_interface = pytest.importorskip("evo.tools.file_interface")
    truth = write_truth(tmp_path / "truth.tum", steps)
    printed = run("replay", bag, "--map", OFFICE_LINES, "--out", tmp_path / "a/b", "--truth", truth, *START)
    summary = json.loads((tmp_path / "a/b/summary.json").read_text())
    assert summary == printed
    assert summary["scans"] == len(steps)
    assert summary["filter_seconds"] > 0
    ours, true = (file_interface.read_tum_trajectory_file(path) for path in (tmp_path / "a/b/trajectory.tum", truth))
    assert ours.timestamps == pytest.approx(true.timestamps)
    error = np.sqrt(np.mean(np.sum((ours.positions_xyz - true.positions_xyz) ** 2, axis=1)))
    assert summary["rmse_m"] == pytest.approx(error, abs=1e-5)
    assert error < 0.02
    rows = list(csv.DictReader((tmp_path / "a/b/status.csv").read_text().splitlines()))
    assert list(rows[0]) == ["stamp", "state", "var_x", "cov_xy", "var_y", "var_yaw"]
    assert (len(rows), rows[-1]["state"]) == (len(steps), "tracking")


@pytest.mark.parametrize(
    "variant",
    [
        {"kind": "sqlite3"},
        {"kind": "ros1", "frames": ("/odom", "/base_link", "/laser")},
        {"odometry": "/wheel/odometry"},
        {"delay": 0.55},
        {"scan_topics": ("/front_laser",)},
        {"scan_topics": ("/scan", "/scan_filtered")},
        {"frames": ("r1/odom_combined", "r1/base_link", "r1/laser")},
        {"frames": ("world", "chassis", "lidar")},
    ],
    ids=str,
)
def test_other_recordings_of_the_same_drive_give_the_same_output(tmp_path, steps, clean, variant):
    bag = write_drive(tmp_path / ("a.bag" if variant.get("kind") == "ros1" else "bag"), steps, **variant)
    assert trajectory(bag, tmp_path / "out") == clean


def test_a_window_counts_from_the_first_scan(tmp_path, bag):
    lines = trajectory(bag, tmp_path / "out", "--start", 0.5, "--duration", 0.95).splitlines()
    assert [float(line.split()[0]) for line in lines] == pytest.approx(np.arange(6, 16) / 10)


def test_several_scan_topics_are_listed_and_can_be_chosen(tmp_path, steps, clean):
    bag = write_drive(tmp_path / "bag", steps, scan_topics=("/front", "/rear"))
    assert "--scan-topic: /front, /rear" in run_refused("replay", bag, "--map", OFFICE, "--out", tmp_path / "out")
    assert trajectory(bag, tmp_path / "out", "--scan-topic", "rear") == clean


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--start", 1000], "--start"),
        (["--start", "nan"], "--start"),
        (["--filter", "ekf"], "filter"),
        (["--initial-pose", "nan", 0, 0], "initial_pose.x"),
        (["--initial-pose", 900, 0, 0], "off the map"),
        (["--base-frame", "body"], "base_footprint, laser, odom"),
        (["--odom-topic", "odom"], "Odometry"),
        (["--truth", OFFICE_LINES], "line 1"),
        (["--params", "gone.yaml"], "gone.yaml"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_nothing(tmp_path, bag, words, named):
    assert named in run_refused("replay", bag, "--map", OFFICE, "--out", tmp_path / "out", *words)
    assert not list(tmp_path.iterdir())


def test_bags_that_cannot_work_are_refused(tmp_path, steps):
    (tmp_path / "junk.bag").write_text("junk")
    write_drive(tmp_path / "no_scans", steps, scan_topics=())
    for name, cause in {
        "gone": "does not exist",
        "junk.bag": "cannot be read",
        "no_scans": "LaserScan",
    }.items():
        assert cause in run_refused("replay", tmp_path / name, "--map", OFFICE, "--out", tmp_path / "out")


def test_results_are_replaced_only_when_asked_and_other_files_stay(tmp_path, bag):
    for name in ("report.html", "notes.txt"):
        (tmp_path / name).write_text("mine")
    assert "--force" in run_refused("replay", bag, "--map", OFFICE, "--out", tmp_path, *START)
    assert (tmp_path / "report.html").read_text() == "mine"
    trajectory(bag, tmp_path, "--force")
    kept = {"notes.txt", "trajectory.tum", "status.csv", "summary.json", "current_map.yaml", "current_map.png"}
    assert {path.name for path in tmp_path.iterdir()} == kept


def test_replay_imports_no_ros(tmp_path, bag):
    program = (
        "import sys; from estimator_nodes.tools.cli import main; assert main() == 0; assert 'rclpy' not in sys.modules"
    )
    words = map(str, ["replay", bag, "--map", OFFICE, "--out", tmp_path / "out", "--duration", 1, *START])
    assert subprocess.run([sys.executable, "-c", program, *words], capture_output=True).returncode == 0


def test_a_reference_is_interpolated_across_short_gaps_only():
    reference = Trajectory(np.array([0.0, 0.1, 5.0]), np.array([[0, 0, 3.1], [1, 0, -3.1], [9, 9, 0]]))
    assert reference.at(0.05) == pytest.approx(Pose(0.5, 0, np.pi))
    assert [reference.at(stamp) for stamp in (-1, 2, 5, 6)] == [None, None, Pose(9, 9, 0), None]


def test_a_long_run_is_sampled_evenly_in_bounded_memory():
    sample = EvenSample(100)
    for number in range(10_000):
        sample.offer(lambda number=number: number)
    assert sample.items == list(range(0, 10_000, 128))


@pytest.mark.parametrize(
    ("bag_name", "map_name", "start"),
    [
        ("olin_mac_tb4/macfirst_floor_take_2", "olin_mac_tb4/mac_1st_floor_9_23.yaml", (6.44, -8.87, 1.71)),
        ("olin_neato_ros1/middle.bag", "olin_neato_ros1/mymap.yaml", (1.44, 0.73, -2.77)),
    ],
)
def test_real_robots_are_tracked(shared, tmp_path, bag_name, map_name, start):
    bags = shared / "data/bags"
    summary = run(
        "replay", bags / bag_name, "--map", bags / map_name, "--out", tmp_path, "--no-report", "--initial-pose", *start
    )
    assert summary["tracking_share"] > 0.98


def test_a_real_building_is_tracked_to_centimetres(shared, tmp_path):
    case = shared / "cases/csail"
    words = ["--truth", case / "run.tum", "--initial-pose", 0.154, 0.068, 0.5627, "--no-report"]
    assert run("replay", case / "run", "--map", case / "map.yaml", "--out", tmp_path, *words)["rmse_m"] < 0.045
