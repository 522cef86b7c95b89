"""Each quirk of real robots gives the result of clean input, in replay and live."""

import time

import numpy as np
import pytest
import yaml

from estimator_nodes.geometry.pose import Pose

from support import OFFICE
from support.command import run
from support.quirks import QUIRKS, start_of

MAX_ERROR = 0.04  # m; the clean drive stays within 0.03


@pytest.mark.parametrize("name", QUIRKS)
def test_in_replay(tmp_path, name):
    pytest.importorskip("rosbags")
    from support.bags import BagWriter

    drive = QUIRKS[name]()
    with BagWriter(tmp_path / "bag") as bag:
        for link in drive.mounts:
            bag.transform("/robot/tf_static", *link)
        for at, topic, one in drive.events:
            if topic == "tf":
                bag.transform("/robot/tf", *one, delay=at - one.stamp)
            else:
                bag.scan(f"/robot/{topic}", one, one.frame, at)
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(drive.parameters | start_of(drive)))
    words = ["--map", OFFICE, "--params", tmp_path / "p.yaml", "--out", tmp_path / "out", "--no-report"]
    summary = run("replay", tmp_path / "bag", *words)
    rows = np.loadtxt(tmp_path / "out/trajectory.tum")
    assert max(np.hypot(*(row[1:3] - drive.truths[round(row[0], 3)][:2])) for row in rows) < MAX_ERROR
    assert summary["tracking_share"] > 0.95
    assert len(rows) >= 0.95 * len({at for at, topic, _ in drive.events if topic != "tf"})


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """One node for all the quirks, as starting one takes longer than a drive."""
    pytest.importorskip("rclpy")
    from support.ros import Probe

    with Probe(tmp_path_factory.mktemp("live")) as probe:
        probe.start("localizer", map_file=str(OFFICE), always_reset_initial_pose=True)
        yield probe


@pytest.mark.parametrize("name", QUIRKS)
def test_live(live, name):
    from rcl_interfaces.srv import SetParametersAtomically
    from rclpy.parameter import Parameter
    from tf2_msgs.msg import TFMessage

    from estimator_nodes.nodes.common import messages
    from estimator_nodes.perception.feed import stamp_seconds

    from support.ros import planar

    drive = QUIRKS[name]()
    plain = {"extra_scan_topics": [""], "odom_frame_id": "odom", "base_frame_id": "base_footprint"}
    values = plain | {"robot_model_type": "differential"} | drive.parameters | start_of(drive)
    changes = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
    assert live.call(
        SetParametersAtomically, "localizer/set_parameters_atomically", parameters=changes
    ).result.successful
    mounts = messages.tf_message(messages.time_message(0), [link[1:] for link in drive.mounts])
    live.publish("tf_static", mounts, messages.LATCHED)
    assert live.transition("configure") and live.transition("activate")
    heard, made = [], len(list(live.node.subscriptions))
    live.node.create_subscription(
        TFMessage, "tf", lambda m: heard.extend(t for t in m.transforms if t.header.frame_id == "map"), 100
    )
    try:
        live.spin(0.5)
        odometry, scans, skipped, waiting = {}, 0, 0, 4 * (name in ("late tf", "slow odometry"))
        for _, topic, one in drive.events:
            if topic == "tf":
                odometry[round(one.stamp, 3)] = one.transform.planar()
                live.publish("tf", messages.tf_message(messages.time_message(one.stamp), [one[1:]]))
            else:
                message, scans = messages.scan_message(one), scans + 1
                message.angle_max += 0.1  # drivers often get it wrong
                live.publish(topic, message)
                end = time.monotonic() + 2  # in step with the node, as a robot in real time would be
                while len(heard) < scans - skipped - waiting and time.monotonic() < end:
                    live.spin(0.002)
                skipped += len(heard) < scans - skipped - waiting
                assert skipped <= 5, live.log
    finally:
        live.node.destroy_subscription(list(live.node.subscriptions)[made])
        assert live.transition("deactivate") and live.transition("cleanup")
    stamps = [round(stamp_seconds(link.header.stamp) - 1.0, 3) for link in heard]
    pairs = [
        (planar(link) @ odometry[at], drive.truths[at])
        for link, at in zip(heard, stamps, strict=True)
        if at in odometry
    ]
    assert max((Pose(*pose).inverse() @ truth).distance for pose, truth in pairs) < MAX_ERROR
