"""`auto` where scans are far apart, where places look alike, and where the wheels fail."""

import numpy as np
import pytest

from estimator_nodes.evaluation.localizing import follow_drive
from estimator_nodes.evaluation.metrics import figures_of
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Estimate, State, WheelState
from estimator_nodes.maps.loading import as_grid
from estimator_nodes.maps.vector_map import VectorMap
from estimator_nodes.simulation import office
from estimator_nodes.simulation.drive import follow, record
from estimator_nodes.simulation.places import make_place
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser, Wheels
from estimator_nodes.simulation.world import Box, Person, World

from support.drives import drive, localizer, tour


def corridor(*boxes, length=40):
    """With a cabinet at each of these x."""
    cabinets = [side for x in boxes for side in Box(x, -1.2, x + 0.4, -0.8).outline()]
    return VectorMap(np.array([*Box(0, -1.2, length, 1.2).outline(), *cabinets]))


def with_steps(steps, change):
    """The odometry's step i becomes change(i, step)."""
    changed, before, odometry = [], Pose(), Pose()
    for i, (truth, placed) in enumerate(steps):
        odometry, before = odometry @ change(i, before.step_to(placed.odom_from_base)), placed.odom_from_base
        changed.append((truth, placed._replace(odom_from_base=odometry)))
    return changed


@pytest.mark.parametrize("seed", range(3))
def test_a_wall_that_comes_into_view_does_not_speak_for_standing_still(seed):
    """Scans are a third of the laser's reach apart, and someone keeps pace ahead."""
    walls, rng, steps = corridor(3, 31), np.random.default_rng(seed), []
    for truth, placed in record(
        [Pose(2 + 1.3 * k) for k in range(28)], World(walls), [HOKUYO_URG], seed=seed, period=1
    ):
        ahead = [Person((truth.x + 2.5, y), (truth.x + 2.5, y)) for y in (-0.4, 0.3) if 8 < truth.x < 28]
        scan = HOKUYO_URG.measure(World(walls, people=ahead[: 1 + seed]), truth, placed.measurement.stamp, rng)
        steps.append((truth, placed._replace(measurement=scan)))
    _, errors = follow_drive(localizer(as_grid(walls), steps[0][0]), steps)
    assert errors.max() < 0.7 and errors[-1] < 0.05


@pytest.mark.parametrize("error", [Pose(0.45), Pose(-0.3, 0.2, 0.2), Pose(0.2, -0.3, -0.25)])
def test_a_large_correction_is_taken_and_not_put_down_to_a_crowd(error):
    steps = record(tour()[::12], office.world(), [HOKUYO_URG], period=1.2)
    _, errors = follow_drive(localizer(), with_steps(steps, lambda i, step: step @ error if i % 8 == 5 else step))
    assert np.median(errors) < 0.03 and errors[[i for i in range(len(steps)) if i % 8 > 5]].max() < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["rooms", "racks"])
def test_with_few_scans_and_a_crowd_it_is_as_good_as_cgr(kind, seed):
    place = make_place(kind, seed, 40, reach=5, rate=1, people=20)
    auto, cgr = (
        figures_of(place.steps, follow_drive(localizer(place.grid, place.steps[0][0], filter=name), place.steps)[0])
        for name in ("auto", "cgr")
    )
    assert (auto.lost, auto.misled) == (False, 0) and auto.rmse < max(1.1 * cgr.rmse, cgr.rmse + 0.005)


@pytest.mark.parametrize("seed", range(3))
def test_along_a_bare_curve_the_deviation_never_shrinks(seed):
    angles = np.linspace(0, 2, 400)
    arcs = [radius * np.column_stack([np.sin(angles), -np.cos(angles)]) for radius in (19, 21)]
    walls = VectorMap(np.vstack([np.hstack([arc[:-1], arc[1:]]) for arc in arcs]))
    path = [Pose(20 * np.sin(angle), -20 * np.cos(angle), angle) for angle in np.arange(0.3, 1.5, 0.005)]
    results, errors = follow_drive(
        localizer(as_grid(walls), path[0]), drive(path, World(walls), Laser(reach=6), seed=seed)
    )
    sigmas = np.sqrt([result.covariance[:2, :2].trace() for result in results])
    assert np.all(sigmas > 0.95 * np.maximum.accumulate(sigmas)) and np.all(errors < 3 * sigmas)


def test_an_initial_pose_is_not_confirmed_while_a_look_alike_two_metres_off_fits_as_well():
    walls = corridor(*range(4, 21, 2), length=27)
    steps = drive([Pose(12.2)] * 10 + list(follow(Pose(12.2), [(25, 0)])), World(walls), HOKUYO_URG)
    results, errors = follow_drive(localizer(as_grid(walls), Pose(10.2)), steps)
    tracking = np.array([result.state is State.TRACKING for result in results])
    assert tracking[-1] and errors[tracking].max() < 0.1


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_initial_poses_neither_is_sure_until_the_scans_tell_and_none_is_a_blend(order):
    walls, places = corridor(*range(3, 24, 4), length=28), [Pose(14), Pose(6)][::order]
    subject = localizer(as_grid(walls), places[0])
    subject.consider(Estimate(places[1], np.diag([0.3, 0.3, 0.2]) ** 2))
    steps = drive([Pose(14)] * 20 + list(follow(Pose(14), [(26, 0)])), World(walls), HOKUYO_URG)
    results, errors = follow_drive(subject, steps)
    assert {result.state for result in results[:60]} == {State.SEARCHING}
    assert np.all(np.abs((errors + 2) % 4 - 2) < 0.3)
    assert (results[-1].state, errors[-1] < 0.05) == (State.TRACKING, True)


