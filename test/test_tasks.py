"""What the navigator does besides going to a goal: plain motions, waypoints, docking, limits of speed, and pausing."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon

from estimator_nodes.evaluation.docking_trials import dock_scene, docking_trial, run_task
from estimator_nodes.evaluation.scenes import scene_loop, walled
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.maps.docks import Dock
from estimator_nodes.maps.zones import Zone, with_zones
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.navigation.orders import dock_task
from estimator_nodes.navigation.speed_limits import Scale
from estimator_nodes.navigation.tasks.motions import DriveStraight, Spin, Teleop
from estimator_nodes.navigation.tasks.navigate import FollowWaypoints, Navigate
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.simulation.world import Box

from support.scenes import mask, run_for

START = Pose(2, 2, 0)


def in_a_room(*boxes, keepout=None):
    world = walled(Box(0, 0, 9, 4), Box(0, 3.2, 1.2, 4))
    world.boxes = list(boxes)
    run_for(loop := scene_loop(world, START, np.random.default_rng(0), keepout=keepout), 1.5)
    return loop


def held(loop, seconds, hear, velocity):
    """The least gap while someone keeps giving a velocity."""
    gap = math.inf
    for _ in range(round(seconds / loop.robot.tick)):
        hear(loop.robot.now, velocity)
        loop.step()
        gap = min(gap, loop.robot.gap())
    return gap


@pytest.mark.parametrize("angle", [1.57, -4.0, 7.0])
def test_a_spin_turns_by_its_angle_even_past_a_whole_turn(angle):
    loop = in_a_room()
    loop.navigator.start(Spin(loop.navigator.here, angle, 30))
    before, turned = loop.navigator.odom_from_base, np.unwrap(run_for(loop, 15)[:, 2])[-1]
    assert loop.navigator.phase is Phase.ARRIVED and turned == pytest.approx(angle, abs=1)
    assert wrap(before.step_to(loop.navigator.odom_from_base).yaw - angle) == pytest.approx(0, abs=0.03)


def test_a_straight_covers_its_distance_and_reverses_only_over_floor_that_was_seen():
    loop = in_a_room()
    for distance, phase, x in [(-0.3, Phase.FAILED, 2), (1, Phase.ARRIVED, 3), (-0.3, Phase.ARRIVED, 2.7)]:
        run_task(loop, DriveStraight(loop.navigator.here, distance, 0.2, 30))
        assert loop.navigator.phase is phase and loop.robot.base.truth[:2] == pytest.approx((x, 2), abs=0.07)


@pytest.mark.parametrize(
    "make_loop, allowance, failure",
    [
        (lambda: in_a_room(Box(3, 1.5, 3.4, 2.5)), 60, Failure.COLLISION_AHEAD),
        (lambda: in_a_room(keepout=mask((3, 0, 4, 4))), 60, Failure.COLLISION_AHEAD),
        (in_a_room, 2, Failure.TIMEOUT),
    ],
)
def test_a_straight_ends_before_an_obstacle_or_a_zone_or_when_its_time_is_up(make_loop, allowance, failure):
    loop = make_loop()
    gap = run_task(loop, task := DriveStraight(loop.navigator.here, 4.0, 0.3, allowance))
    assert gap > 0 and task.ending.failure is failure and 2.2 < loop.robot.base.truth.x < 2.76


def test_teleoperation_goes_through_the_gate_and_stops_in_silence():
    loop = in_a_room(Box(4, 1, 4.4, 3))
    loop.navigator.start(Teleop(loop.navigator.here, 60))
    held(loop, 1.5, loop.navigator.manual.hear_teleop, Velocity(0.4, 0, 0))
    assert loop.navigator.command.x > 0.2 and not run_for(loop, 1.5)[-1, 3:].any()
    assert held(loop, 10, loop.navigator.manual.hear_teleop, Velocity(5, 0, 0)) > 0 and loop.robot.base.truth.x > 3.4


def test_it_passes_through_poses_in_their_order():
    loop, via = in_a_room(), [Pose(6, 3), Pose(4, 1)]
    loop.navigator.start(Navigate(Goal(Pose(8, 2), ""), [Goal(pose, "") for pose in via]))
    way = run_for(loop, 45)[:, :2]
    apart = [np.hypot(*(way - pose[:2]).T) for pose in via]
    assert loop.navigator.phase is Phase.ARRIVED and max(one.min() for one in apart) < 0.5
    assert apart[0].argmin() < apart[1].argmin()


def test_a_waypoint_in_a_wall_is_noted_and_passed_over():
    loop = in_a_room()
    task = FollowWaypoints([Goal(Pose(*place), "") for place in [(3, 2), (0.6, 3.25), (4, 2)]], 0, 0)
    run_task(loop, task)
    assert [index for index, _ in task.missed] == [1] and math.dist(loop.robot.base.truth[:2], (4, 2)) < 0.1


def test_a_pause_holds_the_goal_for_any_time():
    loop = in_a_room()
    run_for(loop, 3, Pose(8, 2, 0))
    loop.navigator.is_paused = True
    assert not run_for(loop, 200)[40:, 3:].any()
    loop.navigator.is_paused = False
    run_for(loop, 20)
    assert loop.navigator.phase is Phase.ARRIVED


def test_a_nudge_is_slow_stops_for_obstacles_and_ends_within_three_tenths_of_a_second():
    loop = in_a_room(Box(3.2, 1, 3.6, 3))
    held(loop, 1.5, loop.navigator.hear_nudge, Velocity(9, 0, 0))
    assert loop.navigator.is_paused and loop.navigator.command.x == pytest.approx(0.2)
    assert not run_for(loop, 0.25)[-1, 3:].any()
    assert held(loop, 10, loop.navigator.hear_nudge, Velocity(9, 0, 0)) > 0 and loop.navigator.command.speed < 0.01
    held(loop, 1, loop.navigator.hear_nudge, Velocity(math.nan, 0, 0))
    assert loop.navigator.command == STOP


@pytest.mark.parametrize("source", ["per cent", "m/s", "mask", "zone"])
def test_a_limit_of_speed_holds_from_the_border_on(source):
    loop, area = in_a_room(), (5, 0, 7, 4)
    navigator, limit = loop.navigator, 0.2 * loop.navigator.parameters.base.max_speed
    if source == "mask":
        navigator.speed_limits.masks[""] = replace(whole := mask(area), cells=whole.cells // 5)
    elif source == "zone":
        zone = Zone("slow", np.array([(5, 0), (7, 0), (7, 4), (5, 4)]), limit)
        navigator.floors[""] = replace(navigator.floors[""], zones=(zone,))
    else:
        navigator.speed_limits.given = (20, Scale()) if source == "per cent" else (limit, Scale(False))
    x, _, _, speed, *_ = run_for(loop, 50, Pose(8, 2, 0)).T
    assert navigator.phase is Phase.ARRIVED and speed[(x > 5) & (x < 6.95)].max() == pytest.approx(limit, abs=0.005)
    assert (speed.max() > 2 * limit) == (source in ("mask", "zone"))


@given(st.integers(0, 2**32))
def test_a_zone_holds_what_its_polygon_holds_and_its_mask_covers_that(seed):
    rng = np.random.default_rng(seed)
    angles = np.sort(rng.uniform(0, math.tau, 7))
    corners = rng.uniform(0.5, 3, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)]) + rng.uniform(-9, 9, 2)
    zone, points = Zone("z", corners), corners.mean(axis=0) + rng.uniform(-3, 3, (200, 2))
    assert np.array_equal(inside := zone.contains(points), Polygon(corners).contains_points(points))
    drawn = with_zones(mask((0, 0, 1, 1)), [zone])
    marked = drawn.to_map(*np.nonzero(drawn.occupied)[::-1])
    assert all(np.hypot(*(marked - point).T).min() < 0.15 for point in [*points[inside], (0.5, 0.5)])


@pytest.mark.parametrize("number", range(4))
def test_it_docks_to_a_centimetre_where_the_file_is_off(number):
    result = docking_trial(0, number)
    assert result["succeeded"], result


def test_a_goal_begins_by_leaving_the_dock():
    loop, _ = dock_scene(np.random.default_rng(5))
    run_task(loop, dock_task(loop.navigator, ""))
    assert loop.robot.charger.battery.is_charging
    assert run_task(loop, Navigate(Goal(Pose(2, 2, 3), ""))) > 0 and loop.navigator.phase is Phase.ARRIVED


@pytest.mark.parametrize("fault, failure", [("absent", Failure.DOCK_NOT_SEEN), ("no power", Failure.NOT_CHARGING)])
def test_a_dock_that_is_not_there_or_has_no_power_is_named(fault, failure):
    loop, _ = dock_scene(np.random.default_rng(6))
    loop.robot.charger.docks = []
    if fault == "absent":
        loop.navigator.docks = {"one": Dock("one", Pose(2, 0.5, -math.pi / 2))}
    assert run_task(loop, task := dock_task(loop.navigator, "one")) > 0
    assert (task.ending.phase, task.ending.failure) == (Phase.FAILED, failure)
    with pytest.raises(Unreachable, match="There are: one"):
        dock_task(loop.navigator, "two")


def test_it_does_not_drive_into_what_stands_in_the_dock():
    loop, true = dock_scene(np.random.default_rng(7))
    loop.navigator.start(task := dock_task(loop.navigator, "one"))
    while task.stage < 3:
        loop.step()
    loop.robot.world.posts = np.array([(true.x + 0.1, true.y, 0.05)])
    way = run_for(loop, 30)[:, :2]
    assert 0.3 < np.hypot(*(way - loop.robot.world.posts[0, :2]).T).min() < 0.5 and not loop.navigator.command.speed
