"""`calibrate`, and `replay` of recordings that lack something."""

import dataclasses
import math

import numpy as np
import pytest
import yaml
from PIL import Image

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import record
from estimator_nodes.simulation.odd_robot import OddRobot
from estimator_nodes.simulation.sensors import Laser, Wheels

from support import OFFICE
from support.command import run, run_refused
from support.drives import drive, tour
from support.quirks import REAR

pytest.importorskip("rosbags")
from support.bags import BagWriter, write_drive, write_truth

START = ["--initial-pose", *office.START]
SLOPPY = OddRobot(Pose(0.09, 0.04, 0.04), late=0.06, wheels=Wheels(1.04, 0.95, 0.0, 0.008))


def replayed(bag, steps, *words):
    truth = write_truth(bag.parent / "truth.tum", steps)
    summary = run(
        "replay", bag, "--map", OFFICE, "--out", bag.parent / "out", "--force", "--no-report", "--truth", truth, *words
    )
    return summary, {finding["code"]: finding["message"] for finding in summary["findings"]}


def write(path, steps, frame=None, mounts=True):
    with BagWriter(path) as bag:
        for mount, name in {(one.base_from_sensor, one.measurement.frame) for _, one in steps} if mounts else ():
            bag.transform("/tf_static", 0.0, "base_footprint", name, mount)
        for _, (scan, odometry, *_) in steps:
            bag.transform("/tf", scan.stamp, "odom", "base_footprint", Transform.from_pose(odometry))
            bag.scan(f"/{scan.frame}_scan", scan, frame or scan.frame)
    return path


def test_one_drive_gives_a_file_with_which_the_robot_is_sound(tmp_path):
    steps, out = SLOPPY.drive(), tmp_path / "robot.yaml"
    bag = write_drive(tmp_path / "bag", steps)
    assert set(replayed(bag, steps, *START)[1]) == {"mount", "timing"}

    got = run("calibrate", bag, "--map", OFFICE, "--out", out)
    assert got["mount"][:2] == pytest.approx(SLOPPY.mount[:2], abs=0.015)
    assert got["mount"][2] == pytest.approx(SLOPPY.mount.yaw, abs=math.radians(0.3))
    assert got["stamps_late"] == pytest.approx(SLOPPY.late, abs=0.01)
    assert (got["odometry_distance_scale"], got["odometry_turn_scale"]) == pytest.approx((1.04, 0.95), rel=0.01)
    assert "±" in out.read_text() and Image.open(got["picture"]).width > 1000

    summary, found = replayed(bag, steps, *START, "--params", out)
    assert summary["rmse_m"] < 0.02 and not found
    assert "--force" in run_refused("calibrate", bag, "--map", OFFICE, "--out", out)


def test_what_a_drive_cannot_show_is_left_as_it_was_and_the_way_to_drive_is_told(tmp_path):
    path = [office.START @ Pose(0.02 * k) for k in range(80)]
    got = run("calibrate", write_drive(tmp_path / "bag", drive(path)), "--map", OFFICE, "--out", tmp_path / "a.yaml")
    assert {"laser_mount_x", "odometry_turn_scale"} <= set(got["not_shown"])
    text = (tmp_path / "a.yaml").read_text()
    assert yaml.safe_load(text)["/**"]["ros__parameters"]["laser_mount_x"] == Laser().mount.x
    assert "turn on the spot" in text


def test_drives_that_cannot_calibrate_are_refused_with_the_cause(tmp_path):
    parked = write_drive(tmp_path / "parked", drive([office.START] * 20))
    wheelless = write_drive(tmp_path / "wheelless", drive(tour(1)), odometry=None)
    for bag, out, cause in (
        (parked, "a.yaml", "no motion"),
        (wheelless, "a.yaml", "no odometry"),
        (parked, "a", ".yaml"),
    ):
        assert cause in run_refused("calibrate", bag, "--map", OFFICE, "--out", tmp_path / out)
    assert {path.name for path in tmp_path.iterdir()} == {"parked", "wheelless"}


@pytest.mark.parametrize("frame", [None, "rover/laser/lidar"], ids=["no mount", "another frame's name"])
def test_a_mount_that_tf_lacks_is_estimated_or_given(tmp_path, frame):
    mount = Pose(0.25, -0.05, math.pi / 2)
    steps = OddRobot(mount, told_mount=mount).drive(5)
    bag = write(tmp_path / "bag", steps, frame, mounts=bool(frame))
    summary, found = replayed(bag, steps, *START)
    assert set(found) == {"no_mount"} and summary["rmse_m"] < 0.04
    assert (
        f"base_footprint to {frame or 'laser'}" in found["no_mount"]
        and "static_transform_publisher" in found["no_mount"]
    )
    summary, found = replayed(bag, steps, *START, "--mount", *mount)
    assert not found and summary["rmse_m"] < 0.02


def test_a_drive_too_short_to_show_the_mount_goes_on_with_a_guess(tmp_path):
    steps = drive([office.START] * 10)
    assert "rest on a guess" in replayed(write(tmp_path / "bag", steps, mounts=False), steps, *START)[1]["no_mount"]


def test_a_recording_with_no_odometry_is_tracked_and_says_so(tmp_path):
    steps = drive(tour(3))
    summary, found = replayed(write_drive(tmp_path / "bag", steps, odometry=None), steps, *START)
    assert set(found) == {"no_odometry"} and summary["rmse_m"] < 0.025


def test_two_lasers_are_both_used(tmp_path):
    steps = record(tour(3), office.world(), [Laser(reach=0.3), REAR])  # the first alone sees nothing
    summary, _ = replayed(write(tmp_path / "bag", steps), steps[::2], *START)
    assert summary["rmse_m"] < 0.02 and summary["tracking_share"] > 0.9


def test_scans_that_give_no_pose_are_counted_with_their_reason(tmp_path):
    steps = drive(tour(1))
    blind = dataclasses.replace(steps[0][1].measurement, ranges=np.full(361, np.inf, np.float32))
    for k in range(8):
        steps[k] = (steps[k][0], steps[k][1]._replace(measurement=dataclasses.replace(blind, stamp=(k + 1) / 10)))
    summary, found = replayed(write_drive(tmp_path / "bag", steps), steps)
    assert summary["skipped_scans"] == len(steps) - summary["scans"] == sum(summary["skipped_because"].values())
    assert "8: all readings from laser are invalid" in found["scans_skipped"]


def test_a_replay_that_never_tracks_says_why_and_succeeds(tmp_path):
    steps, rng = OddRobot().drive(1), np.random.default_rng(0)
    for _, placed in steps:
        placed.measurement.ranges = rng.uniform(4, 11, 360).astype(np.float32)
    assert (
        "no pose was ever confirmed"
        in replayed(write_drive(tmp_path / "noise", steps[:20]), steps)[1]["never_tracking"]
    )
