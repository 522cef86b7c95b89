"""Doorways, clutter, people who do not stop, and faulty lasers, in the closed loop with a derived graph."""

import dataclasses
import math

import numpy as np
import pytest

from estimator_nodes.evaluation.navigation_trials import run_errand
from estimator_nodes.evaluation.scenes import WIDE_LASER, among_posts, scene_loop, walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.simulation.sensors import HOKUYO_URG, Laser
from estimator_nodes.simulation.walkers import Strider
from estimator_nodes.simulation.world import Box, Person

from support.scenes import mask, run_for, two_rooms

LONG = {"footprint": "[[0.45, 0.2], [0.45, -0.2], [-0.45, -0.2], [-0.45, 0.2]]", "clearance": 0.05}


def loop_in(world, start, values=None, seed=0, **more):
    return scene_loop(world, start, np.random.default_rng(seed), values, **more)


def corridor(half_width, *people):
    world = walled(Box(0, -half_width, 14, half_width), Box(0, half_width - 0.4, 0.8, half_width))
    world.people = list(people)
    return world


@pytest.mark.parametrize(("seed", "laser"), [(0, WIDE_LASER), (1, Laser()), (2, HOKUYO_URG)])
def test_an_ordinary_doorway_is_passed_from_the_side(seed, laser):
    result = run_errand(loop_in(two_rooms(0.76), Pose(3, 0.8, 2 * seed), seed=seed, laser=laser), Pose(5.5, 3.5, 0))
    assert result["succeeded"] and result["seconds"] < 25 and result["least_gap_m"] > 0.06


@pytest.mark.parametrize(("seed", "laser"), [(3, WIDE_LASER), (4, Laser()), (5, HOKUYO_URG)])
def test_a_passage_of_just_the_least_width_is_passed(seed, laser):
    loop = loop_in(two_rooms(0.7), Pose(2.8, 1.2, seed), seed=seed, laser=laser)
    result = run_errand(loop, Pose(5.3, 2.5, 0), 30)
    assert loop.navigator.parameters.base.min_width == 0.7 and result["succeeded"] and result["least_gap_m"] > 0.05


@pytest.mark.parametrize("side", [1, -1])
def test_it_swings_wide_of_a_blind_corner(side):
    blocks = [Box(x0, min(side, 4 * side), x1, max(side, 4 * side)) for x0, x1 in ((0, 5), (6.2, 10))]
    world = walled(Box(0, min(-side, 4 * side), 10, max(-side, 4 * side)), *blocks)
    x, y, _, speed, *_ = run_for(loop_in(world, Pose(1, 0, 0)), 8, Pose(9, 0, 0)).T
    abreast = np.abs(x - 4.7) < 0.3
    assert (side * y[abreast]).max() < -0.12 and speed[abreast].min() > 0.6


def test_it_goes_back_to_let_someone_out_of_a_passage_that_has_room_for_one():
    world = walled(Box(0, -2, 10, 2), Box(4, -2, 7, -0.5), Box(4, 0.5, 7, 2), Box(0, 1.4, 0.6, 2))
    world.people = [Strider(Person((0.8, 0), (6.5, 0), 0.9), 3.0)]
    result = run_errand(loop_in(world, Pose(3, 1.2, -0.8)), Pose(8.5, 0.8, 0), 90)
    assert result["succeeded"]


@pytest.mark.parametrize(("keep_to", "side"), [("right", -1), ("left", 1)])
def test_it_gives_way_early_and_on_its_side_to_someone_who_walks_on(keep_to, side):
    loop = loop_in(corridor(1.2, person := Person((13, 0), (-20, 0), 1.2)), Pose(2, 0, 0), {"keep_to": keep_to})
    x, y = run_for(loop, 16, Pose(9, 0, 0))[:, :2].T
    ahead = np.array([person.place(0.05 * (tick + 1))[0] for tick in range(len(x))]) - x
    assert (side * y[np.abs(ahead) < 1]).min() > 0.55 and np.abs(y).max() < 0.9
    assert loop.navigator.phase is Phase.ARRIVED


@pytest.mark.parametrize("bearing", [1.3, -1.6, 2.2])
def test_it_avoids_someone_who_crosses_on_a_collision_course(bearing):
    start, end = (tuple(Pose(5.2, 0, bearing).apply(np.array([along, 0])).tolist()) for along in (-6, 30))
    result = run_errand(loop_in(corridor(7, Person(start, end, 1.2)), Pose(2, 0, 0)), Pose(8, 0, 0))
    assert result["succeeded"] and result["least_gap_m"] > 0.2 and result["seconds"] < 18


def test_it_slows_for_someone_who_stands_and_not_for_a_post():
    speeds = []
    for legs in ([(5, 0.8)], [(5, 0.8), (5, 1.05)]):
        world = corridor(2)
        world.posts = np.array([(x, y, 0.07) for x, y in legs])
        x, _, _, forward, *_ = run_for(loop_in(world, Pose(2, 0, 0)), 6, Pose(8, 0, 0)).T
        speeds.append(forward[(x > 4) & (x < 4.6)].max())
    assert speeds[0] > 0.7 and speeds[1] < 0.6


