"""A camera that is not as claimed: beside a laser, alone, and in `calibrate`."""

import dataclasses
import math

import numpy as np
import pytest

from estimator_nodes.calibration import camera_fit
from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes.bringup.plan import offline
from estimator_nodes.perception.depth import LINK_FROM_OPTICAL
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.simulation import office
from estimator_nodes.simulation.odd_camera import OddCamera
from estimator_nodes.simulation.sensors import HOKUYO_URG, Wheels

from support import OFFICE
from support.command import run
from support.drives import localizer, tour

TURNED = OddCamera(Transform.from_angles(0, 0, 0, 0, 0, math.radians(4)))
ODD = OddCamera(Transform.from_angles(0.04, -0.03, 0.03, 0.04, -0.05, -0.06), -0.15, 1.02)


def record(camera, waypoints=4):
    return camera.record(tour(waypoints), office.world(), HOKUYO_URG, Wheels(), 0)


@pytest.fixture(scope="module")
def turned():
    return record(TURNED)


def test_the_models_derivatives_are_the_numerical_ones():
    setup, origins = np.array([0.02, -0.03, 0.1, 0.13, 0.01]), np.array([(0.2, -0.1)])
    path = np.array([(1, 2, 0.7) + np.outer(camera_fit.OFFSETS, (0.4, -0.2, 0.8))])
    steps = [
        [camera_fit._model(setup + sign * step, path, origins)[0][0] for sign in (1, -1)] for step in 1e-6 * np.eye(5)
    ]
    numerical = np.transpose([(above - below) / 2e-6 for above, below in steps])
    assert camera_fit._model(setup, path, origins)[1][0] == pytest.approx(numerical, abs=1e-6)


def test_a_turned_camera_leaves_the_lasers_poses_as_they_are_is_named_and_does_not_take_over(turned):
    subject = localizer()
    together, alone = follow_drive(subject, turned[:-40])[1][::2], follow_drive(localizer(), turned[:-40:2])[1]
    assert np.array_equal(together, alone)
    [finding] = subject.findings
    assert finding.code == "camera_mount" and float(finding.message.split("turned ")[1][:4]) == pytest.approx(
        4, abs=0.3
    )
    assert follow_drive(subject, turned[-39::2])[0][-1] is None and "set it aside" in subject.fault


def test_a_sound_camera_has_no_finding_and_takes_over_from_a_silent_laser():
    steps, subject = record(OddCamera()), localizer()
    follow_drive(subject, steps[:-100])
    results, errors = follow_drive(subject, steps[-99::2])
    assert not subject.findings and errors.max() < 0.06 and any(result.updated for result in results)


def test_a_turned_camera_with_no_laser_is_named_by_how_the_robot_drives(turned):
    follow_drive(subject := localizer(), turned[1::2])
    [finding] = subject.findings
    assert float(finding.message.split("turned ")[1][:4]) == pytest.approx(4, abs=0.7)


def test_calibrate_finds_the_mount_clock_and_scale_despite_a_wrong_frame_and_unit(tmp_path):
    pytest.importorskip("rosbags")
    from support.bags import write_drive, write_truth

    def misdescribed(placed):
        if not isinstance(image := placed.measurement, DepthImage):
            return placed
        link = placed.base_from_sensor @ LINK_FROM_OPTICAL.inverse()
        return placed._replace(measurement=dataclasses.replace(image, pixels=4 * image.pixels), base_from_sensor=link)

    steps = [(truth, misdescribed(placed)) for truth, placed in record(ODD, 5)]
    bag = write_drive(tmp_path / "bag", steps, depth_topic="/camera/depth/image_raw")
    words, file = [bag, "--map", OFFICE, "--initial-pose", *office.START], tmp_path / "robot.yaml"
    written = run("calibrate", *words, "--sensors", "both", "--out", file)["camera"]
    depth = offline(file)["localizer"].depth
    assert depth.mount.transform[:3] == pytest.approx(ODD.true_mount[:3], abs=0.015)
    assert depth.mount.transform.matrix()[:, :3] == pytest.approx(ODD.true_mount.matrix()[:, :3], abs=0.004)
    assert written["depth_stamps_late"] == pytest.approx(ODD.late, abs=0.01)
    assert 4 * depth.range_scale * ODD.scale == pytest.approx(1, abs=0.006)
    words += ["--truth", write_truth(tmp_path / "truth.tum", steps[::2]), "--params", file, "--no-report"]
    summary = run("replay", *words, "--sensors", "depth", "--out", tmp_path / "out")
    assert summary["rmse_m"] < 0.03 and not summary["findings"]
