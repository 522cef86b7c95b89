"""What the navigator makes of the pose's covariance."""

import math

import numpy as np
import pytest

from estimator_nodes.evaluation.navigation_trials import office_loop, run_errand
from estimator_nodes.evaluation.scenes import scene_loop, walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.navigation.planners.route import Leg, Route
from estimator_nodes.navigation.uncertainty import PoseError, lack_of_room
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, World

from support.scenes import mask, run_for

CORRIDOR = Leg((0, 0), (10, 0), 2.0, 1.0, edge=0)


def covariance(along, across, heading=0.0):
    axes = np.eye(3)
    axes[:2, :2] = Pose(yaw=heading).apply(np.eye(2))
    return axes.T @ np.diag([along, across, 0.01]) ** 2 @ axes


def refusal(legs, progress, along, across):
    return lack_of_room(Route(legs), progress, 1.0, 0.25, PoseError.of(covariance(along, across), 2.5))


def loop_at(start, boxes=(), **values):
    world, values = World(office.walls(), list(boxes)), {"use_camera": False} | values
    return office_loop(world, start, np.random.default_rng(1), values, laser=Laser())


def report(loop, given):
    """From now on the localizer gives its own pose with this covariance."""
    observe = type(loop.localizer).observe
    loop.localizer.observe = lambda placed: observe(loop.localizer, placed)._replace(covariance=given, updated=True)
    return loop


@pytest.mark.parametrize("heading", [0.0, 0.7, math.pi / 2, -2.0])
def test_only_the_error_across_a_leg_takes_room(heading):
    leg = Leg((0, 0), (math.cos(heading), math.sin(heading)), 2.0, 1.0)
    along, across = (PoseError.of(covariance(*sigmas, heading), 2.5) for sigmas in ((0.6, 0.02), (0.02, 0.6)))
    assert (along.margin(leg), across.margin(leg)) == pytest.approx((0.1, 1.5))
    assert (along.largest, across.largest) == pytest.approx((1.5, 1.5))


def test_a_missing_covariance_allows_all_and_a_broken_one_nothing():
    broken = np.full((3, 3), np.nan)
    for error in (PoseError.of(None, 2.5), PoseError.of(-np.eye(3), 2.5), PoseError.of(broken, 0.0)):
        assert (error.margin(CORRIDOR), error.largest) == (0.1, 0.0)
    error = PoseError.of(broken, 2.5)
    assert error.largest == math.inf and "inf m off" in lack_of_room(Route([CORRIDOR]), 0.0, 1.0, 0.25, error)


def test_a_turn_counts_from_where_the_robot_may_already_be_near_it():
    legs = [CORRIDOR, Leg((10, 0), (10, 5), 1.0, 1.0, edge=1)]
    assert not refusal(legs, 7.4, 0.6, 0.02)
    assert "1.50 m off across the way, which has room for 0.25 m" in refusal(legs, 7.6, 0.6, 0.02)
    assert not refusal(legs, 9.9, 0.09, 0.02)


def test_a_usual_covariance_fits_the_narrowest_edge():
    assert not refusal([CORRIDOR._replace(width=0.52)], 0.0, 0.03, 0.03)


def test_a_step_within_the_corridor_needs_no_room_of_its_own_and_one_out_of_it_does():
    onto, beside, away = (
        Leg(*ends, 1.1, 0.4) for ends in (((0, 0.5), (0, 0)), ((10, 0), (10, 0.5)), ((10, 0), (10, 2)))
    )
    assert not any(refusal([onto, CORRIDOR, beside], progress, 0.6, 0.02) for progress in (0.0, 10.0, 10.8))
    assert "room for 0.30 m" in refusal([CORRIDOR, away], 9.0, 0.6, 0.02)


def test_it_drives_on_while_unsure_along_the_corridor_but_does_not_claim_to_have_arrived():
    goal, unsure = Pose(13.5, 5.7, 0), covariance(0.6, 0.02)
    result = run_errand(report(loop_at(Pose(10, 6.4, 0)), unsure), goal)
    assert result["error_m"] < 0.1 and result["seconds"] < 20
    assert result["ending"].startswith("failed: the pose is at (13.50, 5.70), but may be 1.50 m off")
    for values in ({"max_arrival_error": 2.0}, {"pose_sigmas": 0.0}):
        assert run_errand(report(loop_at(Pose(12.5, 6, 0), **values), unsure), goal)["succeeded"]


def test_it_stops_where_the_corridor_has_no_room_and_goes_on_once_the_pose_is_sure():
    loop = loop_at(Pose(9, 6, 0))
    loop.navigator.start(Goal(Pose(13.5, 6, 0), ""))
    run_for(loop, 3)
    assert loop.navigator.command.speed > 0.5
    run_for(report(loop, covariance(0.02, 0.4)), 1.5)
    stood = loop.robot.base.truth
    run_for(loop, 25)
    assert loop.robot.base.truth == stood and not loop.navigator.notices
    assert loop.navigator.phase is Phase.STOPPED and "1.00 m off" in loop.navigator.text
    run_for(report(loop, covariance(0.02, 0.02)), 12)
    assert loop.navigator.phase is Phase.ARRIVED


@pytest.mark.parametrize(("across", "passes"), [(0.02, True), (0.22, False)])
def test_it_does_not_swerve_into_the_room_that_the_error_takes(across, passes):
    loop = loop_at(Pose(10, 6, 0), [Box(11.7, 5.0, 12.0, 6.05)], **{"blocked.reroute": False})
    report(loop, covariance(0.02, across)).navigator.start(Goal(Pose(13.5, 6, 0), ""))
    furthest = 0.0
    for _ in range(40):
        run_for(loop, 0.5)
        furthest = max(furthest, abs(loop.robot.base.truth.y - 6))
    assert (loop.robot.base.truth.x > 13) == passes
    assert furthest < 0.75 - 2.5 * across + 0.05


@pytest.mark.parametrize(("sigma", "passes"), [(0.02, True), (0.25, False)])
def test_the_way_between_keep_out_zones_is_only_as_wide_as_the_pose_is_sure(sigma, passes):
    zones = mask(Box(4, 0, 5, 1.3), Box(4, 2.7, 5, 4))
    loop = scene_loop(walled(Box(0, 0, 8, 4), Box(0, 3, 1, 4)), Pose(2, 2, 0), np.random.default_rng(0), keepout=zones)
    x = run_for(report(loop, covariance(sigma, sigma)), 10, Pose(6, 2, 0))[:, 0]
    assert (x.max() > 3.8) == passes
    assert loop.navigator.phase is Phase.ARRIVED if passes else "closer than that to a keep-out" in loop.navigator.text
