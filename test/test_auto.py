"""`auto` in the kinds of place, and with the kinds of wheels, that make a localizer confidently wrong."""

import dataclasses

import numpy as np
import pytest

from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.evaluation.metrics import figures_of
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.perception.feed import Placed
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, record, with_odometry
from estimator_nodes.simulation.kinect import Kinect
from estimator_nodes.simulation.places import KINDS, make_place
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser, Wheels
from estimator_nodes.simulation.world import Box, Person, World

from support.drives import drive, localizer, tour

CORRIDOR = VectorMap(np.array([[-1, 1, 60, 1], [-1, -1, 60, -1], [-1, -1, -1, 1]]))


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_neither_lost_nor_misled_in_each_kind_of_place(kind):
    place = make_place(kind, 101, 40, rate=10)
    got = figures_of(place.steps, follow_drive(localizer(place.grid, place.steps[0][0]), place.steps)[0])
    assert (got.lost, got.misled) == (False, 0)
    assert got.inside_95 >= 0.85
    assert kind == "glass" or got.false_alarms < 0.1  # glass has its own test, over several buildings


def test_a_given_pose_in_a_changed_part_is_not_given_up_for_a_look_alike():
    places = [make_place("glass", seed, 60) for seed in (302, 303, 309)] + [make_place("glass", 101, 40, rate=10)]
    runs = [figures_of(one.steps, follow_drive(localizer(one.grid, one.steps[0][0]), one.steps)[0]) for one in places]
    assert [(got.lost, got.misled) for got in runs] == [(False, 0)] * 4
    assert np.mean([got.false_alarms for got in runs]) < 0.5  # look-alikes fit better there than the truth does


@pytest.mark.parametrize("start", [Pose(11.5, 7.65, -2.75), Pose(6.85, 0.25, 2.48), Pose(13.35, 7.3, 0.26)])
@pytest.mark.parametrize("moving", [False, True])
def test_a_wrong_initial_pose_that_half_fits_is_doubted_and_then_put_right(start, moving):
    results, errors = follow_drive(localizer(start=start), drive(tour()[:150] if moving else [office.START] * 250))
    tracking = np.array([result.state is State.TRACKING for result in results])
    assert tracking[-1] and errors[tracking].max() < 0.05


def test_along_a_bare_corridor_the_covariance_grows_alike_at_any_scan_rate():
    sigmas = []
    for period in (0.1, 0.025):
        path = follow(Pose(0, 0, np.pi), [(20, 0)], period=period)
        steps = record(path, World(CORRIDOR), [HOKUYO_URG], period=period)
        results, errors = follow_drive(localizer(CORRIDOR, steps[0][0]), steps)
        along, across, _ = np.sqrt(results[-1].covariance.diagonal())
        assert {result.state for result in results[20:]} == {State.TRACKING}
        assert across < 0.03 and errors[-1] < 3 * along
        sigmas.append(along)
    assert sigmas[0] > 0.08
    assert sigmas[1] == pytest.approx(sigmas[0], rel=0.3)


def test_no_return_in_the_open_is_no_fault_and_before_a_wall_it_is():
    hall = VectorMap(np.array([*Box(0, 0, 30, 20).outline()]))
    steps = drive(list(follow(Pose(2, 2, np.pi), [(14, 10)])), World(hall), HOKUYO_URG)
    subject = localizer(hall, steps[0][0])
    results, _ = follow_drive(subject, steps)
    assert (results[-1].state, subject.fault) == (State.TRACKING, "")
    assert results[-1].covariance[0, 0] > 4 * results[40].covariance[0, 0]

    subject, steps = localizer(start=Pose(2, 1, -1.5)), drive([Pose(2, 1, -1.5)] * 40)
    blind = [
        (
            t,
            p._replace(
                measurement=dataclasses.replace(p.measurement, ranges=np.full_like(p.measurement.ranges, np.inf))
            ),
        )
        for t, p in steps
    ]
    assert follow_drive(subject, steps[:10] + blind[10:])[0][-1].state is not State.TRACKING
    assert "covered" in subject.fault


