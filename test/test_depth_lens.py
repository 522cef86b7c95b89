"""Depth cameras whose lens distorts, such as the Azure Kinect."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import fsolve

from estimator_nodes.perception.depth import DepthParameters, floor_in_view
from estimator_nodes.perception.depth_image import DepthImage, Intrinsics, info_for
from estimator_nodes.perception.depth_lens import Lens
from estimator_nodes.perception.observation import observe
from estimator_nodes.perception.planes import filter_planes
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.simulation.kinect import camera_mount

MODELS = {
    "plumb_bob": [-0.25, 0.08, 0.002, -0.001, -0.005],
    "rational_polynomial": [3.4, 2.1, 0.00005, -0.00008, 0.11, 3.73, 3.24, 0.58],  # like an Azure Kinect's
    "equidistant": [-0.02, 0.01, -0.003, 0.0005],
}
SHAPE, FOCAL, MOUNT, DEFAULTS = (288, 320), 252.0, camera_mount(tilt=0.4), DepthParameters()


def distort(model, x, y):
    """As OpenCV's manual has it."""
    r2 = x * x + y * y
    if model == "equidistant":
        angle = np.arctan(np.sqrt(r2))
        scale = angle * (1 + sum(k * angle ** (2 * n + 2) for n, k in enumerate(MODELS[model]))) / np.sqrt(r2)
        return np.array([x * scale, y * scale])
    k1, k2, p1, p2, k3, k4, k5, k6 = [*MODELS[model], 0, 0, 0][:8]
    scale = (1 + k1 * r2 + k2 * r2**2 + k3 * r2**3) / (1 + k4 * r2 + k5 * r2**2 + k6 * r2**3)
    return np.array(
        [x * scale + 2 * p1 * x * y + p2 * (r2 + 2 * x * x), y * scale + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y]
    )


def info_of(model, **changes):
    fields = {
        "height": SHAPE[0],
        "width": SHAPE[1],
        "binning_x": 0,
        "binning_y": 0,
        "roi": SimpleNamespace(width=0, height=0, x_offset=0, y_offset=0),
        "distortion_model": model,
        "D": MODELS.get(model, [0.1]),
        "K": [FOCAL, 0, 159.5, 0, FOCAL, 143.5, 0, 0, 1],
        "P": [200, 0, 150, 0, 0, 200, 140, 0, 0, 0, 1, 0],
    }
    return SimpleNamespace(**fields | changes)


def image_of(depth, info):
    header = SimpleNamespace(stamp=SimpleNamespace(sec=1, nanosec=0), frame_id="c")
    layout = {"height": SHAPE[0], "width": SHAPE[1], "encoding": "32FC1", "is_bigendian": False, "step": 4 * SHAPE[1]}
    return DepthImage.from_messages(SimpleNamespace(header=header, data=depth.astype("<f4").tobytes(), **layout), info)


@pytest.mark.parametrize("model", MODELS)
def test_undistorting_inverts_the_model(model):
    lens = Lens.from_model(model, MODELS[model])
    for seen in np.random.default_rng(0).uniform(-0.55, 0.55, (20, 2)):
        expected = fsolve(lambda point, seen=seen: distort(model, *point) - seen, seen)
        assert np.ravel(lens.undistort(*seen[:, None])) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("model", MODELS)
def test_a_bare_floor_is_flat_and_no_obstacle(model):
    camera = image_of(np.ones(SHAPE), info_of(model)).intrinsics
    rays = camera.rays(*np.indices(SHAPE, dtype=float)[::-1]) @ MOUNT.matrix()[:, :3].T
    depth = np.where(rays[..., 2] < -0.01, MOUNT.z / -rays[..., 2], 0)
    image = image_of(depth, info_of(model))
    assert not len(observe(image, MOUNT, DEFAULTS).columns)
    planes = filter_planes(image, DEFAULTS.fspf, np.random.default_rng(0))
    assert len(planes.points) == 2000 and np.abs(planes.points @ MOUNT.matrix()[2, :3] + MOUNT.z).max() < 1e-4
    as_pinhole = dataclasses.replace(image, intrinsics=dataclasses.replace(camera, lens=Lens()))
    assert len(observe(as_pinhole, MOUNT, DEFAULTS).columns) > 20

    corners = floor_in_view(camera, SHAPE, MOUNT, DEFAULTS)
    outline = np.linspace(corners, np.roll(corners, 1, axis=0), 9).reshape(-1, 2)
    optical = np.c_[outline, np.zeros(len(outline)), np.ones(len(outline))] @ MOUNT.inverse().matrix().T
    seen = FOCAL * distort(model, *(optical[:, :2] / optical[:, 2:]).T + 1e-9).T
    assert np.all(np.abs(seen[:, 1]) < SHAPE[0] / 2)
    assert corners.shape == (4, 2)


def test_pixels_beyond_where_the_model_folds_back_are_not_used():
    image = image_of(np.full(SHAPE, 2.0), info_of("plumb_bob", D=[-0.5, 0, 0, 0, 0]))
    assert 0.1 < np.isnan(image.ray_table).mean() < 0.5
    planes = filter_planes(image, DEFAULTS.fspf, np.random.default_rng(0))
    assert len(planes.points) and np.isfinite(np.vstack([planes.points, planes.outliers])).all()
    assert np.isfinite(observe(image, MOUNT, DEFAULTS).columns).all()


@pytest.mark.parametrize("topic", ["/camera/depth/image_rect_raw", "/kinect2/sd/image_depth_rect", "depth/image_rect"])
def test_a_rectified_topic_takes_the_projection_and_no_distortion(topic):
    info = info_of("plumb_bob")
    assert image_of(np.ones(SHAPE), info_for(topic, info)).intrinsics == Intrinsics(200, 200, 150, 140)
    assert info_for("/direct/depth/image_raw", info) is info and info.D


@pytest.mark.parametrize("info", [info_of("kannala"), info_of("plumb_bob", D=[np.nan] * 5), info_of("", D=[0.1] * 5)])
def test_a_model_that_is_not_known_is_a_named_fault(info):
    with pytest.raises(SensorFault, match=r"distortion model.*rectified"):
        image_of(np.ones(SHAPE), info)
