import numpy as np
import pytest
import yaml
from PIL import Image

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.grid_file import load_grid, save_grid
from estimator_nodes.maps.loading import describe, load_map
from estimator_nodes.simulation import office

from support import OFFICE, OFFICE_LINES


def write_map(folder, pixels=((0, 100, 205, 254),), dtype=np.uint8, **changes):
    Image.fromarray(np.array(pixels, dtype)).save(folder / "m.png")
    settings = {
        "image": "m.png",
        "resolution": 0.05,
        "origin": [0, 0, 0],
        "negate": 0,
        "free_thresh": 0.196,
        "occupied_thresh": 0.65,
    }
    (folder / "m.yaml").write_text(yaml.safe_dump(settings | changes))
    return folder / "m.yaml"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [100, -1, -1, 0]),
        ({"negate": True}, [0, -1, 100, 100]),
        ({"mode": "Scale"}, [100, 91, 0, 0]),
        ({"mode": "raw", "negate": 1}, [0, 100, -1, -1]),
        ({"occupied_thresh": 1.0}, [100, -1, -1, 0]),
        ({"resolution": "5e-2"}, [100, -1, -1, 0]),
    ],
)
def test_greys_become_cells_by_map_servers_rules(tmp_path, changes, expected):
    assert load_grid(write_map(tmp_path, **changes)).cells.tolist() == [expected]


def test_transparency_is_unknown_and_sixteen_bits_are_scaled(tmp_path):
    assert load_grid(write_map(tmp_path, [[(0, 0, 0, 255), (0, 0, 0, 254)]])).cells.tolist() == [[100, -1]]
    assert load_grid(write_map(tmp_path, [[255, 65535]], np.uint16)).cells.tolist() == [[100, 0]]


def test_the_top_row_is_last_and_the_origin_turns_the_map(tmp_path):
    grid = load_grid(write_map(tmp_path, [[0, 254], [254, 254]], origin=[10, 20, np.pi / 2], resolution=1))
    rows, columns = np.nonzero(grid.occupied)
    assert grid.to_map(columns, rows)[0] == pytest.approx((8.5, 20.5))
    assert grid.to_cells(np.array([8.5, 20.5])) == pytest.approx((0.5, 1.5))


def test_known_traps_get_a_warning(tmp_path, caplog):
    grid = load_grid(write_map(tmp_path, image="C:\\maps\\m.png", free_thresh=0.25))
    assert grid.cells.tolist() == [[100, -1, 0, 0]]
    assert "lies beside it" in caplog.text
    assert "0.196" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_on_windows_read_the_same(tmp_path, encoding):
    path = write_map(tmp_path)
    path.write_bytes(("# Büro\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert load_grid(path).cells.tolist() == [[100, -1, -1, 0]]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"resolution": None}, "resolution is missing"),
        ({"resolution": 0}, "resolution"),
        ({"resolution": "0,05"}, "resolution"),
        ({"origin": [0, 0]}, "origin"),
        ({"origin": [0, float("nan"), 0]}, "origin"),
        ({"mode": "fancy"}, "mode"),
        ({"free_thresh": 0.9}, "free_thresh"),
        ({"image": "gone.png"}, "gone.png does not exist"),
        ({"image": "m.yaml"}, "cannot be read"),
    ],
)
def test_a_bad_key_is_named(tmp_path, changes, named):
    with pytest.raises(EstimatorError, match=rf"m\.yaml.*{named}"):
        load_grid(write_map(tmp_path, **changes))


@pytest.mark.parametrize(
    "text", ["", "a: [", "- 1", "a: " + "[" * 5000, "a: !!python/object:os.system x", "\0\0\0\0\0"]
)
def test_what_is_no_map_is_refused(tmp_path, text):
    (tmp_path / "m.yaml").write_text(text)
    with pytest.raises(EstimatorError, match=r"m\.yaml"):
        load_map(tmp_path / "m.yaml")


def test_a_huge_image_is_refused_before_it_is_read(tmp_path):
    (tmp_path / "big.pgm").write_bytes(b"P5 100000 100000 255 ")
    with pytest.raises(EstimatorError, match="100000 x 100000"):
        load_grid(write_map(tmp_path, image="big.pgm"))


def test_saving_round_trips_and_never_overwrites(tmp_path):
    grid = OccupancyGrid(np.random.default_rng(0).choice(np.array([0, 100, -1], np.int8), (7, 9)), 0.1, Pose(1, 2, 0.3))
    save_grid(grid, tmp_path / "a.yaml")
    again = load_grid(tmp_path / "a.yaml")
    assert (again.cells.tolist(), again.origin) == (grid.cells.tolist(), grid.origin)
    with pytest.raises(EstimatorError, match="exists already"):
        save_grid(grid, tmp_path / "a.yaml")


def test_the_shipped_office_is_the_simulators():
    assert np.array_equal(load_map(OFFICE).cells, office.grid().cells)
    assert load_map(OFFICE_LINES).segments == pytest.approx(office.walls().segments)


def test_real_users_maps_load(shared):
    paths = [path for path in (shared / "data/maps").glob("*/*.yaml") if path.name != "doors.yaml"]
    assert len(paths) > 10
    for path in paths:
        facts = describe(load_map(path))
        with Image.open(path.parent / yaml.safe_load(path.read_text())["image"].rpartition("/")[2]) as image:
            assert (facts["width"], facts["height"]) == image.size
        assert facts["free"] + facts["unknown"] > 1000
