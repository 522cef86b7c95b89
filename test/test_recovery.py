"""The state, DML and `auto`, on simulated drives."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.evaluation.metrics import rms
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.models.beam import Condition
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.registration.matcher import Features
from estimator_nodes.simulation import office, twin_corridor
from estimator_nodes.simulation.drive import follow, joined, record
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser, sonar_ring
from estimator_nodes.simulation.world import Box, Person, World

from support.command import run
from support.drives import drive, localizer, points_at, tour


def states(results):
    return [result.state if result else None for result in results]


@pytest.fixture(scope="module")
def kidnapped():
    """Carried from the first office to the lobby at step 40, with no trace in the odometry."""
    return joined(drive(tour()[:40]), drive(list(follow(Pose(13.8, 9.5, 3.0), office.TOUR[7:10]))))


def test_people_say_nothing_against_a_pose_and_a_wrong_place_does():
    pose, beams = Pose(11, 3.5, 0.5), localizer().beams
    ring = [Person(*[tuple(pose.apply(0.9 * np.array([np.cos(a), np.sin(a)])))] * 2) for a in np.arange(-1.5, 1.5, 0.5)]
    clear, crowded = Features(points_at(pose)), Features(points_at(pose, World(office.walls(), people=ring)))
    assert beams.count(clear, pose).on > 0.95 * clear.weight
    on, _, short, through, *_ = beams.count(crowded, pose)
    assert 0 < on < 0.9 * clear.weight and short == through == 0
    assert Condition().after(beams.count(clear, Pose(6, 2.5, 0.5)), 1.0)[1] < -3


@pytest.mark.parametrize("name", ["cgr", "mcl"])
def test_every_filter_says_when_it_is_lost(kidnapped, name):
    seen = states(follow_drive(localizer(filter=name), kidnapped)[0])
    assert seen[39] is State.TRACKING
    assert seen[60] is State.LOST


@pytest.mark.parametrize(("name", "limit"), [("auto", 0.03), ("dml", 0.1)])
def test_a_kidnapped_robot_finds_itself(kidnapped, name, limit):
    results, errors = follow_drive(localizer(filter=name), kidnapped)
    assert sum(result.state is State.TRACKING and error > 1 for result, error in zip(results, errors, strict=True)) < 20
    assert errors[100:].max() < limit
    assert results[-1].state is State.TRACKING


def test_so_does_one_that_is_carried_off_while_parked():
    results, errors = follow_drive(localizer(), joined(drive([office.START] * 30), drive([Pose(13.8, 9.5, 3.0)] * 100)))
    assert errors[-1] < 0.05
    assert results[-1].state is State.TRACKING


@pytest.mark.parametrize("world", [office.grid, office.walls])
@pytest.mark.parametrize("name", ["auto", "dml"])
def test_no_initial_pose_is_needed(world, name):
    results, errors = follow_drive(localizer(world(), None, filter=name), drive())
    tracking = np.array(states(results), object) == State.TRACKING.value
    assert tracking[100:].all()
    assert errors[tracking].max() < 0.5
    assert rms(errors[100:]) < 0.05


def test_a_wrong_initial_pose_is_put_right():
    assert follow_drive(localizer(start=Pose(17, 9.5, 0)), drive())[1][100:].max() < 0.05


def test_dml_goes_from_coarse_cells_to_fine_and_draws_its_belief():
    subject, steps = localizer(start=None, filter="dml"), drive(tour(2))
    dml = subject.filter.inner
    assert dml.belief.level.cell == 0.64
    follow_drive(subject, steps)
    assert dml.belief.level.cell == 0.04
    picture = subject.filter.view().belief
    row, column = np.unravel_index(picture.cells.argmax(), picture.cells.shape)
    assert picture.to_map(column, row) == pytest.approx(steps[-1][0][:2], abs=0.12)


@pytest.mark.parametrize("name", ["auto", "dml"])
def test_a_sonar_ring_is_enough(name):
    steps = record(tour(5)[::2], office.world(), sonar_ring())
    results, errors = follow_drive(localizer(start=None, filter=name), steps)
    answered = [result is not None for result in results]
    assert sum(answered) == pytest.approx(len(steps) / 24, abs=3)
    assert rms(errors[answered][-50:]) < 0.2
    assert [result for result in results if result][-1].state is State.TRACKING


@pytest.mark.parametrize("name", ["auto", "dml"])
def test_twin_places_are_both_kept_until_a_room_settles_it(name):
    walls = twin_corridor.walls()
    corridor = len(list(follow(twin_corridor.START, twin_corridor.ALONG_CORRIDOR)))
    steps = drive(
        list(follow(twin_corridor.START, twin_corridor.ALONG_CORRIDOR + twin_corridor.INTO_ROOM)),
        World(walls),
        HOKUYO_URG,
    )
    subject = localizer(walls, None, filter=name)
    subject.filter.view()
    results, _ = follow_drive(subject, steps[: corridor - 20])
    assert set(states(results[5:])) == {State.SEARCHING}
    places = [pose[:2] for pose, _ in subject.filter.view().hypotheses[:2]]
    assert np.array(sorted(places)) == pytest.approx(np.array([[-3.8, 0], [3.8, 0]]), abs=0.4)
    results, errors = follow_drive(subject, steps[corridor - 20 :])
    assert errors[-1] < 0.1
    assert results[-1].state is State.TRACKING


def test_an_open_door_never_makes_it_jump_to_where_the_map_has_one():
    """Two like rooms. The map shows this one's door shut and the other's open; in truth this one's is open."""

    def rooms(shut):
        sides = [
            side for x in (0, 10) for side in ((x, 0, x + 6, 0), (x, 0, x, 4), (x, 4, x + 6, 4), (x + 6, 0, x + 6, 4))
        ]
        dividers = [side for x in (4, 14) for side in ((x, 0, x, 1.5), (x, 2.5, x, 4))]
        return VectorMap(
            np.array(
                [
                    *sides,
                    *dividers,
                    *Box(0, 0, 1, 1).outline(),
                    *Box(10, 0, 11, 1).outline(),
                    *[(4, 1.5, 4, 2.5)] * shut,
                ]
            )
        )

    start = Pose(1.5, 2, 0)
    steps = drive([start] * 10 + list(follow(start, [(5.0, 2.0)], speed=0.3)), World(rooms(shut=False)))
    results, errors = follow_drive(localizer(rooms(shut=True), start), steps)
    assert errors.max() < 0.1
    assert set(states(results)) == {State.TRACKING}


