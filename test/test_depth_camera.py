"""The one way in: what an image is read as, and how it is checked against the floor."""

import dataclasses
import io
import math
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.depth import LINK_FROM_OPTICAL, DepthParameters, floor_in_view
from estimator_nodes.perception.depth_camera import DepthCamera, MisreadImage
from estimator_nodes.perception.depth_image import DepthImage
from estimator_nodes.perception.laser import LaserParameters
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.settings import camera_topics
from estimator_nodes.perception.volume import Volume, VolumeParameters, upright_points
from estimator_nodes.simulation import office
from estimator_nodes.simulation.kinect import Kinect, camera_mount
from estimator_nodes.simulation.odd_camera import OddCamera
from estimator_nodes.simulation.world import Box, World

DEFAULTS, MOUNT, HERE = DepthParameters(), camera_mount(), Pose(9.0, 3.0, 0.0)


def render(mount=MOUNT, seed=0, **things):
    return Kinect(160, mount=mount).measure(World(office.walls(), **things), HERE, 1.0, np.random.default_rng(seed))


def rolled(angle):
    return MOUNT @ Transform.from_angles(0, 0, 0, 0, 0, angle)


def info_of(k=(131.25, 0, 79.5, 0, 131.25, 59.5, 0, 0, 1), p=(0,) * 12):
    roi = SimpleNamespace(width=0, height=0, x_offset=0, y_offset=0)
    return SimpleNamespace(width=160, height=120, binning_x=0, binning_y=0, roi=roi, k=k, p=p)


def packed(pixels, encoding="16UC1", numbers=(0, 0), sec=1):
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "png")
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=0), frame_id="c")
    data = struct.pack("<i2f", 0, *numbers) + png.getvalue()
    return SimpleNamespace(header=header, format=f"{encoding}; compressedDepth png", data=data)


@pytest.mark.parametrize("angles", np.random.default_rng(0).uniform(-1.5, 1.5, (5, 3)).tolist())
def test_angles_are_those_of_a_urdf(angles):
    transform = Transform.from_angles(1, 2, 3, *angles)
    assert transform.matrix()[:, :3] == pytest.approx(Rotation.from_euler("xyz", angles).as_matrix())
    assert transform.angles() == pytest.approx(angles)


def test_compressed_depth_is_read_in_both_encodings():
    pixels = render().pixels
    assert np.array_equal(DepthImage.from_messages(packed(pixels), info_of()).pixels, pixels)
    inverse = np.where(pixels, 1e7 / np.maximum(pixels, 1) - 1000, 0).round().astype(np.uint16)
    floats = DepthImage.from_messages(packed(inverse, "32FC1", (1e4, -1000)), info_of())
    assert np.nan_to_num(floats.pixels) == pytest.approx(pixels / 1000, abs=0.003)
    assert camera_topics("d/image/compressedDepth", "") == {
        "d/image/compressedDepth": "CompressedImage",
        "d/camera_info": "CameraInfo",
    }


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda data: data[:12] + b"rvl data", "republish"),
        (lambda data: data[:200], "cannot be read"),
        (lambda data: packed(np.zeros((120, 160), np.uint8)).data, "16 bits"),
        (lambda data: packed(np.zeros((60, 80), np.uint16)).data, "CameraInfo says"),
    ],
)
def test_a_bad_compressed_image_is_a_named_fault(damage, named):
    message = packed(render().pixels)
    message.data = damage(message.data)
    with pytest.raises(SensorFault, match=named):
        DepthImage.from_messages(message, info_of())


def test_intrinsics_that_cannot_be_this_images_are_refused_and_so_is_a_stamp_of_zero():
    message, identity = packed(render().pixels), np.eye(3).ravel()
    for k in (identity, (70, 0, 40, 0, 70, 30, 0, 0, 1), (260, 0, 160, 0, 260, 120, 0, 0, 1)):
        with pytest.raises(SensorFault, match=r"(?i)calibrate"):
            DepthImage.from_messages(message, info_of(k))
    only_p = info_of(identity, (131.25, 0, 79.5, 0, 0, 131.25, 59.5, 0, 0, 0, 1, 0))
    assert DepthImage.from_messages(message, only_p).intrinsics == Kinect(160).intrinsics
    with pytest.raises(SensorFault, match="clock"):
        DepthImage.from_messages(packed(render().pixels, sec=0), info_of())