def test_a_crowd_neither_drags_the_pose_nor_raises_an_alarm():
    rng, world = np.random.default_rng(3), office.world()
    world.people = [Person(*map(tuple, rng.uniform((1, 5.1), (12, 6.9), (2, 2))), 0.4) for _ in range(45)]
    results, errors = follow_drive(localizer(), drive(world=world, laser=HOKUYO_URG))
    assert errors[5:].max() < 0.1
    assert np.mean([result.state is State.TRACKING for result in results]) > 0.95


@pytest.mark.parametrize("seed", [0, 2])
def test_a_crowd_that_walks_along_with_the_robot_is_not_taken_for_the_room(seed):
    rng, world, steps = np.random.default_rng(seed), office.world(), []
    bearings, distances = np.linspace(0.3, 2.2, 28) * (-1) ** np.arange(28), rng.uniform(0.8, 1.4, 28)
    phases = rng.uniform(0, 7, 28)
    for stamp, truth, odometry in with_odometry(follow(office.START, office.TOUR[:5]), Wheels(), rng):
        sway = bearings + 0.05 * np.sin(stamp + phases)
        places = truth.apply(distances[:, None] * np.c_[np.cos(sway), np.sin(sway)])
        world.people = [Person(tuple(place), tuple(place)) for place in places]
        steps.append((truth, Placed(HOKUYO_URG.measure(world, truth, stamp, rng), odometry, HOKUYO_URG.mount)))
    assert follow_drive(localizer(office.walls()), steps)[1][10:].max() < 0.25


@pytest.mark.parametrize("fault", ["spin", "stall", "reset"])
def test_the_scans_overrule_faulty_wheels(fault):
    path = tour()
    steps = drive(path[:60] + [path[60]] * 30 + path[60:])
    change = {
        "spin": lambda i, _: Pose(0.05 * np.clip(i - 60, 0, 30)),
        "stall": lambda i, odometry: steps[100][1].odom_from_base @ odometry.inverse() if 100 < i < 108 else Pose(),
        "reset": lambda i, _: steps[200][1].odom_from_base.inverse() if i >= 200 else Pose(),
    }[fault]
    faulty = [
        (truth, placed._replace(odom_from_base=change(i, placed.odom_from_base) @ placed.odom_from_base))
        for i, (truth, placed) in enumerate(steps)
    ]
    assert follow_drive(localizer(), faulty)[1].max() < 0.1


@pytest.mark.parametrize("sensors", [[Laser()], [Laser(), Kinect(160)]], ids=["laser", "both"])
@pytest.mark.parametrize("moving", [False, True])
def test_with_no_pose_it_tracks_within_three_seconds(sensors, moving):
    path = tour()[:30] if moving else [office.START] * 30
    results, errors = follow_drive(localizer(start=None), record(path, office.world(), sensors))
    assert (results[-1].state, errors[-1] < 0.05) == (State.TRACKING, True)


def test_a_wrong_initial_pose_is_never_called_tracking():
    results, errors = follow_drive(localizer(start=Pose(17, 9.5, 0)), drive(tour(2)))
    assert errors[[result.state is State.TRACKING for result in results]].max() < 0.05


def test_a_laser_on_a_sprung_base_stays_one_sensor():
    subject, steps = localizer(), drive(tour(1))
    mounts = (Transform(0.149, 0.0, 0.3), Transform(0.151, 0.0, 0.3))
    assert len({subject.points(steps[0][1]._replace(base_from_sensor=mount)).sensor for mount in mounts}) == 1


def test_what_it_holds_does_not_grow_with_the_run():
    lap = list(follow(office.START, [(4.0, 2.5), (3.0, 3.5), office.START[:2]]))
    steps = drive(list(follow(office.START, [(4.0, 2.5), (3.0, 3.5), office.START[:2]] * 12)), wheels=Wheels())
    subject, sizes = localizer(), []
    for part in (steps[: 3 * len(lap)], steps[3 * len(lap) :]):
        follow_drive(subject, part)
        remembered = sum(len(sensor.submap) for sensor in subject.filter.odometry.keyframes._sensors.values())
        sizes.append((len(subject.filter.belief.history), remembered))
    assert np.all(np.array(sizes[1]) < 1.5 * np.array(sizes[0]))
