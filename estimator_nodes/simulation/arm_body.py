"""A robot's URDF as a MuJoCo model on a base that slides and turns, with a servo at each joint of its arm."""

from __future__ import annotations

import xml.etree.ElementTree as ElementTree

import mujoco
import numpy as np
import pinocchio

from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.collisions import load_shapes, shapes
from estimator_nodes.simulation.arms import Manipulator

# What may touch what. The robot's parts also touch each other.
_ROBOT, TOOL = {"contype": 1, "conaffinity": 15}, {"contype": 2, "conaffinity": 15}
DOOR, SOLID = {"contype": 4, "conaffinity": 0}, {"contype": 8, "conaffinity": 0}
_PLANE = (("x", "prismatic", "1 0 0"), ("y", "prismatic", "0 1 0"), ("yaw", "continuous", "0 0 1"))
BASE_JOINTS = len(_PLANE)
_STIFFNESS = 15.0  # of a servo, for each newton metre that it has
_CARRIED = 0.95  # share of the arm's weight that its controller knows of
_BASE_HEIGHT = 0.3  # m


def arm_spec(robot: Manipulator) -> tuple[mujoco.MjSpec, dict[str, float]]:
    """Also returns the joints between base and tool, each with where it starts. All others are welded at zero."""
    arm = Arm(robot.urdf, robot.parameters().arm, "base_footprint", robot.radius)
    given = (
        dict(zip(arm.names, arm.stow.tolist(), strict=True)) | dict.fromkeys(arm.carrying, 0.0) | dict(robot.standing)
    )
    spec = mujoco.MjSpec.from_string(_on_a_plane(robot.urdf, set(given)))
    spec.compiler.fusestatic, spec.compiler.balanceinertia = False, True
    spec.compiler.boundmass, spec.compiler.boundinertia = 1e-3, 1e-6
    for body in spec.bodies[1:]:
        body.gravcomp = _CARRIED
    for joint in spec.joints[:BASE_JOINTS]:
        joint.armature = 1e7
    for joint in spec.joints[BASE_JOINTS:]:
        _add_servo(spec, joint, float(arm.model.effortLimit[arm.model.joints[arm.model.getJointId(joint.name)].idx_v]))
    size = (robot.radius, _BASE_HEIGHT / 2 - 0.02, 0)
    cylinder = mujoco.mjtGeom.mjGEOM_CYLINDER
    spec.body("plane_yaw").add_geom(type=cylinder, size=size, pos=(0, 0, _BASE_HEIGHT / 2 + 0.02), **_ROBOT)
    _add_shapes(spec, arm)
    start = {joint.name: given[joint.name] for joint in spec.joints[BASE_JOINTS:]}
    _excuse_neighbours(spec, list(start.values()))
    return spec, start


def _on_a_plane(urdf: str, moving: set[str]) -> str:
    """The URDF without its shapes, hung from three joints that stand for the base."""
    robot = ElementTree.fromstring(urdf)
    for link in robot.findall("link"):
        link[:] = link.findall("inertial")
        for inertia in link.iter("inertia"):  # MuJoCo refuses a point mass
            inertia.attrib |= {key: str(float(inertia.attrib[key]) + 1e-5) for key in ("ixx", "iyy", "izz")}
    for joint in robot.findall("joint"):
        if joint.get("name") not in moving:
            joint.set("type", "fixed")
    children = {child.get("link") for child in robot.iter("child")}
    root = next(link.get("name") for link in robot.findall("link") if link.get("name") not in children)
    robot.extend(map(ElementTree.fromstring, _plane(str(root))))
    return ElementTree.tostring(robot, "unicode").replace('"world"', '"mount"')  # MuJoCo has a world of its own


def _plane(root: str) -> list[str]:
    mass = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>'
    parts, parent = ['<link name="floor"/>'], "floor"
    for name, kind, axis in _PLANE:
        limit = '<limit lower="-1e4" upper="1e4" effort="0" velocity="0"/>' * (kind == "prismatic")
        parts.append(f'<link name="plane_{name}">{mass}</link>')
        parts.append(
            f'<joint name="plane_{name}" type="{kind}"><parent link="{parent}"/><child link="plane_{name}"/>'
            f'<axis xyz="{axis}"/>{limit}</joint>'
        )
        parent = f"plane_{name}"
    return [*parts, f'<joint name="plane" type="fixed"><parent link="{parent}"/><child link="{root}"/></joint>']


def _add_servo(spec: mujoco.MjSpec, joint: mujoco.MjsJoint, effort: float) -> None:
    """The URDF's effort bounds all that the motor gives, the arm's weight included."""
    effort = effort if 0 < effort < 1e6 else 10.0
    joint.armature, joint.actgravcomp = 0.05, True
    joint.actfrclimited, joint.actfrcrange = mujoco.mjtLimited.mjLIMITED_TRUE, (-effort, effort)
    servo = spec.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
    stiffness = _STIFFNESS * max(effort, 10.0)
    servo.biastype = mujoco.mjtBias.mjBIAS_AFFINE
    servo.gainprm[0], servo.biasprm[1:3] = stiffness, (-stiffness, -0.05 * stiffness)


def _add_shapes(spec: mujoco.MjSpec, arm: Arm) -> None:
    """Pinocchio reads the meshes, since MuJoCo knows few formats. MuJoCo takes their convex hulls."""
    kinds = mujoco.mjtGeom
    for part in load_shapes(arm.model, arm.urdf, arm.parameters.package_folders).geometryObjects:
        link, shape = arm.model.frames[part.parentFrame], part.geometry
        x, y, z, *turn, w = pinocchio.SE3ToXYZQUAT(link.placement.inverse() * part.placement)
        if isinstance(shape, shapes.BVHModelBase):
            spec.add_mesh(name=part.name, uservert=np.ravel(shape.vertices()))
            form = {"type": kinds.mjGEOM_MESH, "meshname": part.name}
        elif isinstance(shape, shapes.Box):
            form = {"type": kinds.mjGEOM_BOX, "size": shape.halfSide}
        elif isinstance(shape, shapes.Sphere):
            form = {"type": kinds.mjGEOM_SPHERE, "size": (shape.radius, 0, 0)}
        elif link.name in ("finger", "hook"):  # with round ends
            form = {"type": kinds.mjGEOM_CAPSULE, "size": (shape.radius, shape.halfLength - shape.radius, 0)}
        else:
            form = {"type": kinds.mjGEOM_CYLINDER, "size": (shape.radius, shape.halfLength, 0)}
        touches = TOOL if link.name in ("finger", "hook") else _ROBOT
        spec.body(link.name).add_geom(pos=(x, y, z), quat=(w, *turn), friction=(0.3, 0, 0), **form, **touches)


def _excuse_neighbours(spec: mujoco.MjSpec, start: list[float]) -> None:
    """Links whose hulls overlap while the arm is stowed belong together."""
    model = spec.compile()
    data = mujoco.MjData(model)
    data.qpos[BASE_JOINTS:] = start
    mujoco.mj_forward(model, data)
    for one, other in {tuple(sorted(model.geom_bodyid[geoms])) for geoms in data.contact.geom}:
        spec.add_exclude(bodyname1=model.body(one).name, bodyname2=model.body(other).name)
