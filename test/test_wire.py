"""Our reading and writing of serialized messages, against rclpy's own."""

import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rclpy")
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes.common import messages, wire

FRAMES = st.text("ab/_é", max_size=12)
STAMPS = st.builds(Time, sec=st.integers(-5, 2_000_000_000), nanosec=st.integers(0, 10**9 - 1))
NUMBERS = st.floats(-1000, 1000, width=32)


def assert_same(ours, theirs):
    if hasattr(ours, "_fields"):
        for name in set(ours._fields) & set(theirs.get_fields_and_field_types()):
            assert_same(getattr(ours, name), getattr(theirs, name))
    elif isinstance(ours, list | np.ndarray):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert ours == theirs


@given(STAMPS, st.lists(st.tuples(FRAMES, FRAMES, st.builds(Transform, *[NUMBERS] * 7)), max_size=4))
def test_transforms_are_read_as_rclpy_wrote_them(stamp, links):
    message = messages.tf_message(stamp, links)
    assert_same(wire.read_links(serialize_message(message)), message)


@given(STAMPS, FRAMES, st.lists(NUMBERS, min_size=7, max_size=7), st.lists(NUMBERS | st.just(np.inf), max_size=9))
def test_scans_are_read_as_rclpy_wrote_them(stamp, frame, numbers, ranges):
    message = LaserScan(
        header=Header(stamp=stamp, frame_id=frame), **dict(zip(wire.Scan._fields[1:8], numbers, strict=True))
    )
    message.ranges = message.intensities = array.array("f", ranges)
    assert_same(wire.read_scan(serialize_message(message)), message)


def test_a_big_endian_publisher_is_understood():
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    links = messages.tf_message(Time(sec=7, nanosec=9), [("odom", "base", Transform(1.0, 2.0, 3.0))])
    scan = LaserScan(header=Header(frame_id="laser"), range_max=4.0, ranges=[1.0, 2.5])
    for name, message in (("tf2_msgs/msg/TFMessage", links), ("sensor_msgs/msg/LaserScan", scan)):
        data = store.serialize_cdr(store.deserialize_cdr(serialize_message(message), name), name, little_endian=False)
        assert_same(wire.READERS[type(message)](bytes(data)), message)


def test_a_message_that_is_cut_short_is_unreadable():
    links = messages.tf_message(Time(), [("odom", "base", Transform())])
    for message, unread in ((links, 0), (LaserScan(ranges=[1.0, 2.0]), 4)):
        data = serialize_message(message)
        for size in range(len(data) - unread - 8):
            with pytest.raises(wire.UNREADABLE):
                wire.READERS[type(message)](data[:size])


@given(STAMPS, st.floats(0, 60), FRAMES, FRAMES, st.builds(Pose, NUMBERS, NUMBERS, st.floats(-3, 3)))
def test_rclpy_reads_what_we_write(stamp, later, parent, child, pose):
    [link] = deserialize_message(wire.link_bytes(stamp, later, parent, child, pose), TFMessage).transforms
    assert (link.header, link.child_frame_id) == (
        Header(stamp=messages.time_message(later, stamp), frame_id=parent),
        child,
    )
    assert Transform.from_fields(link.transform.translation, link.transform.rotation).planar() == pytest.approx(pose)
    covariance = np.arange(1.0, 10.0).reshape(3, 3)
    estimate = deserialize_message(wire.estimate_bytes(stamp, parent, pose, covariance), PoseWithCovarianceStamped)
    assert estimate == messages.estimate_message(Header(stamp=stamp, frame_id=parent), pose, covariance)
