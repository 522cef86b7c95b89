import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from estimator_nodes.geometry.pose import Pose, compose, wrap
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformBuffer, TransformError, TransformExpired

poses = st.builds(Pose, st.floats(-100, 100), st.floats(-100, 100), st.floats(-3.14, 3.14))
seeds = st.integers(0, 10**6)


def random_transform(rng):
    quaternion = rng.normal(size=4)
    return Transform(*rng.normal(size=3).tolist(), *(quaternion / np.linalg.norm(quaternion)).tolist())


def matrix(transform):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(transform[3:]).as_matrix(), transform[:3]
    return result


@given(st.floats(-1000, 1000))
def test_wrap_keeps_the_direction(angle):
    assert -math.pi <= wrap(angle) <= math.pi
    assert (math.cos(wrap(angle)), math.sin(wrap(angle))) == pytest.approx((math.cos(angle), math.sin(angle)), abs=1e-9)


@given(poses, poses)
def test_poses_compose_as_matrices_do(a, b):
    expected = matrix(Transform.from_pose(a)) @ matrix(Transform.from_pose(b))
    assert matrix(Transform.from_pose(a @ b)) == pytest.approx(expected, abs=1e-9)
    assert a.apply(np.array(b[:2])) == pytest.approx(expected[:2, 3], abs=1e-9)
    assert compose(np.array(a), np.array(b))[:2] == pytest.approx(expected[:2, 3], abs=1e-9)
    assert a.inverse() @ a == pytest.approx((0, 0, 0), abs=1e-9)


@given(seeds, st.floats(0, 1))
def test_transforms_agree_with_scipy(seed, fraction):
    rng = np.random.default_rng(seed)
    a, b = random_transform(rng), random_transform(rng)
    assert matrix(a @ b.inverse()) == pytest.approx(matrix(a) @ np.linalg.inv(matrix(b)), abs=1e-9)
    assert a.matrix() == pytest.approx(matrix(a)[:3], abs=1e-12)
    between = Slerp([0, 1], Rotation.from_quat([a[3:], b[3:]]))(fraction).as_matrix()
    assert matrix(a.interpolate(b, fraction))[:3, :3] == pytest.approx(between, abs=1e-9)


@given(seeds, st.floats(0, 1))
def test_rotations_agree_with_tf_transformations(seed, fraction):
    theirs = pytest.importorskip("tf_transformations")
    rng = np.random.default_rng(seed)
    a, b = random_transform(rng), random_transform(rng)
    assert a.matrix()[:, :3] == pytest.approx(theirs.quaternion_matrix(a[3:])[:3, :3], abs=1e-12)
    assert (a @ b)[3:] == pytest.approx(theirs.quaternion_multiply(a[3:], b[3:]), abs=1e-12)
    assert a.inverse()[3:] == pytest.approx(theirs.quaternion_inverse(a[3:]), abs=1e-12)
    assert abs(np.dot(a.interpolate(b, fraction)[3:], theirs.quaternion_slerp(a[3:], b[3:], fraction))) > 1 - 1e-9
    yaw = theirs.euler_from_quaternion(a[3:])[2]
    assert wrap(a.planar().yaw - yaw) == pytest.approx(0, abs=1e-9)
    assert Transform.from_pose(Pose(yaw=yaw))[3:] == pytest.approx(theirs.quaternion_from_euler(0, 0, yaw), abs=1e-12)


def test_buffer_interpolates_and_never_extrapolates():
    buffer = TransformBuffer()
    buffer.add("/odom", "base", 2.0, Transform(x=2.0))
    buffer.add("odom", "/base", 1.0, Transform(x=1.0))
    buffer.add("base", "laser", 0.0, Transform(y=0.5), static=True)
    assert buffer.lookup("odom", "laser", 1.25)[:2] == pytest.approx((1.25, 0.5))
    assert buffer.lookup("laser", "odom")[:2] == pytest.approx((-2, -0.5))
    with pytest.raises(TransformExpired):
        buffer.lookup("odom", "laser", 0.9)
    with pytest.raises(TransformError, match=r"ends 0\.100 s before"):
        buffer.lookup("odom", "laser", 2.1)
    with pytest.raises(TransformError, match="does not connect"):
        buffer.lookup("map", "laser", 1.5)


def test_buffer_forgets_old_and_cleared_links_but_not_static_ones():
    buffer = TransformBuffer(duration=5)
    buffer.add("base", "laser", 0.0, Transform(y=0.5), static=True)
    for stamp in range(100):
        buffer.add("odom", "base", stamp, Transform(x=stamp))
    with pytest.raises(TransformExpired):
        buffer.lookup("odom", "base", 90)
    buffer.clear()
    assert buffer.frames() == {"base", "laser"}


