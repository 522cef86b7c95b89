import dataclasses
import json
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from estimator_nodes.evaluation.metrics import rms
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.perception.depth import DepthParameters, wall_points
from estimator_nodes.perception.depth_image import DepthImage, Intrinsics
from estimator_nodes.perception.observation import observe
from estimator_nodes.perception.planes import PlaneParameters, filter_planes
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.simulation import office
from estimator_nodes.simulation.kinect import Kinect, camera_mount
from estimator_nodes.simulation.world import Person, Table, World

from support.command import run, run_refused

KINECT, DEFAULTS = Kinect(), DepthParameters()
IN_LAB = Pose(11.0, 3.0, 0.3)


def render(pose=IN_LAB, world=None, kinect=KINECT):
    return kinect.measure(world or World(office.walls()), pose, 0.0, np.random.default_rng(0))


def planes_of(image, seed=0, **changes):
    return filter_planes(image, PlaneParameters(**changes), np.random.default_rng(seed))


@pytest.fixture(scope="module")
def lab():
    return render()


@pytest.mark.parametrize("seed", range(8))
def test_a_tilted_plane_gives_its_exact_normal(seed):
    normal = np.append(np.random.default_rng(seed).uniform(-0.5, 0.5, 2), -1)
    normal /= np.linalg.norm(normal)
    rows, columns = np.indices((240, 320))
    depth = -1.5 / (normal[0] * (columns - 150) / 260 + normal[1] * (rows - 130) / 300 + normal[2])
    planes = planes_of(DepthImage(0, "c", depth.astype(np.float32), 1.0, Intrinsics(260, 300, 150, 130)))
    assert len(planes.points) == 2000
    assert np.abs(planes.normals - normal).max() < 1e-4
    assert planes.points @ normal == pytest.approx(-1.5, abs=1e-5)


def test_a_patchs_normal_is_the_least_squares_one(lab):
    planes = planes_of(lab)
    patch = planes.points[np.all(planes.normals == planes.normals[0], axis=1)]
    assert abs(np.linalg.svd(patch - patch.mean(axis=0))[2][2] @ planes.normals[0]) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("fill", [0.0, np.nan, np.inf, -1.0, "noise"])
def test_an_image_with_no_plane_gives_none(fill):
    pixels = np.random.default_rng(0).uniform(0.5, 4, (480, 640)) if fill == "noise" else np.full((480, 640), fill)
    planes = planes_of(DepthImage(0, "c", pixels.astype(np.float32), 1.0, KINECT.intrinsics))
    assert (len(planes.points), len(planes.outliers)) == (0, 2000 if fill == "noise" else 0)


def test_rendered_normals_are_within_three_degrees_and_few_points_lie_on_people():
    rng, angles, on_people = np.random.default_rng(0), [], []
    for x, y in office.TOUR[:8]:
        pose = Pose(x, y, rng.uniform(-3, 3))
        places = pose.apply(rng.uniform((0.8, -0.7), (2.5, 0.7), (2, 2)))
        image = render(pose, World(office.walls(), people=[Person(tuple(place), tuple(place)) for place in places]))
        placed = (Transform.from_pose(pose) @ KINECT.mount).matrix()
        for seed in range(5):
            planes = planes_of(image, seed)
            points = planes.points @ placed[:, :3].T + placed[:, 3]
            hit = (np.linalg.norm(points[:, None, :2] - places, axis=2).min(axis=1) < 0.22) & (points[:, 2] > 0.03)
            on_people += hit.tolist()
            angles += np.arccos(
                np.abs(planes.normals[~hit] @ placed[:, :3].T).max(axis=1)
            ).tolist()  # the office is square
    assert np.degrees(rms(angles)) < 3
    assert np.mean(on_people) < 0.02


def test_walls_are_kept_and_floor_ceiling_and_table_tops_are_not():
    for mount in (KINECT.mount, camera_mount(tilt=-0.5)):
        image = render(world=World(office.walls(), tables=[Table(11.7, 2.6, 13.2, 3.8)]), kinect=Kinect(mount=mount))
        walls = wall_points(image, mount, DEFAULTS)
        assert len(walls) > 60
        assert (
            np.percentile(
                distance_to_segments(IN_LAB.apply(walls.xy)[:, None], office.walls().segments).min(axis=1), 95
            )
            < 0.03
        )
        fitted = walls.normals.any(axis=1)
        assert fitted.mean() > 0.9 and np.all(np.sum(walls.normals * (walls.xy - walls.origin), axis=1)[fitted] < 0)


