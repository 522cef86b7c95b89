import numpy as np
import pytest

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.feed import Feed, FrameParameters
from estimator_nodes.perception.laser import Scan


def scan(stamp, frame="laser", time_increment=0.0):
    return Scan(stamp, frame, np.ones(11, np.float32), 0.0, 0.1, time_increment=time_increment)


def make_feed(base="base_footprint"):
    feed = Feed(FrameParameters())
    feed.transforms.add(base, "laser", 0.0, Transform(x=0.1), static=True)
    return feed


def drive_to(feed, *stamps, base="base_footprint"):
    for stamp in stamps:
        feed.transforms.add("odom", base, stamp, Transform(x=stamp))


def test_a_scan_waits_for_its_transform_and_keeps_its_token():
    feed = make_feed()
    drive_to(feed, 1.0)
    feed.add(scan(1.5), "token")
    assert not list(feed.ready())
    assert "before that stamp" in feed.problem
    drive_to(feed, 2.0)
    [placed] = feed.ready()
    assert (placed.odom_from_base.x, placed.base_from_sensor.x, placed.token) == (1.5, 0.1, "token")


def test_scans_that_can_never_be_placed_are_dropped_and_block_no_other():
    feed = make_feed()
    drive_to(feed, 1.0, 2.0)
    for measurement in (scan(0.5), scan(1.1, "unmounted"), scan(1.2)):
        feed.add(measurement)
    assert [placed.measurement.stamp for placed in feed.ready()] == [1.2]
    for stamp in range(2, 2000):
        feed.add(scan(stamp, "unmounted"))
    assert feed.waiting <= 11


def test_base_link_serves_where_there_is_no_base_footprint():
    feed = make_feed("base_link")
    drive_to(feed, 1.0, base="base_link")
    feed.add(scan(1.0))
    assert len(list(feed.ready())) == 1


def test_a_looping_bag_clears_the_old_transforms():
    feed = make_feed()
    drive_to(feed, 1.0, 9.0)
    assert not feed.add(scan(8.0))
    assert feed.add(scan(1.0))
    feed.transforms.add("odom", "base_footprint", 1.0, Transform(x=-7.0))
    assert [placed.odom_from_base.x for placed in feed.ready()] == [-7.0]


@pytest.mark.parametrize("stamp", [1.5, 2.0])
def test_the_sweep_motion_comes_from_odometry_or_from_just_before(stamp):
    feed = make_feed()
    drive_to(feed, 1.0, 2.0)
    feed.add(scan(stamp, time_increment=0.01))
    assert next(feed.ready()).sweep_motion == pytest.approx((0.1, 0, 0))


def test_a_laser_that_tf_reaches_only_by_way_of_the_map_is_not_placed():
    feed = make_feed()
    drive_to(feed, 1.0, 2.0)
    for child in ("odom", "cloud"):
        feed.transforms.add("map", child, 1.5, Transform())
    feed.add(scan(1.5, "cloud"))
    assert not list(feed.ready()) and "tf_publish_rate" in feed.problem + feed.transforms.stray_parent("cloud")


def test_a_frame_lacks_a_mount_only_until_it_is_given_one_or_falls_silent():
    feed = make_feed()
    drive_to(feed, 1.0, 9.0)
    feed.add(scan(1.5, "given"))
    feed.add(scan(1.5, "silent"))
    assert not list(feed.ready()) and feed.unmounted == {"given", "silent"}
    feed.given_mount = lambda measurement: Transform() if measurement.frame == "given" else None
    assert len(list(feed.ready())) == 1 and feed.unmounted == {"silent"}
    feed.add(scan(5.0))
    assert len(list(feed.ready())) == 1 and (feed.unmounted, feed.waiting, feed.dropped) == (set(), 0, 1)
