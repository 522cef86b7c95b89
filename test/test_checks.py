"""The monitor's checks, without ROS."""

import math

import pytest

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.monitoring.checks import ERROR, OK, WARN, Checks
from estimator_nodes.monitoring.settings import MonitorParameters


@pytest.mark.parametrize(
    ("readings", "level", "text"),
    [
        ([0.9], OK, "at 90%"),
        ([1.02], OK, "at 102%"),
        ([0.15], WARN, "at 15%. Take"),
        ([90], OK, "at 90%"),
        ([15], WARN, "at 15%. Take"),
        ([5], ERROR, "at 5%. Take"),
        ([5, 0.9], ERROR, "at 1%. Take"),
        ([1.3], WARN, "is 1.3, and not"),
        ([-1], WARN, "is -1, and not"),
        ([math.nan], WARN, "is nan, and not"),
        ([4000, 0.9], OK, "at 90%"),
    ],
)
def test_a_battery_may_report_a_share_or_per_cent(readings, level, text):
    checks = Checks(MonitorParameters())
    for wall, reading in enumerate(readings):
        checks.heard_battery(wall, reading)
    assert checks.battery(2).level == level and text in checks.battery(2).text


def test_a_battery_that_is_charging_raises_no_alarm():
    checks = Checks(MonitorParameters())
    checks.heard_battery(0, 0.05, charging=True)
    assert checks.battery(1) == (OK, "at 5%, and charging")


@pytest.mark.parametrize("mounted", [True, False])
def test_a_laser_that_hangs_from_the_map_is_reported_with_its_setting(mounted):
    checks = Checks(MonitorParameters())
    checks.heard("scan", 0, 0, 0, "cloud")
    links = [("map", "cloud"), ("map", "odom"), ("odom", "base_footprint"), *[("base_footprint", "cloud")] * mounted]
    for parent, child in links:
        checks.feed.transforms.add(parent, child, 0, Transform())
        checks.heard_link(parent, child, 0, 0, 0)
    assert checks.tree(1).level == ERROR and "tf_publish_rate" in checks.tree(1).text
