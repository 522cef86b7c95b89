"""The mapper's parts against independent answers, and both commands on drives with exact truth."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial import cKDTree

from estimator_nodes.evaluation.mapping import map_drive, update_by_drive
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.localization.models._kalman_kernel import propagate
from estimator_nodes.mapping.pose_graph import WORLD, Edge, PoseGraph
from estimator_nodes.mapping.proposals import propose
from estimator_nodes.maps.dynamic_file import load_dynamic_grid, save_dynamic_grid
from estimator_nodes.maps.dynamic_grid import DynamicGrid
from estimator_nodes.maps.grid import OCCUPIED, OccupancyGrid
from estimator_nodes.maps.grid_file import load_grid, save_grid
from estimator_nodes.maps.vector_map import VectorMap, distance_to_segments
from estimator_nodes.registration.matcher import SCAN_SHARES, Features, match
from estimator_nodes.registration.surfels import SurfelTarget, fuse, has_normal, moved
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, joined, record
from estimator_nodes.simulation.odd_robot import OddRobot
from estimator_nodes.simulation.places import make_place
from estimator_nodes.simulation.places.blocks import nested_loops
from estimator_nodes.simulation.places.glazing import ThroughGlass
from estimator_nodes.simulation.places.mapping import survey_map
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, World
from estimator_nodes.tools.trajectory import Trajectory

from support import OFFICE
from support.bags import write_drive
from support.command import run, run_refused
from support.drives import drive, points_at, tour

ROUND = Laser(360, np.radians(359), 12.0)
FIXED = Edge(WORLD, 0, Pose(), 1e6 * np.eye(3))


def ring(rng, count=12):
    truth = [Pose(5 * np.sin(a), 5 - 5 * np.cos(a), wrap(a)) for a in np.arange(count) * 2 * np.pi / count]
    edges, poses = [FIXED], [Pose()]
    for k in range(count):
        root, step = rng.normal(0, 3, (3, 3)) + 15 * np.eye(3), truth[k].step_to(truth[(k + 1) % count])
        edges.append(Edge(k, (k + 1) % count, step @ Pose(*rng.normal(0, 0.05, 3)), root @ root.T))
        poses.append(poses[-1] @ edges[-1].step)
    return PoseGraph(poses[:-1], edges)


def walls_of(grid):
    return grid.to_map(*np.nonzero(grid.occupied)[::-1])


def near_a_wall(grid, points):
    return cKDTree(walls_of(grid)).query(points)[0] < 0.1


@given(st.integers(0, 10**6))
def test_the_graph_finds_the_optimum_of_a_dense_solver_with_numerical_derivatives(seed):
    graph = ring(np.random.default_rng(seed), 6)

    def residuals(flat):
        poses = [*(Pose(*row) for row in flat.reshape(-1, 3)), Pose()]
        errors = [np.subtract(poses[e.first].step_to(poses[e.second]), e.step) for e in graph.edges]
        roots = [np.linalg.cholesky(edge.information).T for edge in graph.edges]
        return np.concatenate([root @ (x, y, wrap(yaw)) for root, (x, y, yaw) in zip(roots, errors, strict=True)])

    expected = least_squares(residuals, np.ravel(graph.poses)).x.reshape(-1, 3)
    graph.solve()
    assert np.array(graph.poses)[:, :2] == pytest.approx(expected[:, :2], abs=2e-3)


def test_a_false_closure_bends_the_graph_only_if_it_is_not_robust():
    errors = {}
    for robust in (True, False):
        (sound := ring(np.random.default_rng(0))).solve()
        graph = PoseGraph(sound.poses, [*sound.edges, Edge(0, 6, Pose(), 400 * np.eye(3), robust)])
        graph.solve()
        errors[robust] = sound.poses[6].step_to(graph.poses[6]).distance
    assert errors[True] < 0.1 and errors[False] > 2


def test_the_covariance_along_a_chain_is_that_of_compounding_its_steps():
    graph = ring(np.random.default_rng(1))
    graph.edges.pop()
    pose, covariance = Pose(), np.zeros((3, 3))
    for edge in graph.edges[3:9]:
        pose, covariance = propagate(pose, covariance, edge.step, np.linalg.inv(edge.information))
    assert graph.step_covariances([0, 2], 8)[1] == pytest.approx(covariance, rel=1e-3, abs=1e-6)


def test_fused_surfels_lie_nearer_the_walls_than_readings_do_and_the_matcher_finds_a_scan_on_them():
    noisy, poses = Laser(sigma=0.02), [Pose(9 + 0.1 * k, 6, 0.1 * k) for k in range(20)]
    rows = np.concatenate([moved(points_at(pose, laser=noisy, seed=k).rows, pose) for k, pose in enumerate(poses)])
    fused = fuse(rows)
    raw, mean = (
        np.median(
            distance_to_segments(
                one[has_normal(one) & (np.abs(one[:, 0] - 11.5) < 1.5), None, :2], office.walls().segments
            ).min(axis=1)
        )
        for one in (rows, fused)
    )
    assert mean < raw and len(fused) < len(rows) / 4
    scan, start = Features(points_at(poses[5], seed=99)), poses[5] @ Pose(0.1, -0.1, 0.03)
    found = match(SurfelTarget(fused), scan, start, np.diag([0.1, 0.1, 0.03]) ** 2, SCAN_SHARES)
    assert found.pose == pytest.approx(poses[5], abs=0.01)


@given(st.floats(-4, 4), st.floats(-4, 4), st.floats(-3, 3))
def test_the_true_pose_is_among_the_proposals(x, y, yaw):
    lines = fuse(points_at(Pose(11, 6, 0), laser=ROUND).rows)
    lines, truth = lines[has_normal(lines)], Pose(x, y, yaw)
    guesses = propose(lines, moved(lines, truth.inverse()), Pose(0, 0, yaw + 0.3), np.diag([2, 2, 0.2]) ** 2)
    assert any((off := truth.step_to(one)).distance < 0.4 and abs(off.yaw) < 0.04 for one in guesses)


@pytest.mark.parametrize("seed", range(2))
def test_nested_loops_close(seed):
    mapped = map_drive(nested_loops(seed, 160, 6.0))
    scans = mapped.mapper.scans
    assert max(scans[second].travel - scans[first].travel for first, second in mapped.mapper.loops) > 140
    assert mapped.rmse < 0.1 and not mapped.false_loops


@pytest.mark.parametrize("kind", ["rooms", "racks"])
def test_look_alikes_close_no_false_loop(kind):
    maps = [map_drive(make_place(kind, seed, 70, rate=5, beams=181).steps) for seed in range(2)]
    assert not any(one.false_loops for one in maps) and max(one.rmse for one in maps) < 0.2


def test_a_robot_that_is_carried_off_is_tied_in_again():
    mapped = map_drive(
        joined(drive(tour(8), laser=ROUND), drive(follow(Pose(9, 6, 3), [(3.5, 6), (3.5, 2.5)]), laser=ROUND))
    )
    assert mapped.rmse < 0.05


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder, start = tmp_path_factory.mktemp("built"), office.START._replace(yaw=0.4)
    steps = drive(tour(12, start))
    return folder, steps, run("map", "build", write_drive(folder / "<b>bag", steps), "--out", folder / "out")


def test_a_built_map_has_the_walls_along_its_axes_and_no_people(built):
    folder, steps, summary = built
    grid, path = load_grid(folder / "out/map.yaml"), Trajectory.load(folder / "out/trajectory.tum")
    world_from_map = steps[0][0] @ Pose(*path.poses[0]).inverse()
    assert abs(wrap(4 * world_from_map.yaw)) < 0.02 and not summary["doubts"] and not summary["findings"]
    truth = np.array([pose[:2] for pose, _ in steps])
    assert np.abs(world_from_map.apply(path.poses[:, :2]) - truth).max() < 0.05
    world = office.world()
    legs = [(leg.x, leg.y, leg.x, leg.y + 1e-3) for table in world.tables for leg in table.legs()]
    things = np.vstack([world.walls.segments, *(box.outline() for box in world.boxes), legs])
    assert distance_to_segments(world_from_map.apply(walls_of(grid))[:, None], things).min(axis=1).max() < 0.15
    corridor = [(x, 7.0) for x in np.arange(2.4, 6.4, 0.1)]
    assert near_a_wall(grid, world_from_map.inverse().apply(np.array(corridor))).all()
    replayed = ("replay", folder / "<b>bag", "--map", folder / "out/map.yaml", "--out", folder / "again", "--no-report")
    assert (
        run(*replayed, "--truth", folder / "out/trajectory.tum", "--initial-pose", 0, 0, path.poses[0, 2])["rmse_m"]
        < 0.03
    )


@pytest.mark.parametrize("width", [390, 1440])
def test_the_report_draws_the_map_and_keeps_names_as_text(built, opened, width):
    page = opened(built[0] / "out/report.html", width)
    assert "<b>bag" in page.inner_text("h1") and "loop closures" in page.inner_text("#legend")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    dark = "view.pen.getImageData(0, 0, view.width, view.height).data.filter((v, k) => k % 4 == 2 && v < 130).length"
    page.wait_for_function(f"() => {dark} > 500")


def test_a_laser_that_tf_has_backwards_is_corrected_and_named(tmp_path):
    steps = OddRobot(Pose(0.15, 0, np.pi)).drive(8)
    summary = run("map", "build", write_drive(tmp_path / "bag", steps), "--out", tmp_path / "out")
    path = Trajectory.load(tmp_path / "out/trajectory.tum").poses
    ours, true = Pose(*path[0]).step_to(Pose(*path[-1])), steps[0][0].step_to(steps[-1][0])
    assert ours.step_to(true).distance < 0.1 and summary["findings"]


ROOM = [*Box(0, 0, 12, 6).outline(), *Box(0, 5, 1, 6).outline(), *Box(11.3, 0, 12, 1.5).outline()]
WAY = [(2, 3), (10, 3), (10, 2.5), (2, 2.5)]
PARTITION, NEW_WALL = (6.0, 4.0, 6.2, 6.0), (8.0, 0.0, 8.0, 1.8)


def surveyed(*more):
    return survey_map(np.array([*ROOM, *more]), np.array([(1, 3), (11, 3)], float), np.random.default_rng(0))


def through(walls, way=WAY, laser=ROUND, seed=0):
    return record(follow(Pose(1.5, 3, 0), way), World(VectorMap(np.array(walls))), [laser], seed=seed)


def along(segment):
    return np.linspace(segment[:2], segment[2:], 12)[3:-3]


def test_an_update_takes_out_what_has_gone_adds_what_is_new_and_keeps_what_was_not_seen():
    old = surveyed(*Box(*PARTITION).outline())
    old.cells[2:5, 2:5] = OCCUPIED  # outside the room
    wing = [(12, 2, 17, 2), (17, 2, 17, 4.5), (17, 4.5, 12, 4.5), (12, 0, 12, 2), (12, 4.5, 12, 6)]
    walls = [one for one in ROOM if one != (12, 0, 12, 6)] + [NEW_WALL, *wing]
    new, changes = update_by_drive(old, through(walls, [(2, 3), (15, 3), (10, 2.5), (2, 2.5)]))
    assert not near_a_wall(new, along((6.1, 4, 6.1, 6))).any() and not near_a_wall(new, along((12, 2, 12, 4.5))).any()
    assert all(near_a_wall(new, along(wall)).all() for wall in (NEW_WALL, *wing[:3]))
    assert near_a_wall(new, old.to_map(np.array([3]), np.array([3]))).all()
    assert new.free[tuple(new.to_cells(np.array([14.0, 3.8])).astype(int)[::-1])]
    assert {one.kind for one in changes} == {"gone", "new", "floor"}


def test_a_painted_line_and_glass_stay_until_they_are_named():
    pane = (3.0, 4.5, 5.5, 4.5)
    old = surveyed(pane)
    (left, row), (right, _) = old.to_cells(np.array([(7.0, 1.5), (9.5, 1.5)])).astype(int)
    old.cells[row : row + 2, left:right] = OCCUPIED
    steps = through(ROOM, laser=ThroughGlass(ROUND, World(VectorMap(np.array([pane])))))
    new, changes = update_by_drive(old, steps)
    assert sorted((one.number, one.reason) for one in changes if one.kind == "kept") == [(1, "painted"), (2, "glass")]
    assert near_a_wall(new, along(pane)).all() and near_a_wall(new, along((7, 1.5, 9.5, 1.5))).all()
    new, _ = update_by_drive(old, steps, [1])
    assert near_a_wall(new, along(pane)).all() and not near_a_wall(new, along((7, 1.5, 9.5, 1.5))).any()


def test_updates_of_an_unchanged_building_move_no_wall():
    first = grid = surveyed()
    for seed in range(5):
        grid, changes = update_by_drive(grid, through(ROOM, seed=seed))
        assert not [one for one in changes if one.kind in ("gone", "kept")]
    assert cKDTree(walls_of(grid)).query(walls_of(first))[0].max() < 0.075
    assert distance_to_segments(walls_of(grid)[:, None], np.array(ROOM)).min(axis=1).max() < 0.15


def test_the_command_keeps_a_turned_frame_carries_dynamics_over_and_leaves_out_what_one_drive_alone_saw(
    tmp_path, opened
):
    upright, frame = surveyed(), Pose(3, -2, 0.7)
    old = OccupancyGrid(upright.cells, upright.resolution, frame @ upright.origin)
    save_grid(old, tmp_path / "map.yaml")
    learned = DynamicGrid.unlearned(old)
    learned.appear[60:64, 60:64] = learned.vanish[60:64, 60:64] = 0.01
    save_dynamic_grid(learned, tmp_path / "dynamic.yaml")
    trolley = Box(4, 1.2, 4.4, 1.6).outline()
    bags = [write_drive(tmp_path / f"bag{k}", through([*ROOM, NEW_WALL, *trolley * k])) for k in range(2)]
    words = ("map", "update", *bags, "--map", tmp_path / "map.yaml", "--initial-pose", *(frame @ Pose(1.5, 3, 0)))
    assert "inputs" in run_refused(*words, "--out", tmp_path, "--force")
    summary = run(*words, "--dynamic-map", tmp_path / "dynamic.yaml", "--out", tmp_path / "new")
    new = load_grid(tmp_path / "new/map.yaml")
    assert near_a_wall(new, frame.apply(along(NEW_WALL))).all()
    assert not near_a_wall(new, frame.apply(np.array(trolley)[:, :2])).any()
    column, row = new.to_cells(old.to_map(np.array(61), np.array(61))).astype(int)
    assert load_dynamic_grid(tmp_path / "new/dynamic.yaml", new).appear[row, column] == pytest.approx(0.01, rel=0.02)
    assert summary == json.loads((tmp_path / "new/summary.json").read_text())
    page = opened(tmp_path / "new/report.html")
    page.locator("#marks tr", has_text="is new").first.locator("button").click()
    assert page.evaluate("view.centre") == pytest.approx(frame.apply(np.array([8, 0.9])), abs=0.3)


def test_a_drive_through_another_building_is_refused(tmp_path):
    bag = write_drive(tmp_path / "bag", nested_loops(0, 100)[:60])
    assert "never found on the map" in run_refused("map", "update", bag, "--map", OFFICE, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
