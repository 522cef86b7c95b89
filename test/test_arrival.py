"""`arrived` means at rest, at the goal, on that floor, with a verified pose, whatever the base is like."""

import dataclasses
import math

import numpy as np
import pytest

from estimator_nodes.evaluation.navigation_trials import office_loop, run_errand
from estimator_nodes.evaluation.scenes import scene_loop, walled
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.maps.graph import Edge, Graph
from estimator_nodes.navigation.costmap.static_layer import MaskFit, StaticLayer
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.handover import DoorReport
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.velocity import STOP, Velocity
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, World

from support.scenes import mask, run_for, two_rooms

ROOM = walled(Box(0, -1.5, 9, 1.5), Box(0, 1, 0.8, 1.5), Box(4, -1.5, 4.3, -1.3))


def loop_in(world=ROOM, start=Pose(2, 0, 0), values=None, **more):
    return scene_loop(dataclasses.replace(world), start, np.random.default_rng(0), values, **more)


def drive_to(loop, goal, seconds=40):
    """Until it says `arrived`, which must be true at that very moment."""
    loop.navigator.start(Goal(goal, ""))
    for _ in range(round(seconds / loop.robot.tick)):
        loop.step()
        assert loop.robot.gap() > 0
        if loop.navigator.phase is Phase.ARRIVED:
            base = loop.robot.base
            assert base.velocity.speed < 0.03 and abs(base.velocity.turn) < 0.1
            assert math.dist(base.truth[:2], goal[:2]) < 0.1 and abs(wrap(base.truth.yaw - goal.yaw)) < 0.1
            return
    pytest.fail(loop.navigator.text)


def test_with_weak_brakes_it_comes_back_to_the_first_goal_and_stops_in_time_for_the_next():
    loop = loop_in()
    loop.robot.base.acceleration = 0.3
    drive_to(loop, Pose(5.5, 0, 0))
    drive_to(loop, Pose(8.55, 0, 0))


@pytest.mark.parametrize(("speed", "turn"), [(0.03, 0.1), (0.08, 0.3)])
@pytest.mark.parametrize("each_axis", [False, True])
def test_motors_with_a_dead_band_get_there(speed, turn, each_axis):
    loop = loop_in()

    def command(now, told, obey=loop.robot.base.command):
        drives, turns = abs(told.x) >= speed, abs(told.turn) >= turn
        obey(now, Velocity(told.x * drives, 0, told.turn * turns) if each_axis else told.scaled(drives or turns))

    loop.robot.base.command = command
    drive_to(loop, Pose(3.5, 0.4, 1.5), 25)


def test_a_long_robot_that_sees_only_ahead_backs_out_of_a_long_aisle():
    aisle = walled(Box(0, -2, 8, 2), Box(4, -2, 8, -0.42), Box(4, 0.42, 8, 2), Box(0, 1.4, 0.8, 2))
    loop = loop_in(
        aisle, values={"footprint": "[[0.4, 0.25], [0.4, -0.25], [-0.4, -0.25], [-0.4, 0.25]]"}, laser=Laser()
    )
    drive_to(loop, Pose(7.3, 0, 0))
    drive_to(loop, Pose(2, 0, 3.14), 60)


def test_the_same_goal_again_does_not_hide_that_the_way_is_blocked():
    loop = loop_in(values={"blocked.give_up_after": 9.0})
    run_for(loop, 1)
    loop.robot.world.boxes, phases = [Box(4.5, -1.5, 5, 1.5)], []
    while Phase.FAILED not in phases and len(phases) < 20:
        run_for(loop, 1, Pose(7, 0, 0))
        phases.append(loop.navigator.phase)
    assert Phase.BLOCKED in phases and phases[-1] is Phase.FAILED and loop.navigator.notices[-1].kind == "alert"


def test_it_does_not_arrive_the_moment_that_a_fault_ends():
    loop = loop_in()
    run_for(loop, 1)
    loop.navigator.gate.evidence.hold(Cause.FLOOR_UNKNOWN, True)
    run_for(loop, 2, loop.navigator.pose)
    assert loop.navigator.phase is Phase.STOPPED
    loop.navigator.gate.evidence.hold(Cause.FLOOR_UNKNOWN, False)
    for seconds, phase in ((0.5, Phase.DRIVING), (1.0, Phase.ARRIVED)):
        run_for(loop, seconds)
        assert loop.navigator.phase is phase


def test_after_standing_in_an_elevator_it_asks_which_floor_this_is():
    loop = loop_in(start=Pose(7, 0, 3.14))
    graph = Graph(np.array([(2.0, 0), (5.5, 0), (7, 0)]), [Edge(0, 1), Edge(1, 2, elevator="main")], floor="1")
    loop.navigator.configure({"": graph}, loop.navigator.parameters, loop.navigator.costmap.static)
    run_for(loop, 8)
    [alert] = loop.navigator.notices
    assert alert.kind == "alert" and "elevator main" in alert.text
    assert not run_for(loop, 3, Pose(5, 0, 3.14))[:, 3:].any() and loop.navigator.phase is Phase.WAITING
    loop.navigator.confirm()
    assert run_errand(loop, Pose(5, 0, 3.14))["succeeded"]


@pytest.mark.parametrize(("wanted", "most"), [(Velocity(0.5), 0.12), (Velocity(-0.2), 0.0)])
def test_the_door_coordinator_keeps_the_limits_and_stops_for_obstacles(wanted, most):
    values = {"use_camera": False, "use_door_coordinator": True, "max_speed": 0.12, "max_reverse_speed": 0.0}
    door = next(edge for edge in office.graph().edges if edge.door)
    start, end = (Pose(*office.graph().vertices[vertex].tolist()) for vertex in door[:2])
    start = start._replace(yaw=math.atan2(end.y - start.y, end.x - start.x))
    x, y, _ = start @ Pose(0.9)
    world = World(office.walls(), posts=np.array([(x, y, 0.05)]))
    loop = office_loop(world, start, np.random.default_rng(0), values, laser=Laser())

    def coordinate():
        ticket = loop.navigator.door_request.ticket if loop.navigator.door_request else ""
        loop.navigator.hear_door(DoorReport(ticket, velocity=wanted), loop.robot.now)

    loop.before_command = coordinate
    run_for(loop, 0.5)
    commands = run_for(loop, 12, end)[:, 3]
    assert loop.navigator.phase is Phase.DOOR and loop.navigator.command == STOP and loop.robot.gap() > 0
    assert commands.min() >= 0 and commands.max() == pytest.approx(most)


def test_a_mask_that_misses_the_map_is_told_from_one_whose_zones_do():
    grid, zones = two_rooms(0.9).walls.rasterize(margin=0.2), mask(Box(2, 2, 3, 3))
    masks = (zones, mask(Box(15, 2, 16, 3)), dataclasses.replace(zones, origin=Pose(100, 0)), mask(Box(-1, -1, 21, 11)))
    fits = [MaskFit.FITS, MaskFit.NO_ZONE_ON_MAP, MaskFit.OFF_MAP, MaskFit.FITS]
    assert [StaticLayer(grid, one).mask_fit for one in masks] == fits


def test_a_map_that_has_grown_is_told_from_one_of_another_place():
    static, larger = (
        StaticLayer(two_rooms(0.9).walls.rasterize(margin=0.2)),
        two_rooms(1.2).walls.rasterize(margin=2.03),
    )
    assert static.is_kept_by(larger) and not static.is_kept_by(office.grid())
    assert not static.is_kept_by(dataclasses.replace(larger, origin=Pose(1, 1) @ larger.origin))