def test_with_no_room_to_give_way_it_stands_before_it_is_touched():
    loop = loop_in(corridor(0.55, Strider(Person((12, 0), (1.5, 0), 1.2))), Pose(2, 0, 0))
    result = run_errand(loop, Pose(9, 0, 0), 8)
    assert result["walked_into"] and not result["collision"]


def test_a_quick_rectangle_finds_the_one_gap_in_each_of_three_fences():
    rows = [(y, gap, np.arange(-4.3, -0.1, 0.15)) for y, gap in ((5.5, -3.6), (7.5, -0.9), (9.5, -3.0))]
    posts = np.array([(x, y) for y, gap, xs in rows for x in xs if abs(x - gap) > 0.42])
    result = run_errand(*among_posts(posts, np.random.default_rng(0)), 40)
    assert result["succeeded"] and result["least_gap_m"] > 0.015


@pytest.mark.parametrize("reverse", [0.15, 0.0])
def test_a_long_robot_backs_out_of_an_aisle_in_which_it_cannot_turn(reverse):
    world = walled(Box(0, 0, 7, 4), Box(4, 0, 7, 1.6), Box(4, 2.4, 7, 4))
    loop = loop_in(world, Pose(2.5, 2, 0), LONG | {"max_reverse_speed": reverse})
    assert run_errand(loop, Pose(4.9, 2, 0))["succeeded"]
    speeds, step = [], loop.step
    loop.step = lambda: (step(), speeds.append(loop.navigator.command.x))
    result = run_errand(loop, Pose(2, 1, 3), 30)
    assert result["succeeded"] == bool(reverse) and not result["collision"]
    assert min(speeds) == pytest.approx(-reverse, abs=1e-6)


def test_it_goes_round_a_keep_out_zone_that_no_sensor_shows():
    loop = loop_in(corridor(2), Pose(2, 0, 0), keepout=mask(Box(4, -1, 5, 2)))
    x, y = run_for(loop, 18, Pose(7, 0, 0))[:, :2].T
    assert np.hypot(np.maximum(abs(x - 4.5) - 0.5, 0), np.maximum(-1 - y, 0)).min() > 0.3
    assert loop.navigator.phase is Phase.ARRIVED


@pytest.mark.parametrize(("walking", "least"), [(0.0, 0.8), (1.2, 0.6)])
def test_it_goes_no_faster_than_it_can_stop_within_the_lasers_reach(walking, least):
    values = {"max_speed": 3.0, "acceleration": 1.5, "hidden_person_speed": walking}
    loop = loop_in(corridor(1), Pose(1.5, 0, 0), values, laser=Laser(reach=2.0))
    speed = run_for(loop, 4, Pose(13, 0, 0))[:, 3].max()
    creep = loop.navigator.parameters.creep_speed * bool(walking)
    assert speed > least and 0.35 * speed + (speed**2 - creep**2) / 2 + walking * (0.35 + speed - creep) < 2.0 - 0.1


@pytest.mark.parametrize("blind_speed", [0.3, 0.0])
def test_in_an_empty_hall_it_drives_slowly_on_scans_with_no_return(blind_speed):
    world = walled(Box(0, 0, 16, 12), Box(0, 8, 1, 9))
    loop = loop_in(world, Pose(1.5, 9.8, -0.6), {"blind_speed": blind_speed}, laser=HOKUYO_URG)
    run_for(loop, 12, Pose(13.5, 2.5, 0))
    speeds = run_for(loop, 3)[:, 3]
    if blind_speed:
        assert speeds == pytest.approx(0.3, abs=0.02)
        assert run_for(loop, 28)[-1, :2] == pytest.approx((13.5, 2.5), abs=0.1)
    else:
        assert not speeds.any() and "no usable scan" in loop.navigator.text


@dataclasses.dataclass(frozen=True)
class Misplaced(Laser):
    """It is turned, or upside down, and tf does not say so."""

    turn: float = 0.0
    mirrored: bool = False

    def measure(self, world, map_from_base, stamp, rng, pitch=0.0):
        true = Laser(self.beams, self.field_of_view, mount=self.mount @ Transform.from_pose(Pose(yaw=self.turn)))
        scan = true.measure(world, map_from_base, stamp, rng)
        return dataclasses.replace(scan, ranges=scan.ranges[::-1].copy()) if self.mirrored else scan


@pytest.mark.parametrize("start", [Pose(3.3, 3.4, 0), Pose(1.5, 0.55, -0.3), Pose(2.5, 4.4, 2.0)], ids=str)
@pytest.mark.parametrize("fault", [{"turn": math.pi / 2}, {"turn": math.pi}, {"mirrored": True}], ids=str)
def test_a_robot_whose_laser_is_not_as_tf_says_stops_before_it_touches_anything(start, fault):
    loop = loop_in(two_rooms(0.9), start, laser=Misplaced(541, math.radians(270), **fault))
    result = run_errand(loop, Pose(6.5, 3, 0), 12)
    assert not result["collision"] and not loop.robot.base.velocity.speed
    assert loop.navigator.phase in (Phase.STOPPED, Phase.FAILED)
