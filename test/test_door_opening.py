"""The coordinator and the navigator at a door in MuJoCo, on estimates alone, and each way in which it can fail."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("pinocchio")
pytest.importorskip("mujoco")
from estimator_nodes.evaluation.door_trials import Conditions, door_trial
from estimator_nodes.evaluation.navigation_trials import run_errand
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.simulation import arm_body
from estimator_nodes.simulation.arms import Manipulator
from estimator_nodes.simulation.world import Person

from support.arms import OURS, SIX_JOINTS, real_arm
from support.command import run
from support.door_rig import BEFORE, BEHIND, SOUTH, rig_at, run_to_state, run_until

BOTH_WAYS = pytest.mark.parametrize("pulls", [False, True], ids=["push", "pull"])


def with_handle(x, z):
    return replace(SOUTH, model=replace(SOUTH.model, handle=(x, -0.09, z)))


def passes(rig):
    run_until(rig, lambda: rig.endings)
    assert rig.endings == ["passed: done"] and rig.report.stowed
    assert (rig.loop.robot.base.truth.y - 4.9) * (rig.goal.y - 4.9) > 0.4
    assert rig.physics.peak_force <= 100


def ending(rig):
    """How the attempt ends. Afterwards base and arm stand still."""
    run_until(rig, lambda: rig.endings)
    later = rig.loop.robot.now + 1
    run_until(rig, lambda: rig.loop.robot.now > later)
    joints = rig.physics.joints
    run_until(rig, lambda: rig.loop.robot.now > later + 0.5)
    assert rig.loop.robot.base.velocity.speed == 0 and rig.physics.joints == pytest.approx(joints, abs=0.02)
    return rig.endings[0]


def test_the_trials_command():
    summary = run("trials", "door", "--count", 1, "--swing", "pull", "--feedback", "wrench")
    assert (summary["trials"], summary["succeeded"], summary["collisions"]) == (1, 1, 0)
    assert 0 < summary["peak_force"] <= 100


@pytest.mark.parametrize(
    ("name", "pulls", "feedback"), [("tiago", False, "torque"), ("panda", True, "wrench"), ("ur5", False, "current")]
)
def test_a_real_arm_opens_a_door_with_a_closer(name, pulls, feedback):
    passes(rig_at(pulls, real_arm(name), feedback=feedback, closer=3.0))


def test_a_stiff_arm_draws_back_from_a_leaf_that_is_at_its_stop():
    passes(rig_at(False, real_arm("ur5"), angle=0.9, stop=1.53))


def test_a_trial_fails_on_its_force(monkeypatch):
    monkeypatch.setattr("estimator_nodes.evaluation.door_trials._OVERSHOOT", 0.1)
    result = door_trial(0, 0, conditions=Conditions(fault="blocked"))
    assert not result["succeeded"] and result["ending"].startswith("the force passed 8 N")


def test_an_arm_with_a_lift_and_a_continuous_joint_that_reports_a_whole_turn_more():
    rig = rig_at(robot=Manipulator(SIX_JOINTS), closer=3.0)
    rig.physics._data.qpos[4] = rig.physics._data.ctrl[1] = 2 * np.pi
    passes(rig)
    assert rig.physics.joints[1] == pytest.approx(2 * np.pi, abs=0.1)


@pytest.mark.parametrize(
    ("pulls", "handle", "feedback"),
    [(False, (0.83, 1.0), "torque"), (True, (0.78, 1.05), "torque"), (False, (0.78, 1.04), "none")],
    ids=["aside", "too high", "with no efforts"],
)
def test_a_handle_is_found_5_cm_from_its_place(pulls, handle, feedback):
    passes(rig_at(pulls, said=with_handle(*handle), feedback=feedback))


def test_a_missed_handle_is_not_called_a_locked_door():
    rig = rig_at(said=with_handle(0.78, 1.15))
    assert ending(rig).startswith("refused: no handle was felt") and rig.report.stowed


def test_an_open_door_is_passed_with_the_arm_stowed():
    rig = rig_at(angle=1.6)
    assert run_errand(rig.loop, BEHIND)["succeeded"] and rig.endings == ["open: done"]
    assert rig.physics.angles[0] == pytest.approx(1.6)


@BOTH_WAYS
def test_a_locked_door_leads_to_a_request_for_help_and_is_passed_once_opened(pulls):
    rig = rig_at(pulls, locked=True)
    assert ending(rig).startswith("refused: it is locked") and rig.report.stowed
    assert rig.physics.peak_force < 80
    assert rig.loop.navigator.notices[0].text.startswith("Please open door south: it is locked")
    if not pulls:
        rig.physics.open_by_hand(0, 1.65)
        run_until(rig, lambda: rig.loop.navigator.phase is Phase.ARRIVED)


def test_with_no_hook_a_door_that_opens_towards_the_robot_leads_to_another_route():
    rig = rig_at(True, Manipulator(OURS, values={"arm.hook_frame": "none"}))
    graph = rig.loop.navigator.floors[""]
    corners = [graph.vertices.tolist().index(point) for point in ([6.5, 2.0], [9.0, 3.6])]
    more = type(graph)(
        graph.vertices, [*graph.edges, graph.edges[0]._replace(start=corners[0], end=corners[1], speed=0.05)]
    )
    rig.loop.navigator.configure({"": more}, rig.loop.navigator.parameters)
    run_until(rig, lambda: rig.loop.navigator.recoveries, BEFORE)
    assert rig.endings == ["refused: it opens towards the robot, and the tool has no hook."]
    assert not any(leg.door for leg in rig.loop.navigator.follower.route.legs)


@pytest.mark.parametrize(
    ("pulls", "feedback", "delay", "said"),
    [
        (True, "torque", 0.0, "does not follow the hook"),
        (False, "torque", 0.05, "something blocks the leaf"),
        (False, "none", 0.0, "something blocks the leaf"),
    ],
)
def test_a_blocked_leaf_is_not_forced(pulls, feedback, delay, said):
    rig = rig_at(pulls, feedback=feedback, delay=delay, angle=0.3, stop=0.6)
    assert said in ending(rig)
    assert rig.physics.peak_force <= (140 if feedback == "none" else 100)


def test_servos_that_are_stiffer_than_stated_are_found_out(monkeypatch):
    monkeypatch.setattr(arm_body, "_STIFFNESS", 4 * arm_body._STIFFNESS)
    rig = rig_at(stop=0.3)
    assert "something blocks the leaf" in ending(rig) and rig.physics.peak_force <= 100
    assert rig.coordinator.control.servos.compliance == pytest.approx(1 / 4, abs=0.1)


def test_a_wrist_sensor_with_the_wrong_sign_is_named():
    rig = rig_at(feedback="wrench", locked=True)
    rig.driver.force = lambda force=rig.driver.force: -force()
    assert "has the wrong sign" in ending(rig) and rig.physics.peak_force <= 100


def test_currents_that_are_taken_for_torques_are_named_before_the_door_is_touched():
    rig = rig_at()
    rig.driver.feedback = "current"
    assert "If they are amperes, set arm.feedback to current" in ending(rig)
    assert rig.report.stowed and rig.physics.peak_force == 0


def test_the_arm_stops_at_its_force_limit():
    rig = rig_at(angle=0.3, closer=3.0)
    run_to_state(rig, "unfolding")
    run_until(rig, lambda: not rig.report.stowed)
    rig.physics._data.body("finger").xfrc_applied[2] = 150.0
    run_until(rig, lambda: rig.endings)
    assert "arm.force_limit, 80 N. The arm is held" in rig.endings[0]


@pytest.mark.parametrize(("pulls", "state", "place"), [(0, "reaching for", (5.9, 5.1)), (1, "pulling", (5.9, 4.2))])
def test_a_person_in_the_doorway_pauses_it_and_then_ends_it_with_the_arm_retracted(pulls, state, place):
    rig = rig_at(bool(pulls))
    run_to_state(rig, state)
    rig.loop.robot.world.people = [Person(place, place)]
    rig.loop.robot.gap = lambda: 1.0  # it is the person who stands too close
    assert ending(rig) == "failed: someone or something is in the doorway." and rig.report.stowed


def test_a_stalled_arm_is_held_and_the_robot_does_not_drive_off():
    rig = rig_at()
    run_to_state(rig, "unfolding")
    run_until(rig, lambda: not rig.report.stowed)
    rig.physics.jammed = True
    assert "the arm has stalled. The arm is held" in ending(rig)
    place, later = rig.loop.robot.base.truth, rig.loop.robot.now + 3
    run_until(rig, lambda: rig.loop.robot.now > later, Pose(9, 6, 0))
    assert rig.loop.robot.base.truth == place
    rig.loop.navigator.end(Phase.IDLE, "cancelled")
    run_until(rig, lambda: not rig.coordinator.is_busy)
    rig.physics.jammed = False
    assert rig.coordinator.stow() == ""
    run_until(rig, lambda: rig.loop.robot.base.velocity.speed > 0.1, Pose(9, 6, 0))
    assert rig.report.stowed and rig.physics.angles[0] < 0.01


@BOTH_WAYS
def test_a_lost_estimate_in_the_doorway_holds_the_leaf_off_the_base_and_it_goes_on_later(monkeypatch, pulls):
    rig = rig_at(pulls, closer=4.0)
    run_to_state(rig, "driving through")
    run_until(rig, lambda: abs(rig.loop.robot.base.truth.y - 4.6) < 0.3)
    with monkeypatch.context() as patch:
        patch.setattr(rig.loop.localizer, "observe", lambda placed: None)
        assert "The arm is held" in ending(rig) and rig.physics.angles[0] > 1.0
        assert "no map -> odom" in rig.loop.navigator.text
    run_until(rig, lambda: rig.endings[-1] == "passed: done")


def test_an_unsure_estimate_retracts_the_arm(monkeypatch):
    rig = rig_at()
    run_to_state(rig, "reaching for the door")
    monkeypatch.setattr(rig.loop.localizer.filter, "doors", list)
    assert "the estimate is lost" in ending(rig) and rig.report.stowed


@pytest.mark.parametrize(("pulls", "state"), [(False, "opening the door a little"), (True, "pulling the door")])
def test_a_cancel_retracts_the_arm(pulls, state):
    rig = rig_at(pulls, closer=3.0)
    run_to_state(rig, state)
    run_until(rig, lambda: rig.physics.angles[0] >= 0.5 * pulls - 0.01)
    rig.loop.navigator.end(Phase.IDLE, "cancelled")
    assert ending(rig) == "failed: the navigator has cancelled." and rig.report.stowed
