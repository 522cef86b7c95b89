"""What the report keeps of a run: its worst moments, how readings are explained, and what has changed."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator_nodes.evaluation.scan_error import MAX_DISTANCE, ScanError, wall_distances
from estimator_nodes.evaluation.scenes import WIDE_LASER, walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.door.angles import DoorEstimate
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.maps.vector_map import VectorMap, distance_to_segments
from estimator_nodes.perception.points import Points
from estimator_nodes.simulation import office
from estimator_nodes.simulation.world import Box, Person, World
from estimator_nodes.tools.report.map_changes import MapChanges
from estimator_nodes.tools.report.readings import NEW, THROUGH, WALL, ReadingLabels
from estimator_nodes.tools.report.reel import Reel
from estimator_nodes.tools.run_log import EvenSample, RunLog

from support import OFFICE_DOORS
from support.drives import points_at


def result_at(stamp, state=State.TRACKING, pose=office.START):
    return Localization(stamp, pose, Pose(), 1e-4 * np.eye(3), state, True)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=300), st.integers(2, 20))
def test_thinning_keeps_the_peak_of_every_stretch(ranks, size):
    sample = EvenSample(size)
    for rank in ranks:
        sample.offer(lambda rank=rank: rank, rank)
    stride = next(2**k for k in range(20) if math.ceil(len(ranks) / 2**k) <= size)
    assert sample.items == [max(ranks[k : k + stride]) for k in range(0, len(ranks), stride)]


def test_an_unsure_spell_lasts_until_the_next_sure_scan():
    log = RunLog()
    for stamp, state in enumerate([State.TRACKING, State.LOST, State.TRACKING, State.TRACKING]):
        log.add(result_at(stamp, state), None)
    assert [(one.began, one.ended) for one in log.unsure.kept] == [(1, 2)]


def test_a_long_run_is_under_16_mb_and_keeps_one_scan_of_doubt_and_one_of_error(surfaces):
    page = pytest.importorskip("estimator_nodes.tools.report.page", exc_type=ImportError)
    log, reel, points = RunLog(), Reel(surfaces, surfaces.grid), points_at(office.START)
    for k in range(31_999):  # no run fills the samples more
        result = result_at(k / 40, State.LOST if k == 7_777 else State.TRACKING, Pose(2 + 0.1 * math.sin(k), 2.5, 0))
        measures = log.add(result, result.map_from_base @ Pose(0.5 if k == 12_345 else 0.01))
        reel.add(result, lambda: points, measures, lambda: [(office.START, 0.001)] * 8)
    text = page.render_report("long", surfaces.grid, log, reel, {})
    content = json.loads(text.partition('type="application/json">')[2].partition("</script>")[0])
    assert [one["t"] for one in content["moments"] if one["state"] == "lost"] == [7_777 / 40]
    assert [one["t"] for one in content["moments"] if one["measures"]["error"] == 50] == [12_345 / 40]
    assert max(content["series"]["error"][1]) == 50 and content["path"]["state"].count("lost") == 1
    assert len(content["moments"]) > 3900 and len(text.encode()) < 16e6


def test_readings_are_explained_by_where_they_end(surfaces):
    ahead = (points := points_at(office.START)).rows[len(points) // 2]
    readings = Points(np.array([ahead, ahead / 2, ahead + (1.0, 0, 0, 0)]))
    assert ReadingLabels(surfaces).of(office.START, readings, []).tolist() == [WALL, NEW, THROUGH]


def test_readings_on_and_beyond_an_open_door_that_was_mapped_shut_are_on_a_wall():
    door, walls, pose = load_doors(OFFICE_DOORS)[0], office.walls(), Pose(5.7, 6.0, -1.57)
    labels = ReadingLabels(Surfaces(VectorMap(np.vstack([walls.segments, door.segments(0.0)])).rasterize()))
    points = points_at(pose, World(walls, door_edges=door.segments(1.2)))
    assert np.count_nonzero(labels.of(pose, points, []) == THROUGH) > 20
    assert {*labels.of(pose, points, [DoorEstimate(door, 1.2, 0.01, True)]).tolist()} == {WALL}


def test_a_wall_that_has_gone_stays_gone_a_new_wing_reaches_beyond_the_map_and_people_leave_no_trace():
    changes = MapChanges(Surfaces(walled(Box(0, 0, 8, 4)).walls.rasterize(margin=0.2)))
    for stamp, x in enumerate([*np.arange(1, 11, 0.4), *np.arange(11, 1, -0.4)]):
        world, pose = walled(Box(0, 0, 13, 4)), Pose(x, 2, 0 if stamp < 25 else math.pi)
        world.people = [Person((1 + stamp % 6, 3.2), (9, 3.2))]
        changes.add(stamp, pose, points_at(pose, world, WIDE_LASER))
    wing, wall = changes.named()
    assert (wall.kind, wing.kind) == ("gone", "unmapped") and wall.place == pytest.approx((8, 2), abs=0.2)
    assert changes.come[:, 0].max() > 12.8 and changes.come[:, 0].min() > 7.9


def test_wall_distances_are_those_to_the_lines_that_were_drawn(surfaces):
    places = np.random.default_rng(0).uniform((0, 0), (20, 10), (2000, 2))
    exact = distance_to_segments(places[:, None], office.walls().segments).min(axis=1)
    errors = np.abs(wall_distances(surfaces, places) - exact)[exact < 1]
    assert np.percentile(errors, 95) < surfaces.grid.resolution
    assert np.isinf(wall_distances(surfaces, np.array([[-50.0, 3.0]]))).all()


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 1, 0), (0, 0, 0.3)])
def test_the_scan_error_grows_with_the_error_of_the_pose(surfaces, direction):
    errors = [
        ScanError(surfaces).add(0.0, office.START @ Pose(*np.multiply(direction, size)), points_at(office.START))
        for size in (0, 0.1, 0.2, 0.5)
    ]
    assert errors == sorted(set(errors)) and errors[0] < 0.03 and errors[-1] <= MAX_DISTANCE
