"""What the navigator makes of scans and of the camera's points."""

import numpy as np
import pytest

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.costmap.costmap import Costmap
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.recoveries.back_up import reversible_places
from estimator_nodes.perception.beams import Beams
from estimator_nodes.perception.observation import observe_points
from estimator_nodes.perception.points import Points
from estimator_nodes.safety.free_space import View
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, Person

from support.bench import beams_in
from support.scenes import two_rooms


def show(costmap, stamp, pose, beams):
    costmap.add_scan(View.of(stamp, pose, beams), pose, beams.points)


def watch(world, poses, laser=Laser()):
    """Yields after each scan, ten a second, with exact odometry."""
    costmap, rng = Costmap(), np.random.default_rng(0)
    costmap.static = StaticLayer(world.walls.rasterize(margin=0.2))
    for tick, pose in enumerate(poses):
        scan = laser.measure(world, pose, tick / 10, rng)
        show(costmap, tick / 10, pose, beams_in(scan, laser.mount))
        yield costmap


def test_a_leg_gets_room_for_its_body_and_a_door_jamb_does_not():
    world = two_rooms(0.76)
    world.people = [Person((3, 3), (3, 3))]
    [costmap] = watch(world, [Pose(2, 2, 0)])
    legs = costmap.points()[costmap.points()[:, 2] > 0, :2]
    assert len(legs) > 3 and np.hypot(*(legs - (3, 3)).T).max() < 0.25


def test_someone_who_walks_is_tracked_from_a_moving_robot_and_leaves_no_trace():
    world = two_rooms(0.9)
    world.people = [person := Person((8, 0.6), (7, 4.6), 1.2)]
    *_, costmap = watch(world, [Pose(4.6 + 0.04 * tick, 2, 0.01 * tick) for tick in range(21)])
    [row] = costmap.tracker.rows(2.5)
    assert row[:2] == pytest.approx(person.place(2.5), abs=0.15)
    assert row[2:4] == pytest.approx(np.subtract(person.place(2), person.place(1)), abs=0.15)
    x, y, _ = costmap.points().T
    assert not np.any((x > 6) & (x < 8.5) & (y > 0.3) & (y < 4.7))


def test_furniture_that_comes_into_view_does_not_move_and_is_remembered_behind():
    world = two_rooms(0.9)
    world.boxes, world.posts = [Box(4.8, 2.8, 5.2, 3.2)], np.array([(5, 1, 0.05), (6, 3, 0.07), (6.5, 1.2, 0.03)])
    for tick, costmap in enumerate(watch(world, [Pose(2 + 0.07 * tick, 2, 0) for tick in range(70)])):
        assert not len(costmap.tracker.rows(tick / 10))
    assert np.hypot(*(costmap.points()[:, :2] - (6, 3)).T).min() < 0.1


def test_the_robot_may_reverse_only_over_floor_that_it_has_just_driven_or_sees():
    def places(costmap, time, pose):
        costmap.follow(time, Pose(), pose)
        return reversible_places(costmap.snapshot(0.0), Pose(), here, 0.25)

    here = Pose(2, 2, 0)
    [ahead], [around] = (watch(two_rooms(0.9), [here], laser) for laser in (Laser(), Laser(720, 6.275)))
    assert not len(places(ahead, 0.0, here)) and places(around, 0.0, here)[:, 0].min() < 1.5
    assert places(ahead, 1.0, Pose(2.2, 2)).tolist() == [[2, 2], [2.2, 2]]
    assert not len(places(ahead, 1000.0, Pose(2.2, 2)))


def test_points_with_no_heights_keep_a_table_but_neither_a_person_who_left_nor_what_is_seen_gone():
    costmap, view = Costmap(), np.array([(1, 0.5), (1, -0.5), (3, -1.5), (3, 1.5)])
    show(costmap, 0.0, Pose(), Beams(Points(np.array([[1.5, -0.5, 0, 0]]))))
    costmap.add_camera(0.0, Pose(), observe_points(np.array([(1.5, 0.5), (1.45, -0.5), (2.9, 0)]), view, False))
    show(costmap, 1.0, Pose(1.0), Beams(Points(np.array([[5.0, -5.0, 0, 0]]))))
    costmap.add_camera(0.0, Pose(1.0), observe_points(np.empty((0, 2)), view, False))
    assert costmap.voxels.points == pytest.approx(np.array([(1.5, 0.5)]))
    assert costmap.voxels.coverage.has_missed(np.array([(2.0, 0.0), (1.0, 1.5)]), True).tolist() == [False, True]


def test_a_remembered_table_stays_put_on_the_map_as_odometry_drifts_but_ignores_a_jump():
    costmap = Costmap()
    costmap.add_camera(0.0, Pose(), observe_points(np.array([(1.5, 0.5)]), np.empty((0, 2)), False))
    for share in np.linspace(0, 1, 10):
        costmap.follow(share, drifted := Pose(0.2 * share, -0.1 * share, 0.1 * share), Pose(share))
    assert drifted.apply(before := costmap.points()[:, :2]) == pytest.approx(np.array([(1.5, 0.5)]))
    costmap.follow(1.0, Pose(7, 3, 1), Pose(1))
    assert np.array_equal(costmap.points()[:, :2], before)
