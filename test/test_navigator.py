"""The navigator in the closed loop, on the estimated pose."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.map_trials import Site
from estimator_nodes.evaluation.navigation_trials import office_loop, run_errand
from estimator_nodes.evaluation.scenes import walled
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.perception.beams import Beams
from estimator_nodes.perception.feed import Placed
from estimator_nodes.safety.velocity import STOP
from estimator_nodes.simulation import office
from estimator_nodes.simulation.sensors import Laser
from estimator_nodes.simulation.world import Box, World

from support import OFFICE
from support.command import run
from support.scenes import run_for

BARRIER = Box(11.7, 5.0, 12.0, 7.0)


def loop_at(start, boxes=(), **values):
    values = {"use_camera": False} | {name.replace("__", "."): value for name, value in values.items()}
    return office_loop(World(office.walls(), list(boxes)), start, np.random.default_rng(1), values, laser=Laser())


def test_the_trials_command():
    summary = run("trials", "navigation", "--count", 2, "--seed", 7)
    assert (summary["trials"], summary["succeeded"], summary["collisions"]) == (2, 2, 0)


def test_trials_run_on_any_map_and_refuse_one_with_no_room(tmp_path):
    summary = run("trials", "navigation", "--map", OFFICE, "--count", 1)
    assert (summary["succeeded"], summary["collisions"]) == (1, 0) and 0.95 < summary["times_shortest"]["median"] < 1.5
    save_grid(walled(Box(0, 0, 1.2, 1.2)).walls.rasterize(margin=0.2), tmp_path / "cupboard.yaml")
    with pytest.raises(EstimatorError, match="too little free floor"):
        Site(tmp_path / "cupboard.yaml", NavigatorParameters())


@pytest.mark.parametrize("model", ["differential", "omnidirectional"])
def test_a_table_top_is_passed_within_the_limits_of_speed_and_acceleration(model):
    loop = loop_at(Pose(12, 6, 0), [Box(16.0, 5.0, 16.8, 6.0, 0.7, 0.74)], robot_model_type=model, use_camera=True)
    x, y, _, forward, left, _ = run_for(loop, 35, Pose(18.5, 6, 1.0)).T
    speed = np.hypot(forward, left)
    assert loop.navigator.phase is Phase.ARRIVED and math.hypot(x[-1] - 18.5, y[-1] - 6) < 0.05
    assert y[(x > 16) & (x < 16.8)].min() > 6.3 and y.max() < 6.75
    assert speed.max() > 0.7 and speed[(x > 14.25) & (x < 15.2)].max() <= 0.3 + 1e-9
    assert np.diff(speed).max() <= 0.5 * 0.05 + 1e-9 and np.diff(speed).min() >= -1.0 * 0.05 - 1e-9
    assert left.any() == (model == "omnidirectional")


def test_the_camera_looks_round_a_corner_before_the_robot_drives_there():
    loop = loop_at(Pose(3.5, 3.5, 1.57), [Box(4.2, 5.0, 5.0, 5.97, 0.7, 0.74)], use_camera=True)
    result = run_errand(loop, Pose(6.5, 6, 0))
    assert result["succeeded"] and result["least_gap_m"] > 0.05


def test_it_looks_again_where_someone_left_the_lasers_view():
    loop = loop_at(Pose(10.5, 6, 0), [BARRIER], blocked__reroute=False)
    run_for(loop, 10, Pose(14, 6, 0))
    scan = loop.localizer.points(Placed(loop.robot.scan(), Pose(), loop.robot.laser.mount))
    last_seen = replace(scan, rows=np.array([[0.1, 0.5, 0, 0]]))
    loop.navigator.hear_scan(loop.robot.now, loop.robot.now, loop.navigator.odom_from_base, Beams(last_seen))
    ghost = loop.navigator.odom_from_base.apply(last_seen.xy)[0]
    for seconds, remembered in ((0.2, True), (12, False)):
        run_for(loop, seconds)
        assert (np.hypot(*(loop.navigator.costmap.points()[:, :2] - ghost).T).min() < 0.01) == remembered


def test_when_blocked_it_asks_and_then_takes_another_route():
    loop = loop_at(Pose(10, 6, 0), [BARRIER])
    assert run_errand(loop, Pose(14, 6, 0))["succeeded"]
    assert loop.navigator.notices[0] == ("request", "Excuse me, please.") and loop.navigator.recoveries == 1


def test_with_no_other_route_allowed_it_raises_an_alert_and_another_when_it_gives_up():
    loop = loop_at(
        Pose(10, 6, 0), [BARRIER], blocked__reroute=False, blocked__alert_after=25, blocked__give_up_after=40
    )
    assert run_errand(loop, Pose(14, 6, 0))["ending"].startswith("failed: no progress for 40 s")
    alert, failure = [notice.text for notice in loop.navigator.notices if notice.kind == "alert"]
    assert "at (1" in alert and "something is in the way" in alert and loop.robot.gap() > 0.1
    assert failure.startswith("The goal (14.00, 6.00) has failed, at (1") and "no progress for 40 s" in failure


def test_a_base_that_does_not_obey_is_named_and_each_new_attempt_starts_from_rest():
    loop = loop_at(Pose(10, 6, 0))
    loop.robot.base.command = lambda now, velocity: None
    forward = run_for(loop, 12, Pose(13, 6, 0))[:, 3]
    assert loop.navigator.phase is Phase.STOPPED and "does not follow its commands" in loop.navigator.text
    assert np.mean(forward == 0) > 0.4 and not loop.navigator.notices
    del loop.robot.base.command
    run_for(loop, 14)
    assert loop.navigator.phase is Phase.ARRIVED


def test_a_base_that_never_obeys_meets_the_deadline_and_one_that_runs_backwards_fails_at_once():
    loop = loop_at(Pose(10, 6, 0), blocked__give_up_after=15)
    obey, loop.robot.base.command = loop.robot.base.command, lambda now, velocity: None
    assert run_errand(loop, Pose(13, 6, 0))["ending"].startswith("failed: no progress for 15 s")
    loop.robot.base.command = lambda now, velocity: obey(now, velocity._replace(x=-velocity.x))
    result = run_errand(loop, Pose(13, 6, 0))
    assert "moves against its commands" in result["ending"] and result["driven_m"] < 1.5


@pytest.mark.parametrize(
    ("owner", "name", "value", "said"),
    [
        (lambda loop: loop.navigator.gate.evidence, "emergency_stop", True, "emergency stop"),
        (lambda loop: loop.robot, "laser", Laser(reach=0.1), "no usable scan"),
        (lambda loop: loop.robot, "camera", None, "camera"),
        (lambda loop: loop.robot.camera, "depths", (9.0, 9.0), "camera is blinded"),
        (lambda loop: loop.localizer, "observe", lambda placed: None, "no map -> odom"),
    ],
)
def test_it_stops_with_the_reason_and_resumes(monkeypatch, owner, name, value, said):
    loop = loop_at(Pose(8.5, 6, 0), use_camera=True)
    assert run_for(loop, 5, Pose(14, 6, 0))[-1, 3] > 0.2
    with monkeypatch.context() as patch:
        patch.setitem(vars(owner(loop)), name, value)
        assert not run_for(loop, 1)[6:, 3:].any()
        assert loop.navigator.phase is Phase.STOPPED and said in loop.navigator.text
    assert run_for(loop, 2)[-1, 3] > 0.2


def test_a_robot_that_is_carried_off_the_map_stops():
    loop = loop_at(Pose(8.5, 6, 0))
    run_for(loop, 3, Pose(14, 6, 0))
    loop.robot.world = walled(Box(-3, -1.7, 2.3, 3.1), Box(0.9, 0.8, 1.4, 1.5))
    loop.robot.base.truth = Pose(0, 0, 2.0)
    while loop.navigator.gate.evidence.state is State.TRACKING:
        loop.step()
        assert loop.robot.now < 5
    assert loop.navigator.command == STOP and loop.navigator.phase is Phase.STOPPED
