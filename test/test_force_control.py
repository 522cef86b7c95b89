"""The force on the tool, giving way to it, and the trajectories that the arm's controller is sent."""

from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("pinocchio")
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.admittance import Admittance
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.base_motion import BaseMotion
from estimator_nodes.manipulation.feedback import ForceEstimator, JointSample
from estimator_nodes.manipulation.servos import Servos
from estimator_nodes.manipulation.settings import ArmParameters
from estimator_nodes.manipulation.trajectory import needs_efforts, trajectory_of
from estimator_nodes.safety.arm_gate import CYCLE, Segment

from support.arms import OURS

JOINTS, FORCE = np.array([0.3, 0.8, -1.2, 0.4, 0.1]), np.array([-20.0, 5.0, 10.0])
CONSTANTS = np.array([13.0, 12.0, 11.0, 9.0, 8.0])
CURRENT = {"feedback": "current", "torque_constants": "13 12 11 9 8"}


def estimator_of(**parameters):
    arm = Arm(OURS, ArmParameters(**parameters), "base_footprint", 0.25)
    return arm, ForceEstimator(arm, Servos(arm))


def settled(arm, estimator):
    for _ in range(20):
        estimator.update(arm.jacobian(JOINTS)[:3], 0 * JOINTS, 0 * JOINTS, CYCLE)
    return estimator.force


@pytest.mark.parametrize("with_gravity", [True, False])
@pytest.mark.parametrize(("parameters", "unit"), [({}, 1.0), (CURRENT, CONSTANTS)], ids=["torque", "current"])
def test_the_force_on_the_tool_is_read_from_the_efforts(with_gravity, parameters, unit):
    arm, estimator = estimator_of(**parameters)
    at_rest = with_gravity * arm.gravity(JOINTS) + 1e-9
    estimator.hear_joints(JointSample(0.0, JOINTS, None, at_rest / unit), 0.0)
    assert estimator.calibrate(0.0) == "" and estimator.is_measured
    estimator.hear_joints(JointSample(0.01, JOINTS, None, (at_rest - FORCE @ arm.jacobian(JOINTS)[:3]) / unit), 0.01)
    assert settled(arm, estimator) == pytest.approx(FORCE, abs=1.0)
    assert not estimator.silence(0.1) and "no longer has efforts" in estimator.silence(0.5)


def test_a_wrist_sensor_is_freed_of_its_offset_and_the_tools_weight():
    arm, estimator = estimator_of(feedback="wrench", tool_mass=0.5)
    for now, joints, force in ((0.0, arm.stow, 0.0), (0.01, JOINTS, FORCE)):
        estimator.hear_joints(JointSample(now, joints, 0 * joints), now)
        reading = (force + np.array([0, 0, -0.5 * 9.81])) @ arm.tool_placement(joints).rotation
        estimator.hear_wrench(reading + np.array([3, -4, 5]), "finger", now)
        assert now or estimator.calibrate(now) == ""
    assert settled(arm, estimator) == pytest.approx(FORCE, abs=0.01)


@pytest.mark.parametrize(
    ("parameters", "scale", "frame", "said"),
    [
        ({}, 0.1, "", "hold 10% of the arm's weight. If they are amperes"),
        (CURRENT, 1.0, "", "Check arm.torque_constants"),
        ({}, -1.0, "", "hold -100%"),
        ({"gravity_in_efforts": "included"}, 1e-3, "", "hold 0%"),
        ({"feedback": "torque"}, 0.0, "", "has no efforts"),
        ({"feedback": "wrench"}, 1.0, "", "no finite force arrives on wrench"),
        ({"feedback": "wrench"}, 1.0, "turret", "no link of the URDF at the arm's end"),
    ],
)
def test_feedback_that_is_implausible_is_named_and_not_used(parameters, scale, frame, said):
    arm, estimator = estimator_of(**parameters)
    estimator.hear_joints(JointSample(0.0, JOINTS, None, scale * arm.gravity(JOINTS)), 0.0)
    if frame:
        estimator.hear_wrench(np.zeros(3), frame, 0.0)
    assert said in estimator.calibrate(0.0) and not estimator.is_measured


@given(st.floats(60, 400), st.integers(1, 15))
def test_a_tool_that_is_sent_into_a_spring_settles_at_the_set_force_and_returns(unrelieved, cycles_late):
    admittance, late, push = Admittance(56.0), deque([np.zeros(3)] * cycles_late), np.array([0.6, 0.0, 0.8])
    for sent, expected in ((unrelieved, 56.0), (30.0, 30.0)):
        for _ in range(600):
            force = max(sent - float(late.popleft() @ push), 0.0)
            admittance.update(force * push, CYCLE, (cycles_late + 1) * CYCLE)
            late.append(admittance.relief)
        assert force == pytest.approx(expected, abs=1.0)


def test_the_servos_delay_is_measured_in_free_motion():
    servos = Servos(estimator_of()[0])
    for time in np.arange(0, 2, CYCLE):
        servos.measure_delay(np.sin([time]) - np.sin([time - 0.04]), np.cos([time - 0.04]), CYCLE)
    assert servos.delay == pytest.approx(0.04, abs=0.003)


def test_the_bases_pose_is_smoothed_and_follows_wheels_that_are_slower_than_told():
    rng, motion, errors = np.random.default_rng(0), BaseMotion(0.35), []
    for now in np.arange(0, 8, 0.05):
        motion.update(Pose(0.18 * now + rng.normal(0, 0.003)), (0.2, 0.0), now)
        errors.append(motion.pose_after(0.1).x - 0.18 * (now + 0.1))
    assert np.abs(errors[80:]).max() < 0.004 and np.diff(errors[80:]).std() < 0.001


@pytest.mark.parametrize("steps_late", [1, 6])
def test_the_bases_delay_is_measured(steps_late):
    rng, motion, turns = np.random.default_rng(0), BaseMotion(0.35), 0.5 * np.sin(np.arange(200) / 5)
    for step, yaw in enumerate(np.r_[np.zeros(1 + steps_late), 0.05 * np.cumsum(turns)][:200]):
        motion.update(Pose(yaw=yaw + rng.normal(0, 0.002)), (0.0, turns[step]), 0.05 * step)
    assert motion.delay == pytest.approx(0.05 * steps_late, abs=0.03)


@given(st.floats(-1, 1), st.floats(CYCLE, 2))
def test_a_trajectory_starts_now_goes_forward_in_time_and_ends_at_rest(end, seconds):
    times, positions, velocities = trajectory_of(Segment(np.zeros(1), np.array([end]), seconds))
    assert times[0] == 0 and np.all((np.diff(times) > CYCLE / 3) & (np.diff(times) < 1.001 * CYCLE))
    assert velocities[:-1] == pytest.approx(np.diff(positions, axis=0) / np.diff(times)[:, None])
    assert (positions[0, 0], positions[-1, 0], velocities[-1, 0]) == (0, end, 0)


def test_efforts_are_sent_only_to_a_controller_that_reads_them_and_does_not_fill_them_in():
    assert needs_efforts(["effort"], "none", "jazzy") and needs_efforts(["position", "effort"], "none", "kilted")
    assert not needs_efforts(["effort"], "none", "humble")
    assert not needs_efforts(["effort"], "splines", "jazzy") and not needs_efforts(["velocity"], "none", "jazzy")