@pytest.mark.parametrize("gap", [0.3, 0.5])
def test_mapped_glass_with_walls_behind_it_is_no_wrong_scale(gap):
    ends = [*Box(0, -1.2 - gap, 30, 1.2 + gap).outline()]
    posts = [
        side for x in range(2, 30, 3) for y in (-1.2, 1.2) for side in Box(x, y - 0.05, x + 0.1, y + 0.05).outline()
    ]
    steps = drive(list(follow(Pose(1.5), [(20, 0)])), World(VectorMap(np.array([*ends, *posts]))), Laser(reach=8))
    subject = localizer(as_grid(VectorMap(np.array([*Box(0, -1.2, 30, 1.2).outline(), *posts]))), steps[0][0])
    assert figures_of(steps, follow_drive(subject, steps)[0]).misled == 0
    assert subject.findings == []


@pytest.mark.parametrize("name", ["auto", "cgr"])
@pytest.mark.parametrize("speed", [0.2, 0.6])
@pytest.mark.parametrize("fault", ["spinning", "frozen"])
def test_wheels_that_fail_are_reported_within_a_second_and_sound_ones_never(name, speed, fault):
    path = list(follow(office.START, [(office.START.x + min(10 * speed, 3), office.START.y)], speed=speed))
    if fault == "spinning":
        steps = with_steps(
            drive(path[:21] + [path[20]] * 20 + path[21:]), lambda i, step: Pose(speed / 10) if 20 < i <= 40 else step
        )
    else:
        steps = with_steps(drive(path + [path[-1]] * 10), lambda i, step: Pose() if 20 < i <= 40 else step)
    wheels = [result.wheels for result in follow_drive(localizer(filter=name), steps)[0]]
    assert set(wheels[10:21]) == {WheelState.AGREE} and WheelState.DISAGREE not in wheels[:21] + wheels[50:]
    assert set(wheels[30:41]) == {WheelState.DISAGREE}


def test_along_a_bare_corridor_the_wheels_cannot_be_checked():
    steps = drive(list(follow(Pose(10), [(16, 0)])), World(corridor()), HOKUYO_URG, Wheels())
    assert {result.wheels for result in follow_drive(localizer(corridor(), Pose(10)), steps)[0]} == {
        WheelState.UNCHECKED
    }


@pytest.mark.parametrize("stride", [0.03, 0.075])
@pytest.mark.parametrize("seed", range(6))
def test_wheels_that_spin_are_noticed_in_a_corridor_with_only_a_few_small_pillars(seed, stride):
    pillars = [side for x in (3, 7.5, 11) for side in Box(x, -1.2, x + 0.3, -1).outline()]
    walls = VectorMap(np.array([*corridor(length=18).segments, *pillars]))
    path = [Pose(x) for x in np.arange(2, 4 + seed, stride)]
    steps = drive(path + [path[-1]] * 30, World(walls), Laser(361, np.radians(180 + seed % 2 * 90), 10), seed=seed)
    steps = with_steps(steps, lambda i, step: Pose(stride) if i >= len(path) else step)
    results, errors = follow_drive(localizer(as_grid(walls), path[0]), steps)
    wheels = [result.wheels is WheelState.DISAGREE for result in results]
    assert not any(wheels[: len(path)]) and any(wheels[len(path) : len(path) + 12]) and errors[-1] < 0.3


def test_someone_who_walks_along_in_a_bare_corridor_is_no_sign_that_the_robot_stands():
    world = World(corridor(), people=[Person((11.5, 0.4), (39, 0.4), 0.5)])
    steps = drive([Pose(x) for x in np.arange(10, 16, 0.05)], world, HOKUYO_URG, Wheels())
    results, errors = follow_drive(localizer(corridor(), Pose(10)), steps)
    assert WheelState.DISAGREE not in {result.wheels for result in results} and errors.max() < 0.5


def test_a_given_pose_is_confirmed_before_an_unmapped_fence_that_looks_like_the_far_wall():
    room = [*Box(0, -2, 15, 2).outline()]
    steps = drive([Pose(3)] * 10, World(VectorMap(np.array([*room, (5.5, -2, 5.5, 1)]))), Laser(541, np.radians(270)))
    results, errors = follow_drive(localizer(as_grid(VectorMap(np.array(room))), Pose(3)), steps)
    assert results[-1].state is State.TRACKING and errors.max() < 0.1
