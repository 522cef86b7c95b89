"""Laser and depth together, in the localizer and in replay."""

import dataclasses

import numpy as np
import pytest

from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.evaluation.metrics import rms
from estimator_nodes.localization.filter import State
from estimator_nodes.nodes.bringup import plan
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import record
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.sensors import HOKUYO_URG

from support import OFFICE
from support.command import run, run_refused
from support.drives import localizer, tour

CAMERA = Kinect(160)


@pytest.fixture(scope="module")
def steps():
    return record(tour(5), office.world(), [HOKUYO_URG, CAMERA])


@pytest.mark.parametrize("world", [office.grid, office.walls])
def test_depth_alone_tracks(steps, world):
    results, errors = follow_drive(localizer(world()), steps[1::2])
    assert rms(errors) < 0.15
    assert np.mean([result.state is State.TRACKING for result in results]) > 0.9


def test_a_slow_camera_whose_frames_come_late_does_no_harm(steps):
    late = []
    for index, scan in enumerate(steps[::2]):
        late += [scan, steps[2 * index - 3]] if index > 2 and index % 3 == 0 else [scan]
    assert rms(follow_drive(localizer(), late)[1][10:]) < 0.02


def test_the_camera_carries_on_when_the_laser_goes_blind(steps):
    def blinded(placed):
        return placed._replace(measurement=dataclasses.replace(placed.measurement, ranges=np.zeros(683, np.float32)))

    subject = localizer()
    results, errors = follow_drive(
        subject, [(t, blinded(p) if i > 40 and i % 2 == 0 else p) for i, (t, p) in enumerate(steps)]
    )
    assert "laser" in subject.fault
    assert (results[-1].state, errors[-1] < 0.1) == (State.TRACKING, True)


def test_replay_uses_the_sensors_that_are_chosen(tmp_path, steps):
    pytest.importorskip("rosbags")
    from support.bags import write_drive, write_truth

    bag = write_drive(tmp_path / "bag", steps[:300], depth_topic="/kinect/depth/image")
    words = [
        "replay",
        bag,
        "--map",
        OFFICE,
        "--initial-pose",
        2,
        2.5,
        0,
        "--truth",
        write_truth(tmp_path / "t.tum", steps[:300:2]),
    ]
    summaries = [run(*words, "--out", tmp_path / name, "--sensors", name) for name in ("laser", "depth", "both")]
    assert [summary["scans"] for summary in summaries] == pytest.approx([150] * 3, abs=1)
    assert summaries[2]["rmse_m"] == summaries[0]["rmse_m"] != summaries[1]["rmse_m"]
    assert max(summary["rmse_m"] for summary in summaries) < 0.15
    assert "Image" in run_refused(
        "replay", write_drive(tmp_path / "b", steps[:20:2]), *words[2:], "--out", tmp_path / "x", "--sensors", "depth"
    )


def test_the_plan_puts_filter_nodes_before_the_localizer(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "amcl: {ros__parameters: {scan_topic: front, base_frame_id: body}}\ndepth_filter: "
        "{ros__parameters: {depth_robot_height: 0.7}}"
    )
    plans = {
        node.executable: node.parameters
        for node in plan.localization({}, tmp_path / "p.yaml", sensors="both", laser_filter=True)
    }
    assert (plans["localizer"]["scan_topic"], plans["localizer"]["cloud_topics"]) == ("", ("laser_points", "walls"))
    assert (plans["laser_filter"]["scan_topic"], plans["laser_filter"]["base_frame_id"]) == ("front", "body")
    assert (plans["depth_filter"]["depth_robot_height"], plans["depth_filter"]["base_frame_id"]) == (0.7, "body")
    assert [node.executable for node in plan.localization({})] == ["localizer"]
