"""Maps and clouds as other people's tools make them."""

import math

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.evaluation.metrics import figures_of
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.legible import legible
from estimator_nodes.maps.loading import load_map
from estimator_nodes.perception.laser import LaserParameters
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.perception.volume import Volume, VolumeParameters, upright_points
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import Laser

from support.command import run
from support.drives import drive, localizer, tour

GRID = office.grid()
MOUNT = Transform(0.1, 0.0, 0.6)


@pytest.fixture(scope="module")
def steps():
    return drive(tour(3))


def map_file(folder, walls=0, free=254, rim=0, yaw="0"):
    pixels = np.where(GRID.occupied, walls, np.where(GRID.free, free, 205)).astype(np.uint8)
    if rim:
        pixels[ndimage.binary_dilation(GRID.occupied, iterations=rim) & GRID.free] = 170
    Image.fromarray(pixels[::-1]).save(folder / "map.pgm")
    (folder / "map.yaml").write_text(
        f"image: map.pgm\nresolution: {GRID.resolution}\norigin: [{GRID.origin.x}, {GRID.origin.y}, {yaw}]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return folder / "map.yaml"


FAINT = np.where(np.random.default_rng(0).random(GRID.cells.shape) < 0.15, 60, 105)


@pytest.mark.parametrize("served", [False, True], ids=["from the file", "from a map server"])
@pytest.mark.parametrize(
    "kind",
    [{"walls": FAINT, "rim": 1}, {"rim": 2}, {"free": 205}, {"yaw": "-nan"}],
    ids=["faint", "rimmed", "walls only", "nan"],
)
def test_maps_that_amcl_runs_on_are_tracked(tmp_path, steps, kind, served):
    grid = load_map(map_file(tmp_path, **kind))
    if served:  # only three values are left
        grid = OccupancyGrid(grid.cells, grid.resolution, grid.origin)
    figures = figures_of(steps, follow_drive(localizer(grid), steps)[0])
    assert figures.rmse < 0.035 and figures.false_alarms < 0.03


def test_an_ordinary_grid_is_left_alone_and_info_counts_what_the_file_says(tmp_path, caplog):
    assert legible(GRID) is GRID
    assert run("map", "info", map_file(tmp_path, free=205))["free"] == 0
    assert load_map(map_file(tmp_path, yaw="-nan")).origin.yaw == 0
    assert "nan" in caplog.text.lower()


def test_an_empty_vector_map_is_refused(tmp_path):
    (tmp_path / "empty.txt").write_text("# nothing\n")
    with pytest.raises(EstimatorError, match="segment"):
        Localizer.from_file(tmp_path / "empty.txt")


def cloud_of(scan, ceiling=2.4):
    """What a lidar with 16 rings sees, between a floor and a ceiling, of upright walls at these ranges."""
    bearings = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    slopes = np.tan(np.radians(np.arange(-30, 31, 4)))[:, None]
    flat = np.minimum(scan.ranges, np.where(slopes < 0, -MOUNT.z, ceiling - MOUNT.z) / slopes)
    xyz = np.stack([flat * np.cos(bearings), flat * np.sin(bearings), flat * slopes], axis=-1)
    return Volume(scan.stamp, "lidar", xyz.reshape(-1, 3).astype(np.float32))


def test_a_plain_cloud_gives_its_walls_and_neither_floor_nor_ceiling():
    scan = Laser(720, math.tau, sigma=0.0).measure(office.world(), office.START, 0.0, np.random.default_rng(0))
    scan.ranges[:] = 5.0
    volume = cloud_of(scan)
    volume.xyz[::7] = np.resize([np.nan, 0, np.inf], (len(volume.xyz[::7]), 1))
    points = upright_points(volume, MOUNT, VolumeParameters(), LaserParameters())
    assert len(points) > 500
    assert np.hypot(*(points.xy - MOUNT[:2]).T) == pytest.approx(5.0, abs=0.01)
    with pytest.raises(SensorFault, match="cloud_min_height"):
        upright_points(volume, Transform(z=9.0), VolumeParameters(), LaserParameters())


def test_a_plain_cloud_alone_is_tracked():
    laser = Laser(720, math.tau, mount=Transform.from_pose(Pose(MOUNT.x), MOUNT.z))
    steps = [(truth, one._replace(measurement=cloud_of(one.measurement))) for truth, one in drive(tour(3), laser=laser)]
    subject = localizer()
    figures = figures_of(steps, follow_drive(subject, steps)[0])
    assert figures.rmse < 0.025 and not figures.false_alarms and not subject.findings
