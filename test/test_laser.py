import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.laser import LaserParameters, Scan, clean_scan
from estimator_nodes.perception.points import SensorFault

PLAIN = LaserParameters(veil_angle=0.0)


def scan_of(ranges, first=-0.5, step=0.01, **fields):
    return Scan(
        0.0, "laser", np.array(ranges, np.float32), first, step, **{"range_min": 0.1, "range_max": 5.6, **fields}
    )


def wall_ahead(distance=2.0, beams=101):
    return scan_of(distance / np.cos(-0.5 + 0.01 * np.arange(beams)))


@given(st.floats(-3.1, 3.1), st.sampled_from([0, math.pi]), st.sampled_from([0.01, -0.01]))
def test_points_land_where_the_mount_puts_them(yaw, roll, step):
    rotation = Rotation.from_euler("xz", [roll, yaw])
    ranges, angles = np.linspace(1, 3, 50), -0.5 + step * np.arange(50)
    expected = rotation.apply(np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1) * ranges[:, None])
    points = clean_scan(scan_of(ranges, step=step), Transform(0.2, -0.1, 0.3, *rotation.as_quat()), PLAIN)
    assert points.xy == pytest.approx(expected[:, :2] + (0.2, -0.1), abs=1e-5)


def test_only_readings_within_all_limits_are_kept():
    scan = scan_of([math.nan, math.inf, -math.inf, 0.0, -1.0, 0.05, 5.6, 7.0, 0.3, 1.0, 4.5])

    def kept(**limits):
        return np.hypot(*clean_scan(scan, Transform(), dataclasses.replace(PLAIN, **limits)).xy.T)

    assert kept() == pytest.approx([0.3, 1.0, 4.5])
    assert kept(min_range=0.5, max_range=4.0) == pytest.approx([1.0])
    assert kept(body_radius=0.4) == pytest.approx([1.0, 4.5])


@pytest.mark.parametrize(
    "scan",
    [
        scan_of([math.inf] * 9),
        scan_of([5.6] * 9),
        scan_of([0.0] * 9),
        scan_of([]),
        scan_of([1, 1], step=math.nan),
        scan_of([1, 1], step=0.0),
    ],
)
def test_a_blind_or_malformed_scan_is_a_fault(scan):
    with pytest.raises(SensorFault, match=r"laser.*Check"):
        clean_scan(scan, Transform(), PLAIN)


def test_normals_face_the_sensor_and_a_lone_point_has_none():
    scan = wall_ahead()
    scan.ranges[50] = 1.0
    normals = clean_scan(scan, Transform(), PLAIN).normals
    assert np.delete(normals, 50, axis=0) == pytest.approx(np.tile([-1, 0], (100, 1)), abs=1e-4)
    assert normals[50].tolist() == [0, 0]


def test_veiling_points_go_but_edges_and_thin_legs_stay():
    ranges = [1.0] * 5 + [1.6, 2.3] + [3.0] * 5 + [1.2] + [3.0] * 5
    kept = np.hypot(*clean_scan(scan_of(ranges), Transform(), LaserParameters()).xy.T)
    assert kept == pytest.approx([r for r in ranges if r not in (1.6, 2.3)])


def test_deskewing_straightens_a_wall_seen_on_the_move():
    moved, share = Pose(0.1, 0.02, 0.15), np.linspace(0, 1, 101)
    scan = scan_of((2 - moved.x * share) / np.cos(-0.5 + share + moved.yaw * share), time_increment=0.001)
    assert clean_scan(scan, Transform(), PLAIN, moved).xy[:, 0] == pytest.approx(2, abs=1e-5)
    assert np.ptp(clean_scan(scan, Transform(), dataclasses.replace(PLAIN, deskew=False), moved).xy[:, 0]) > 0.05


@given(st.floats(0, 0.5), st.integers(1, 200))
def test_thinning_keeps_its_spacing_and_limit(spacing, limit):
    thinned = clean_scan(wall_ahead(), Transform(), PLAIN).thinned(spacing, limit)
    assert 1 <= len(thinned) <= limit
    assert np.all(np.diff(thinned.xy[:, 1]) >= spacing - 1e-6)
    assert abs(thinned.xy[:, 1].mean()) < 0.4
