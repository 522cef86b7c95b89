"""Arm kinematics, and the simulated doors' physics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("pinocchio")
pytest.importorskip("mujoco")
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.doorway import Doorway
from estimator_nodes.manipulation.settings import ArmParameters
from estimator_nodes.simulation.door_physics import DoorPhysics, SimulatedDoor
from estimator_nodes.simulation.door_trials import DOORS

from support.arms import OURS, SIX_JOINTS

ARMS = [Arm(urdf, ArmParameters(), "base_footprint", 0.25) for urdf in (OURS, SIX_JOINTS)]


def random_joints(arm, seed):
    return np.random.default_rng(seed).uniform(np.maximum(arm.low + 0.1, -3), np.minimum(arm.high - 0.1, 3))


@given(st.sampled_from(ARMS), st.integers(0, 1000))
def test_the_jacobian_is_the_numerical_derivative(arm, seed):
    joints = random_joints(arm, seed)
    steps = [
        np.concatenate(arm.tool(joints + step)) - np.concatenate(arm.tool(joints - step))
        for step in 1e-6 * np.eye(len(joints))
    ]
    assert arm.jacobian(joints) == pytest.approx(np.array(steps).T / 2e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("arm", ARMS)
def test_a_reachable_aim_is_reached_within_the_limits_of_position_and_speed(arm, seed):
    aim = arm.tool(random_joints(arm, seed))
    joints = arm.solve([aim], arm.stow)
    assert np.linalg.norm(arm.tool(joints).point - aim.point) < 0.003
    assert np.all((joints >= arm.low) & (joints <= arm.high))
    assert np.all(np.abs(arm.step(arm.stow, joints, 0.05) - arm.stow) <= 0.05 * arm.speeds + 1e-12)


@pytest.mark.parametrize(
    ("urdf", "parameters", "said"),
    [
        ("<robot>", {}, "not a valid URDF"),
        (OURS, {"tool_frame": "hand"}, "Set arm.tool_frame: .*finger"),
        (OURS, {"tool_frame": "turret"}, "3 or more"),
        (OURS, {"stow": "0 0"}, "for each of arm_turn"),
        (OURS, {"stow": "0 1.5 -1.5 0 0"}, "beyond robot_radius"),
    ],
    ids=range(5),
)
def test_an_unusable_arm_is_refused(urdf, parameters, said):
    with pytest.raises(EstimatorError, match=said):
        Arm(urdf, ArmParameters(**parameters), "base_footprint", 0.25)


@pytest.mark.parametrize("door", DOORS, ids=lambda door: door.name)
@pytest.mark.parametrize(
    ("pressed", "locked", "opens"), [(0.0, False, False), (0.08, False, True), (0.08, True, False)]
)
def test_the_latch_holds_until_contact_turns_the_handle(door, pressed, locked, opens):
    arm, way = ARMS[0], Doorway(door, 0.25)
    base = door.hinge @ Pose(0.47, -0.62 * door.flip[1], np.pi / 2 * door.flip[1])
    physics, joints = DoorPhysics(OURS, [SimulatedDoor(door, closer=3.0, locked=locked)], base), arm.stow

    def hold(angle, off_face, down):
        nonlocal joints
        joints = arm.solve([way.aim(way.own(base), angle, way.handle_along, off_face, 1.05 - down)], joints)
        physics.command(joints, 1.0)
        physics.advance(1.5, base)

    for place in ((0, 0.2, 0), (0, 0.01, 0), (0, 0.01, pressed)):
        hold(*place)
    assert physics.skeleton()[-1] == pytest.approx(base.apply(arm.tool(physics.joints).point[:2]), abs=1e-3)
    assert abs(physics.angles[0]) < 0.004
    hold(0.1, 0, pressed)
    assert physics.angles[0] > 0.08 if opens else physics.angles[0] < 0.01
    hold(0, 0.2, 0)
    physics.advance(4.0, base)
    assert physics.angles[0] < 0.01  # the closer has shut it