@pytest.mark.parametrize("transform", [Transform(x=math.nan), Transform(qw=0.0), Transform(qz=math.inf)])
def test_buffer_refuses_malformed_transforms(transform):
    buffer = TransformBuffer()
    assert not buffer.add("a", "b", 0.0, transform)
    assert not buffer.frames()


def test_a_loop_in_the_tree_does_not_hang():
    buffer = TransformBuffer()
    buffer.add("a", "b", 0.0, Transform())
    buffer.add("b", "a", 0.0, Transform())
    with pytest.raises(TransformError):
        buffer.lookup("a", "c")


@pytest.mark.parametrize("static", [True, False])
@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_a_driver_that_hangs_its_laser_from_the_map_displaces_no_mount(order, static):
    """As sick_scan_xd does by default. ROS 1's static_transform_publisher repeats a mount on /tf."""
    buffer = TransformBuffer()
    for stamp in range(3):
        links = [
            ("map", "cloud", stamp, Transform()),
            ("base", "cloud", stamp, Transform(x=0.2), static),
            ("odom", "base", stamp, Transform(y=stamp)),
            ("map", "odom", stamp, Transform(x=5.0)),
        ]
        for index in order:
            if not (stamp and static and index == 1):
                buffer.add(*links[index])
    assert buffer.mount("base", "cloud", "odom", 0.5)[:2] == pytest.approx((0.2, 0))
    assert buffer.lookup("map", "cloud", 1.5)[:2] == pytest.approx((5.2, 1.5))
    buffer.clear()
    assert ("cloud" in buffer) == static


def test_with_no_mount_that_driver_and_its_setting_are_named():
    buffer = TransformBuffer()
    buffer.add("map", "cloud", 0.0, Transform())
    buffer.add("odom", "base", 0.0, Transform())
    for _ in range(2):
        with pytest.raises(TransformError, match=r"map -> cloud, as sick_scan_xd .* tf_publish_rate is 0"):
            buffer.mount("base", "cloud", "odom")
        buffer.add("map", "odom", 0.0, Transform(x=1.0))  # which connects the two, but by no mount


@pytest.mark.parametrize("odom", ["odom", "wheels"])
def test_odometry_beats_a_static_parent_and_a_frame_can_be_given_a_new_one(odom):
    buffer = TransformBuffer()
    buffer.add("base_footprint", "base_link", 0.0, Transform(), static=True)
    for stamp in range(3):
        buffer.add(odom, "base_link", stamp, Transform(x=stamp))
    assert buffer.lookup(odom, "base_link", 0.5).x == pytest.approx(0.5) and "base_footprint" not in buffer
    for stamp in range(20):
        buffer.add("gripper" if stamp < 5 else "table", "cup", stamp, Transform(x=min(stamp, 5)))
    assert buffer.ancestors("cup") == ["cup", "table"]


@given(seeds)
def test_buffer_agrees_with_tf2(seed):
    tf2 = pytest.importorskip("tf2_py")
    from rclpy.time import Time

    from estimator_nodes.nodes.common.messages import tf_message, time_message

    rng = np.random.default_rng(seed)
    ours, theirs = TransformBuffer(), tf2.BufferCore()
    for child in range(1, 6):
        parent, static = f"f{rng.integers(child)}", rng.random() < 0.3
        for stamp in [1.0] if static else rng.permutation([1.0, 5.0, *rng.uniform(1, 5, 3).round(3)]):
            link = (parent, f"f{child}", random_transform(rng))
            ours.add(*link[:2], stamp, link[2], static)
            message = tf_message(time_message(stamp), [link]).transforms[0]
            (theirs.set_transform_static if static else theirs.set_transform)(message, "test")
    target, source = (f"f{number}" for number in rng.integers(6, size=2))
    stamp = round(rng.uniform(1, 5), 3)
    expected = theirs.lookup_transform_core(target, source, Time(seconds=stamp)).transform
    expected = Transform.from_fields(expected.translation, expected.rotation)
    assert matrix(ours.lookup(target, source, stamp)) == pytest.approx(matrix(expected), abs=1e-5)


def test_a_sensor_on_a_second_base_frame_that_odometry_moves_is_on_the_robot():
    buffer = TransformBuffer()
    buffer.add("base_link", "laser", 0.0, Transform(x=0.1), static=True)
    for base, height in (("base_link", 0.06), ("base_footprint", 0.0)):
        buffer.add("odom", base, 1.0, Transform(5.0, 2.0, height))
    assert buffer.mount("base_footprint", "laser", "odom", 1.0)[:3] == pytest.approx((0.1, 0, 0.06))