@pytest.mark.parametrize("seed", range(6))
def test_the_floor_gives_height_pitch_and_roll(seed):
    height, roll, pitch = np.random.default_rng(seed).uniform(-1, 1, 3) * (0.1, 0.11, 0.11)
    true, camera = OddCamera(Transform.from_angles(0, 0, height, roll, pitch, 0)).true_mount, DepthCamera(DEFAULTS)
    for frame in range(5):
        found = camera.observe(render(true, frame), MOUNT)
    assert found.matrix()[2] == pytest.approx(true.matrix()[2], abs=0.003)
    assert camera.error == pytest.approx((roll, pitch, height), abs=0.008) and "tilted" in camera.problem


@pytest.mark.parametrize(
    "things", [{"boxes": [Box(10.6, 1, 14, 5, 0, 0.08)]}, {"holes": [Box(9.5, 1, 14, 5, -0.1, 0)]}]
)
def test_a_pallet_or_a_step_down_is_not_taken_for_the_floor(things):
    camera = DepthCamera(DEFAULTS)
    for image in [render(), *[render(**things)] * 20]:
        found = camera.observe(image, MOUNT)
    assert found == pytest.approx(MOUNT, abs=0.003) and camera.report == "agrees with the floor"


@pytest.mark.parametrize("factor", [1000, 100, 10, 5, 4])
def test_a_wrong_unit_is_named_with_the_scale_that_cures_it(factor):
    image = dataclasses.replace(render(), unit=0.001 * factor)
    with pytest.raises(MisreadImage, match=f"depth_range_scale to {1 / factor:g},") as caught:
        DepthCamera(DEFAULTS).observe(image, MOUNT)
    cured = DepthParameters(range_scale=caught.value.scale)
    assert DepthCamera(cured).observe(cured.corrected(image), MOUNT) == pytest.approx(MOUNT, abs=0.003)


@pytest.mark.parametrize(
    ("true", "claimed", "named"),
    [
        *((one, one @ LINK_FROM_OPTICAL.inverse(), "optical frame") for one in (MOUNT, rolled(math.pi), rolled(1.57))),
        (rolled(math.pi), MOUNT, "upside down"),
        (camera_mount(tilt=0.65), MOUNT, "tilted 17"),
        (MOUNT, camera_mount(0.7), "25 cm lower"),
    ],
)
def test_a_wrong_frame_or_mount_is_named_with_the_mount_that_cures_it(true, claimed, named):
    with pytest.raises(MisreadImage, match=named) as caught:
        DepthCamera(DEFAULTS).observe(render(true), claimed)
    assert caught.value.mount.matrix() == pytest.approx(true.matrix(), abs=0.01)


def test_a_wall_that_hides_the_floor_is_no_fault():
    camera = DepthCamera(DEFAULTS)
    assert camera.observe(render(boxes=[Box(9.8, 1, 10, 5, 0, 2)]), MOUNT) == pytest.approx(MOUNT)
    assert camera.report == "no floor seen yet"


def test_a_camera_upside_down_has_the_same_floor_in_view():
    camera = Kinect(160)
    views = [floor_in_view(camera.intrinsics, camera.shape, one, DEFAULTS) for one in (MOUNT, rolled(math.pi))]
    assert len(views[0]) == 4 and views[1] == pytest.approx(views[0], abs=0.04)


def test_a_cameras_cloud_with_the_other_frames_axes_is_named():
    rays, depths = render().sampled(60, 80)
    optical = (rays * depths[..., None]).reshape(-1, 3)
    forward, link = (optical @ LINK_FROM_OPTICAL.matrix()[:, :3].T).astype("f4"), MOUNT @ LINK_FROM_OPTICAL.inverse()

    def points(xyz, mount):
        return upright_points(Volume(1.0, "c", xyz, 0.0), mount, VolumeParameters(), LaserParameters())

    assert len(points(optical, MOUNT)) == pytest.approx(len(points(forward, link)), abs=2)
    for xyz, mount in ((optical, link), (forward, MOUNT)):
        with pytest.raises(SensorFault, match="optical frame"):
            points(xyz, mount)
