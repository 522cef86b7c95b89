"""The coordinator and the navigator at a door in MuJoCo, on estimates alone, and each way in which it can fail."""

import numpy as np
import pytest

pytest.importorskip("pinocchio")
pytest.importorskip("mujoco")
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.simulation.door_physics import SimulatedDoor
from estimator_nodes.simulation.door_trials import DOORS, make_rig
from estimator_nodes.simulation.navigation_trials import run_errand
from estimator_nodes.simulation.world import Person

from support.arms import SIX_JOINTS
from support.command import run

SOUTH = DOORS[0]
BEFORE, BEHIND = Pose(5.7, 6.0, -1.57), Pose(5.7, 3.1, -1.57)


def rig_at(start=BEFORE, urdf="", **door):
    return make_rig(SimulatedDoor(SOUTH, **door), start, np.random.default_rng(0), urdf=urdf)


def run_until(rig, done, goal=None):
    """The base never touches anything, and the arm's commands keep within its limits."""
    if goal:
        rig.loop.navigator.start(Goal(goal, ""))
    arm, end = rig.coordinator.arm, rig.loop.robot.now + 60
    while not done():
        rig.loop.step()
        assert rig.loop.robot.gap() > 0.02 and rig.loop.robot.now < end, (rig.report, rig.endings)
        if (joints := rig.coordinator.joints) is not None:
            assert np.all((joints >= arm.low) & (joints <= arm.high))


def run_to_state(rig, state):
    run_until(rig, lambda: state in rig.report.text, BEHIND)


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
    summary = run("trials", "door", "--count", 2)
    assert (summary["trials"], summary["succeeded"], summary["collisions"]) == (2, 2, 0)


def test_another_arm_opens_a_door_with_a_closer():
    rig = rig_at(urdf=SIX_JOINTS, closer=3.0)
    assert run_errand(rig.loop, BEHIND, 80)["succeeded"], rig.endings
    assert rig.endings == ["passed: done"] and rig.report.stowed


def test_an_open_door_is_passed_with_the_arm_stowed():
    rig = rig_at(angle=1.6)
    assert run_errand(rig.loop, BEHIND)["succeeded"] and rig.endings == ["open: done"]
    assert rig.physics.angles[0] == pytest.approx(1.6)


def test_a_locked_door_leads_to_a_request_for_help_and_is_passed_once_opened():
    rig = rig_at(locked=True)
    rig.loop.navigator.start(Goal(BEHIND, ""))
    assert ending(rig).startswith("refused: it is locked") and rig.report.stowed
    assert rig.loop.navigator.notices[0].text.startswith("Please open door south: it is locked")
    rig.physics._data.eq_active[0], rig.physics._data.qpos[8] = False, 1.65
    run_until(rig, lambda: rig.loop.navigator.phase is Phase.ARRIVED)


def test_a_door_that_opens_towards_the_robot_leads_to_another_route():
    rig = rig_at(Pose(5.7, 3.2, 1.57))
    graph = rig.loop.navigator.floors[""]
    corners = [graph.vertices.tolist().index(point) for point in ([6.5, 2.0], [9.0, 3.6])]
    more = type(graph)(
        graph.vertices, [*graph.edges, graph.edges[0]._replace(start=corners[0], end=corners[1], speed=0.05)]
    )
    rig.loop.navigator.configure({"": more}, rig.loop.navigator.parameters)
    run_until(rig, lambda: rig.loop.navigator.recoveries, BEFORE)
    assert rig.endings == ["refused: it opens towards the robot."]
    assert not any(leg.door for leg in rig.loop.navigator.driver.route.legs)


def test_a_blocked_leaf_ends_with_the_arm_held():
    rig = rig_at(angle=0.3, stop=0.8)
    rig.loop.navigator.start(Goal(BEHIND, ""))
    assert "something blocks the leaf. The arm is held" in ending(rig)


def test_a_person_in_the_doorway_pauses_it_and_then_ends_it_with_the_arm_retracted():
    rig = rig_at()
    run_to_state(rig, "reaching for the handle")
    rig.loop.robot.world.people = [Person((5.9, 5.1), (5.9, 5.1))]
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
    assert rig.coordinator.stow()
    run_until(rig, lambda: rig.loop.robot.base.velocity.speed > 0.1, Pose(9, 6, 0))
    assert rig.report.stowed and rig.physics.angles[0] < 0.01


def test_a_lost_estimate_in_the_doorway_holds_the_leaf_off_the_base_and_it_goes_on_later(monkeypatch):
    rig = rig_at(closer=4.0)
    run_to_state(rig, "driving through")
    run_until(rig, lambda: rig.loop.robot.base.truth.y < 4.9)
    with monkeypatch.context() as patch:
        patch.setattr(rig.loop.localizer, "observe", lambda placed: None)
        assert "The arm is held" in ending(rig) and rig.physics.angles[0] > 1.2
        assert "no map -> odom" in rig.loop.navigator.text
    run_until(rig, lambda: rig.loop.navigator.phase is Phase.ARRIVED)


def test_an_unsure_estimate_retracts_the_arm(monkeypatch):
    rig = rig_at()
    run_to_state(rig, "reaching for the handle")
    monkeypatch.setattr(rig.loop.localizer.filter, "doors", list)
    assert "the estimate is lost" in ending(rig) and rig.report.stowed


def test_a_cancel_retracts_the_arm():
    rig = rig_at()
    run_to_state(rig, "opening the door a little")
    rig.loop.navigator.end(Phase.IDLE, "cancelled")
    assert ending(rig) == "failed: the navigator has cancelled." and rig.report.stowed
