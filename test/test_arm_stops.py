"""The arm's safety gate, alone and with stops, cancels, releases and stows thrown at every state of a passage."""

import multiprocessing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("pinocchio")
pytest.importorskip("mujoco")
from estimator_nodes.navigation.navigator import Phase
from estimator_nodes.safety.arm_gate import ArmGate

from support.door_rig import rig_at, run_to_state, run_until

EVENTS = ["stop", "cancel", "release", "stow"]
BRAKING = 0.3  # s in which the servos come to rest
HOLDING = ["pushing the door", "holding the door and driving through", "letting go of the leaf", "stowing the arm"]
PULLING = [
    *("looking at the door", "planning the way through", "driving up to the door", "waiting for a precise pose"),
    *("unfolding the arm", "reaching for the door", "feeling for the handle", "turning the handle"),
    *("opening the door a little", "letting the handle rise", "pulling the door", "reaching round the leaf"),
    *HOLDING[:3],
    ("driving clear of the door", "stowing the arm"),  # a plan has the first only if its base must still go on
]


@given(
    st.lists(st.tuples(st.sampled_from(["stop", "release", "enable", "move", "move"]), st.floats(), st.floats(0, 1)))
)
def test_the_gate_passes_only_finite_motions_within_limits_that_were_asked_for_since_the_last_stop(calls):
    sent, now, is_stopped, is_asked = [], 0.0, False, False
    gate = ArmGate(np.array([-1.0]), np.array([2.0]), np.array([0.5]), sent.append)
    for call, value, seconds in calls:
        now, joints = now + seconds, np.array([value])
        if call == "move":
            gate.move(joints, seconds, now)
        elif call == "enable":
            gate.enable(joints, now)
            is_asked = not is_stopped
        else:
            gate.set_emergency_stop(is_stopped := call == "stop", joints, now)
            is_asked &= not is_stopped
        while sent:
            (start,), (end,), duration = sent.pop()
            assert -1 <= start <= 2 and -1 <= end <= 2 and abs(end - start) <= 0.5 * duration + 1e-9
            assert is_asked or (call == "stop" and start == end)


def wait(rig, seconds):
    for _ in range(round(seconds / rig.loop.robot.tick)):
        rig.loop.step()


def throw_events(rig, seed):
    """Each event at least once. From a stop until the arm is asked again, it is sent one hold, and stands."""
    rng, arm, navigator, robot = np.random.default_rng(seed), rig.coordinator, rig.loop.navigator, rig.loop.robot
    stopped_at = held = None
    for event in [*rng.permutation([*EVENTS, *rng.choice(EVENTS, 2)]), "release", "cancel"]:
        count = len(rig.sent)
        if event in ("stop", "release"):
            rig.set_emergency_stop(event == "stop")
            assert len(rig.sent) <= count + (event == "stop") and not any(np.ptp(rig.sent[count:] or [[0]], 1).flat)
            stopped_at = robot.now if event == "stop" and stopped_at is None else stopped_at
        elif event == "cancel":
            navigator.end(Phase.IDLE, "cancelled")
        elif not arm.stow():
            assert not arm.is_stopped
            stopped_at = held = None
        count = len(rig.sent)
        for _ in range(rng.choice([0, 1, 4, 12])):
            rig.loop.step()
            if stopped_at is not None and robot.now > stopped_at + BRAKING:
                held = rig.physics.joints if held is None else held
                assert rig.physics.joints == pytest.approx(held, abs=0.03)  # a closing leaf may lean on it
        assert stopped_at is None or len(rig.sent) == count
    for _ in range(60):
        if rig.report.stowed and not arm.is_busy:
            return
        arm.stow()
        wait(rig, 0.5)
    raise AssertionError(f"there is no way out of: {rig.report.text}")


def in_a_copy(rig, seed):
    """The states are generators, which only a fork can copy."""
    child = multiprocessing.get_context("fork").Process(target=throw_events, args=(rig, seed), daemon=True)
    child.start()
    child.join(300)
    child.kill()
    return child.exitcode == 0


def states_that_fail(pulls, states, seeds):
    rig, failed = rig_at(pulls, closer=3.0, angle=0.0 if pulls else 0.3), []
    for number, state in enumerate(states):
        run_to_state(rig, state)
        wait(rig, 0.2 * (rig.report.text.split()[0] not in ("planning", "driving")))
        failed += [(state, seed) for seed in seeds if not in_a_copy(rig, [seed, number])]
    return failed


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("pulls", "states"), [(True, PULLING), (False, HOLDING)], ids=["pull", "push"])
def test_nothing_moves_under_a_stop_and_every_state_can_be_left(pulls, states):
    assert states_that_fail(pulls, states, [0]) == []


def test_a_stop_ends_a_retreat_and_the_arm_can_be_stowed_afterwards():
    rig = rig_at(angle=0.3)
    run_to_state(rig, "reaching for the door")
    rig.loop.navigator.end(Phase.IDLE, "cancelled")
    run_to_state(rig, "Now retracting")
    throw_events(rig, 0)


def test_the_navigator_does_not_try_again_after_a_stop_but_a_new_goal_goes_on():
    rig = rig_at(angle=0.3, closer=3.0)
    run_to_state(rig, "driving through")
    wait(rig, 2)
    rig.set_emergency_stop(True)
    wait(rig, 1)
    rig.set_emergency_stop(False)
    count = len(rig.sent)
    wait(rig, 12)
    navigator = rig.loop.navigator
    assert len(rig.sent) == count and navigator.phase is Phase.FAILED and "emergency stop" in navigator.text
    run_until(rig, lambda: rig.endings[-1] == "passed: done", rig.goal)


def test_a_stop_between_two_attempts_ends_them():
    rig = rig_at()
    run_to_state(rig, "looking at the door")
    rig.coordinator.control.estimator.calibrate = lambda now: "the feedback is odd."
    run_until(rig, lambda: rig.endings)
    wait(rig, 1)
    rig.set_emergency_stop(True)
    rig.set_emergency_stop(False)
    run_until(rig, lambda: rig.loop.navigator.goal is None)
    assert rig.endings[1].startswith("stopped") and rig.report.stowed