def test_a_table_top_and_a_thin_leg_are_obstacles_and_the_floor_is_not(lab):
    assert (
        distance_to_segments(
            IN_LAB.apply(observe(lab, KINECT.mount, DEFAULTS).columns[:, :2])[:, None], office.walls().segments
        )
        .min(axis=1)
        .max()
        < 0.12
    )
    pose, world = Pose(16.0, 9.0, 0.0), World(office.walls(), tables=[Table(18.5, 8.5, 19.5, 9.5)])
    image = render(pose, world)
    tops = pose.apply(observe(image, KINECT.mount, DEFAULTS).columns[:, :2])
    assert tops[np.abs(tops[:, 1] - 9) < 0.4, 0].min() == pytest.approx(18.5, abs=0.06)
    assert np.linalg.norm(tops - (19.0, 9.0), axis=1).min() < 0.2
    below = pose.apply(observe(image, KINECT.mount, dataclasses.replace(DEFAULTS, robot_height=0.6)).columns[:, :2])
    for leg in ((18.55, 8.55), (18.55, 9.45)):
        assert np.linalg.norm(below - leg, axis=1).min() < 0.06
    assert below[np.abs(below[:, 1] - 9) < 0.2, 0].min() > 19.8


def test_sunlight_is_a_blind_patch_and_an_obstacle_but_speckle_and_distance_are_not(lab):
    def with_zeros(where):
        return observe(
            dataclasses.replace(lab, pixels=np.where(where, 0, lab.pixels).astype(np.uint16)), KINECT.mount, DEFAULTS
        )

    rows, columns = np.indices(lab.pixels.shape)
    sunlit = with_zeros((rows >= 280) & (np.abs(columns - 319.5) < 120))
    assert sunlit.blind == pytest.approx(200 * 240 / 640 / 480)
    assert np.hypot(*sunlit.blind_points.T).min() < 0.4
    assert with_zeros(rows >= 0).blind == 1
    assert with_zeros(rows < 150).blind == with_zeros(np.random.default_rng(0).random(rows.shape) < 0.3).blind == 0


def as_messages(pixels, encoding, order="<", padding=0, **changes):
    rows = pixels.astype(order + pixels.dtype.str[1:]).view(np.uint8)
    header = SimpleNamespace(stamp=SimpleNamespace(sec=1, nanosec=0), frame_id="/c")
    image = {"header": header, "height": 480, "width": 640, "encoding": encoding, "is_bigendian": order == ">"}
    image |= {
        "step": rows.shape[1] + padding,
        "data": np.pad(rows, ((0, 0), (0, padding)), constant_values=7).tobytes(),
    }
    roi = SimpleNamespace(width=0, height=0, x_offset=0, y_offset=0)
    info = SimpleNamespace(
        width=640, height=480, binning_x=0, binning_y=0, roi=roi, k=[525, 0, 319.5, 0, 525, 239.5, 0, 0, 1]
    )
    return SimpleNamespace(**image | changes), info


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("padding", [0, 3, 16])
@pytest.mark.parametrize("encoding", ["16UC1", "32FC1"])
def test_every_encoding_gives_the_same_planes(lab, encoding, order, padding):
    pixels = lab.pixels if encoding == "16UC1" else np.where(lab.pixels, lab.pixels / 1000, np.nan).astype(np.float32)
    image = DepthImage.from_messages(*as_messages(pixels, encoding, order, padding))
    assert np.allclose(planes_of(image).points, planes_of(lab).points, atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"encoding": "rgb8"}, "rgb8"),
        ({"width": 320}, "320 x 480"),
        ({"data": b"12"}, "cut short"),
        ({"step": 640}, "cut short"),
    ],
)
def test_a_bad_image_is_a_named_fault(lab, changes, named):
    with pytest.raises(SensorFault, match=named):
        DepthImage.from_messages(*as_messages(lab.pixels, **{"encoding": "16UC1", **changes}))


def test_the_planes_command_writes_its_files_and_refuses_a_photograph(tmp_path, lab):
    Image.fromarray(lab.pixels).save(tmp_path / "depth.png")
    Image.new("RGB", (64, 48)).save(tmp_path / "photo.png")
    words = ["--intrinsics", 525, 525, 319.5, 239.5, "--depth-scale", 1000, "--out", tmp_path / "out"]
    assert "16-bit" in run_refused("planes", tmp_path / "photo.png", *words)
    assert "fx" in run_refused("planes", tmp_path / "depth.png", *words, "--intrinsics", 0, 1, 1, 1)
    assert run("planes", tmp_path / "depth.png", *words) == json.loads((tmp_path / "out/summary.json").read_text())
    expected = planes_of(lab)
    assert np.allclose(
        np.loadtxt(tmp_path / "out/planes.csv", delimiter=",", skiprows=1), np.hstack(expected[:2]), atol=1e-5
    )
    assert (tmp_path / "out/planes.png").stat().st_size > 10_000


def test_the_real_rooms_floor_and_walls_are_square_to_each_other(shared, tmp_path):
    run(
        "planes",
        shared / "data/depth/slambook_room/3.pgm",
        "--intrinsics",
        518,
        519,
        325.5,
        253.5,
        "--depth-scale",
        1000,
        "--out",
        tmp_path,
    )
    normals = np.loadtxt(tmp_path / "planes.csv", delimiter=",", skiprows=1)[:, 3:]
    up = np.median(normals[normals[:, 1] < -0.8], axis=0)
    assert np.mean(normals @ up > 0.98) > 0.15
    assert np.mean(np.abs(normals @ up) < 0.15) > 0.15
