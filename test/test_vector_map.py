import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps import _distance_kernel
from estimator_nodes.maps import surfaces as surfaces_module
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.loading import load_map
from estimator_nodes.maps.vector_file import save_vector_map
from estimator_nodes.maps.vector_map import VectorMap, distance_to_segments
from estimator_nodes.maps.vectorize import vectorize
from estimator_nodes.simulation import office


def brute_force_ranges(segments, x, y, bearings):
    ranges = np.full(len(bearings), np.inf)
    for x1, y1, x2, y2 in segments:
        for i, bearing in enumerate(bearings):
            system = [[np.cos(bearing), x1 - x2], [np.sin(bearing), y1 - y2]]
            distance, fraction = np.linalg.solve(system, [x1 - x, y1 - y])
            if distance > 0 and 0 <= fraction <= 1:
                ranges[i] = min(ranges[i], distance)
    return ranges


@given(st.integers(0, 10**6), st.integers(1, 25), st.booleans())
def test_the_analytic_ray_cast_agrees_with_brute_force(seed, count, on_a_lattice):
    """On a lattice, segments share ends, overlap, and end on the cut at pi."""
    rng = np.random.default_rng(seed)
    walls = VectorMap(rng.integers(-4, 5, (count, 4)) if on_a_lattice else rng.uniform(-5, 5, (count, 4)))
    x, y = (0.37, 0.0) if on_a_lattice else rng.uniform(-3, 3, 2)
    bearings = rng.uniform(-7, 7, 40)
    through_the_eye = distance_to_segments(np.array([x, y]), walls.segments) < 1e-9
    expected = brute_force_ranges(walls.segments[~through_the_eye], x, y, bearings)
    assert walls.cast_rays(x, y, bearings, 4.0) == pytest.approx(np.where(expected <= 4, expected, np.inf))


def test_a_crossing_splits_both_segments():
    starts, seen = VectorMap(np.array([[1, -1, 3, 1], [3, -1, 1, 1]])).visible_from(0, 0, 10)
    assert starts == pytest.approx([-np.pi, -np.pi / 4, 0, np.pi / 4])
    assert seen.tolist() == [-1, 0, 1, -1]


@given(st.integers(0, 10**6), st.floats(0.1, 20))
def test_the_index_finds_exactly_the_near_segments(seed, radius):
    rng = np.random.default_rng(seed)
    walls, at = VectorMap(rng.uniform(-30, 30, (50, 4))), rng.uniform(-30, 30, 2)
    assert set(walls.near(*at, radius)) == set(np.flatnonzero(distance_to_segments(at, walls.segments) <= radius))


@pytest.mark.parametrize("name", ["a.vectormap.txt", "a.vectormap.json"])
def test_both_formats_round_trip(tmp_path, name):
    save_vector_map(office.walls(), tmp_path / name)
    assert load_map(tmp_path / name).segments == pytest.approx(office.walls().segments)


@pytest.mark.parametrize(
    "text", ["1.5, 2,3 ,  4\n\n", "x1;y1;x2;y2\r\n1,5;2;3;4\r\n", "# plan\n1.5\t2\t3\t4", '"1.5","2","3","4"']
)
def test_text_is_read_as_people_write_it(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert load_map(tmp_path / "a.txt").segments.tolist() == [[1.5, 2, 3, 4]]


@pytest.mark.parametrize(
    ("name", "text", "named"),
    [
        ("a.txt", "0,0,1,1\n0,0,1\n", "line 2"),
        ("a.txt", "0,0,nan,1", "line 1"),
        ("a.txt", "#DIV/0!,0,1,1", "line 1"),
        ("a.txt", "0,0,9e7,1", "metres"),
        ("a.json", '[{"p0": {"x": 0, "y": 0}}]', "segment 1"),
        ("a.json", '{"nodes": []}', "graph"),
        ("a.json", "[" * 100_000, "JSON"),
        ("a.pgm", "", "not its image"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_vector_map_is_refused(tmp_path, name, text, named):
    (tmp_path / name).write_text(text)
    with pytest.raises(EstimatorError, match=named):
        load_map(tmp_path / name)


def test_real_floor_plans_load_alike_from_both_formats(shared):
    folder = shared / "data/vector_maps"
    for name in ("GHC7", "LGRC3", "EmptyMap"):
        text, json = (load_map(folder / name / f"{name}.vectormap.{kind}") for kind in ("txt", "json"))
        assert text.segments == pytest.approx(json.segments, abs=1e-3)
    assert len(load_map(folder / "cgr_legacy/NSH4_vector.txt").segments) > 8000


@pytest.mark.parametrize("yaw", [0.0, 0.4])
def test_vectorizing_recovers_the_walls(yaw):
    true = VectorMap(Pose(3, -2, yaw).apply(office.walls().segments.reshape(-1, 2)))
    grid = true.rasterize()
    found = vectorize(grid)
    assert len(found.segments) < 1.5 * len(true.segments)
    assert distance_to_segments(found.segments.reshape(-1, 1, 2), true.segments).min(axis=1).max() < 0.11
    cells = grid.to_map(*np.nonzero(grid.occupied)[::-1])
    assert np.mean(distance_to_segments(cells[:, None], found.segments).min(axis=1) < 0.06) > 0.97


@pytest.mark.parametrize(("scale", "offset"), [(3.2, 1.1), (0.4, -0.3), (1.0, 0.0)])
def test_resampling_agrees_with_scipy(scale, offset):
    source, ours = np.random.default_rng(0).integers(0, 201, (17, 23), np.uint8), np.full((40, 50), 255, np.uint8)
    _distance_kernel.resample(source, scale, offset, 2 * offset, ours)
    theirs = ndimage.affine_transform(source, scale * np.eye(2), (offset, 2 * offset), ours.shape, float, 1, cval=255)
    assert np.abs(ours - theirs).max() < 0.501


@pytest.mark.parametrize("density", [0.0005, 0.02, 0.5])
def test_the_distance_field_agrees_with_scipy(density):
    grid = OccupancyGrid((np.random.default_rng(1).random((150, 200)) < density).astype(np.int8) * 100, 0.1)
    field = surfaces_module.Surfaces(grid)
    metres = ndimage.distance_transform_edt(~(grid.occupied & surfaces_module.grow(grid.free))) * 0.1
    assert np.array_equal(field.centimetres, np.rint(100 * np.minimum(metres, 2)))
    rows, columns = np.nonzero(field.nearest >= 0)
    walls = np.argwhere(metres == 0)[field.nearest[rows, columns]]
    assert np.allclose(np.hypot(walls[:, 0] - rows, walls[:, 1] - columns) * 0.1, metres[rows, columns])
    assert np.all(metres[field.nearest < 0] > 2)