def test_nor_does_a_crowd_that_closes_in():
    world, pose = office.world(), Pose(13.0, 9.3, 1.0)
    clear = drive([pose] * 20, world)
    world.people = [
        Person(*[tuple(pose.apply(0.8 * np.array([np.cos(a), np.sin(a)])))] * 2) for a in np.arange(-1.6, 1.6, 0.16)
    ]
    results, errors = follow_drive(localizer(start=pose), joined(clear, drive([pose] * 200, world, Laser())))
    assert errors.max() < 0.1
    assert set(states(results)) == {State.TRACKING}


def test_a_search_on_another_thread_holds_nothing_up_and_is_taken_up_late(kidnapped):
    with ThreadPoolExecutor(1) as executor:
        subject, held = Localizer(office.grid(), localizer().parameters, executor), threading.Event()
        executor.submit(held.wait, 60)
        results, errors = follow_drive(subject, kidnapped[:80])
        held.set()
        assert (results[-1].state, errors[-1] > 1) == (State.LOST, True)
        for step in kidnapped[80:]:
            executor.submit(int).result()
            results, errors = follow_drive(subject, [step])
    assert (results[-1].state, errors[-1] < 0.05) == (State.TRACKING, True)


def test_the_neatos_rectangular_room_is_reported_as_ambiguous(shared, tmp_path):
    folder = shared / "data/bags/olin_neato_ros1"
    assert (
        run("replay", folder / "middle.bag", "--map", folder / "mymap.yaml", "--out", tmp_path, "--no-report")[
            "searching_share"
        ]
        == 1
    )
