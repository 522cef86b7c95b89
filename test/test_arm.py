"""The arm's kinematics and collisions, and the simulated doors' physics."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("pinocchio")
pytest.importorskip("mujoco")
from estimator_nodes.errors import EstimatorError
from estimator_nodes.evaluation.door_trials import DOORS
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation import reach
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.collisions import FAR_AWAY, Collisions
from estimator_nodes.manipulation.doorway import Doorway
from estimator_nodes.manipulation.motions import Models
from estimator_nodes.manipulation.script import steps_of
from estimator_nodes.manipulation.settings import ArmParameters
from estimator_nodes.simulation.arms import manipulator
from estimator_nodes.simulation.door_physics import DoorPhysics, SimulatedDoor

from support.arms import OURS, SIX_JOINTS, real_arm

ARMS = [Arm(urdf, ArmParameters(), "base_footprint", 0.25) for urdf in (OURS, SIX_JOINTS)]
models = cache(Models.of)


def random_joints(arm, seed):
    return np.random.default_rng(seed).uniform(np.maximum(arm.low + 0.1, -3), np.minimum(arm.high - 0.1, 3))


def finish(work):
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def at_the_leaf(arm, way, base, start, angle, off_face, height):
    """The posture with the finger square to the face that is pushed."""
    row = [*base, angle, way.handle_along, way.push_face - off_face, height, np.pi, angle, angle, 1, 0, 0]
    return models(arm).reach.follow(way.scene, steps_of(np.array([row]), way), start, 100)[0][0]


@given(st.sampled_from(ARMS), st.integers(0, 1000))
def test_the_jacobian_is_the_numerical_derivative(arm, seed):
    joints = random_joints(arm, seed)
    steps = [arm.tool(joints + step).point - arm.tool(joints - step).point for step in 1e-6 * np.eye(len(joints))]
    assert arm.jacobian(joints)[:3] == pytest.approx(np.array(steps).T / 2e-6, abs=1e-6)


@given(st.sampled_from(ARMS), st.integers(0, 1000))
def test_the_kernels_kinematics_are_pinocchios(arm, seed):
    joints, step = random_joints(arm, seed), np.zeros((1, reach.COLUMNS))
    step[0, reach.BASE] = base = Pose(30.0, 2.0, 0.7)
    point = arm.tool(joints).point
    step[0, reach.GOAL] = (*base.apply(point[:2]), point[2] + 0.25)
    faults = models(arm).reach.follow(Doorway(DOORS[0], 0.25).scene, step, joints, 0)[1]
    assert faults[0, reach.MISS] == pytest.approx(0.25)


@pytest.mark.parametrize("door", DOORS, ids=lambda door: door.name)
@pytest.mark.parametrize("arm", ARMS, ids=["ours", "six joints"])
def test_the_handle_is_reached_by_a_route_that_the_true_shapes_allow(arm, door):
    way, base, (_, collisions, finder) = Doorway(door, 0.25), Pose(0.45, -0.65, np.pi / 2), models(arm)
    joints = at_the_leaf(arm, way, base, arm.stow, 0.0, 0.02, 1.1)
    tip = arm.tool(joints).point
    assert (*way.mirror(base).apply(tip[:2]) * door.flip, tip[2]) == pytest.approx((0.78, -0.06, 1.1), abs=0.004)
    step = np.zeros(reach.COLUMNS)
    step[reach.BASE] = way.mirror(base)
    route = finish(finder.route(way.scene, step, arm.stow, joints))
    collisions.at_door(way.frame, way.scene.leaf[:1])
    postures = np.linspace(route[:-1], route[1:], 30).reshape(-1, len(joints))
    assert not any(collisions.find(posture, way.mirror(base), 0.0) for posture in postures)
    assert np.all((postures >= arm.low) & (postures <= arm.high))
    assert np.all(np.abs(arm.step(arm.stow, joints, 0.05) - arm.stow) <= 0.05 * arm.speeds + 1e-12)


def test_the_arm_is_checked_against_itself_the_base_the_frame_and_the_leaf():
    arm, way = Arm(OURS, ArmParameters(base_height=0.6), "base_footprint", 0.25), Doorway(DOORS[0], 0.25)
    collisions, out = Collisions(arm), np.array([0, 1.2, -1.6, 0.4, 0])
    collisions.at_door(way.frame, way.scene.leaf[:1])
    assert collisions.find(out, Pose(0.45, -0.4, np.pi / 2)) == ""
    assert collisions.find(out, Pose(0.45, -0.4, np.pi / 2), 0.0).endswith("would hit the leaf")
    assert collisions.find(out, Pose(1.1, -0.4, np.pi / 2)).endswith("would hit the door's frame")
    assert collisions.find(np.array([0, 2.0, -1.3, 1.5, 0]), FAR_AWAY).endswith("would hit the base")
    assert collisions.find(np.array([0, 0, 0.2, 0, 0]), FAR_AWAY) == "turret would hit forearm"


def test_only_the_controllers_joints_move_and_the_others_stay_where_they_stand():
    robot = real_arm("tiago")
    parameters, names = robot.parameters().arm, [f"arm_{k}_joint" for k in range(1, 8)]
    arm = Arm(robot.urdf, replace(parameters, joints=()), "base_footprint", 0.27, [*names, "head_1_joint"])
    assert (arm.names, arm.idle, arm.carrying) == (names, ["head_1_joint"], ["torso_lift_joint"])
    low = arm.tool(arm.stow).point
    arm.stand({"torso_lift_joint": 0.3})
    assert arm.tool(arm.stow).point - low == pytest.approx((0, 0, 0.3))
    assert Arm(robot.urdf, parameters, "base_footprint", 0.27, ["torso_lift_joint", *names]).names == names


def test_a_continuous_joint_goes_the_shorter_way_round():
    start, end = np.array([0, 3.0, 0, 3.0, 0, 0]), np.array([0, -3.0 - 2 * np.pi, 0, -3.0, 0, 0])
    assert ARMS[1].way(start, end) == pytest.approx([0, 2 * np.pi - 6, 0, -6, 0, 0])


@pytest.mark.parametrize(
    ("urdf", "parameters", "said"),
    [
        ("<robot>", {}, "not a valid URDF"),
        (OURS, {"tool_frame": "hand"}, "Set arm.tool_frame: .*finger"),
        (OURS, {"tool_frame": "turret"}, "3 or more"),
        (OURS, {"stow": "0 0"}, "for each of arm_turn"),
        (OURS, {"stow": "0 1.5 -1.5 0 0"}, "beyond robot_radius"),
        (OURS, {"joints": ("arm_turn", "elbow")}, "elbow is not in the URDF"),
        (OURS, {"feedback": "current"}, "arm.torque_constants must give a positive number for each of arm_turn"),
        (OURS, {"joint_stiffness": "1 1 1 1 0"}, "arm.joint_stiffness must give"),
        (OURS, {"hook_frame": "finger"}, "to one side of the fingertip"),
        (OURS.replace("collision", "visual"), {}, "no collision shapes"),
        (
            OURS.replace('<cylinder radius="0.04" length="0.050"/>', '<mesh filename="package://a/b.stl"/>'),
            {},
            "folders",
        ),
    ],
    ids=range(11),
)
def test_an_unusable_arm_is_refused(urdf, parameters, said):
    with pytest.raises(EstimatorError, match=said):
        Collisions(Arm(urdf, ArmParameters(**parameters), "base_footprint", 0.25))


@pytest.mark.parametrize("door", DOORS, ids=lambda door: door.name)
@pytest.mark.parametrize(
    ("pressed", "locked", "opens"), [(0.0, False, False), (0.08, False, True), (0.08, True, False)]
)
def test_the_latch_holds_until_contact_turns_the_handle(door, pressed, locked, opens):
    arm, way, base = ARMS[0], Doorway(door, 0.25), Pose(0.47, -0.62, np.pi / 2)
    on_map, joints = door.hinge @ way.mirror(base), arm.stow
    physics = DoorPhysics(manipulator(), [SimulatedDoor(door, closer=3.0, locked=locked)], on_map)

    def hold(angle, off_face, height, seconds=1.5):
        nonlocal joints
        joints = at_the_leaf(arm, way, base, joints, angle, off_face, height)
        physics.command(arm.names, np.ones(1), joints[None])
        for _ in range(round(seconds / 0.05)):
            physics.advance(0.05, on_map)

    for place in ((0, 0.2, 1.12), (0, 0.012, 1.12), (0, 0.012, 1.05 - pressed)):
        hold(*place)
    assert physics.skeleton()[-1] == pytest.approx(on_map.apply(arm.tool(physics.joints).point[:2]), abs=1e-3)
    assert abs(physics.angles[0]) < 0.004
    hold(0.1, 0, 1.05 - pressed)
    assert physics.angles[0] > 0.08 if opens else physics.angles[0] < 0.01
    hold(0.05, 0.012, 1.12)
    hold(0, 0.2, 1.12, 4.0)
    assert physics.angles[0] < 0.01  # the closer has shut it


@pytest.mark.parametrize("mirrored", [False, True])
def test_what_a_leaf_has_swept_holds_neither_the_frame_nor_the_leaf(mirrored):
    door = replace(DOORS[0], mirrored=mirrored)
    swept, solid = Doorway(door, 0.25).swept(0.0, 1.3), door.segments(1.3)
    assert not swept.contains(np.linspace(solid[:, :2], solid[:, 2:], 20).reshape(-1, 2)).any()
    assert swept.contains(door.hinge.apply(np.array([[0.17, 0.16], [0.6, 0.5]]) * door.flip)).all()
