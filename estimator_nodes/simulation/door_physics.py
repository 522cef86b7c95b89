"""The arm and the doors in MuJoCo. Only contact moves a leaf or a handle."""

from __future__ import annotations

import math
import xml.etree.ElementTree as ElementTree
from collections.abc import Sequence
from dataclasses import dataclass

import mujoco
import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors import Door
from estimator_nodes.simulation.base import RADIUS

_TIME_STEP = 0.0025  # s
_HEIGHT, _PIVOT, _LEVER = 2.0, 0.06, 0.13  # m: a leaf's height; from the handle's point to its pivot; its length
_RELEASE, _SHUT = math.radians(25), 0.004  # of the handle, and of the leaf
_STIFFNESS = 15.0  # of a servo, for each newton metre that it has
_PLANE = (("x", "prismatic", "1 0 0"), ("y", "prismatic", "0 1 0"), ("yaw", "continuous", "0 0 1"))
_ROBOT, _DOOR = {"contype": 1, "conaffinity": 2}, {"contype": 2, "conaffinity": 1}  # each touches only the other


@dataclass(frozen=True)
class SimulatedDoor:
    """`closer` is the torque of its spring when shut, in N m. `stop` is an angle at which something blocks the leaf."""

    door: Door
    angle: float = 0.0
    closer: float = 0.0
    locked: bool = False
    stop: float = math.inf


class DoorPhysics:
    """The base goes where it is told, and the servos follow trajectories as ros2_control's controller does."""

    def __init__(self, urdf: str, doors: Sequence[SimulatedDoor], base: Pose) -> None:
        self._doors, spec = doors, mujoco.MjSpec.from_string(_on_a_plane(urdf))
        spec.option.timestep, spec.option.integrator = _TIME_STEP, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        spec.option.gravity = (0, 0, 0)  # a real arm's controller compensates for it, and doors hang on their hinges
        self.names = [joint.name for joint in spec.joints][len(_PLANE) :]
        efforts = {one.get("name"): one.find("limit") for one in ElementTree.fromstring(urdf).findall("joint")}
        for geom in spec.geoms:
            geom.contype, geom.conaffinity, geom.friction[0] = *_ROBOT.values(), 0.3
        for name in self.names:
            _add_servo(spec, name, float(limit.get("effort", 10)) if (limit := efforts[name]) is not None else 10)
        cylinder = mujoco.mjtGeom.mjGEOM_CYLINDER
        spec.body("plane_yaw").add_geom(type=cylinder, size=(RADIUS, 0.2, 0), pos=(0, 0, 0.25), **_ROBOT)
        for number, door in enumerate(doors):
            _add_door(spec, f"door{number}", door)
        self._model = spec.compile()
        self._model.dof_armature[: len(_PLANE)] = 1e5
        self._model.dof_armature[len(_PLANE) : len(_PLANE) + len(self.names)] = 0.05
        self._data = mujoco.MjData(self._model)
        self._arm = slice(len(_PLANE), len(_PLANE) + len(self.names))
        self._data.qpos[:3], self._data.qpos[self._arm.stop :: 2] = base, [door.angle for door in doors]
        self.jammed = False
        self.command(self.joints, 0.0)

    @property
    def joints(self) -> Floats:
        return self._data.qpos[self._arm].copy()

    @property
    def angles(self) -> list[float]:
        return self._data.qpos[self._arm.stop :: 2].tolist()

    def edges(self) -> Floats:
        return np.vstack([one.door.segments(angle) for one, angle in zip(self._doors, self.angles, strict=True)])

    def skeleton(self) -> Floats:
        """The arm's joints from above, for drawing."""
        mujoco.mj_kinematics(self._model, self._data)
        last = self._model.jnt_bodyid[self._arm.stop - 1]
        tip = 2 * self._data.geom_xpos[self._model.body_geomadr[last]] - self._data.xpos[last]
        return np.vstack([self._data.xanchor[self._arm], tip])[:, :2]

    def command(self, joints: Floats, seconds: float) -> None:
        """A trajectory of one point, which replaces the last."""
        self._target, self._left = joints, seconds

    def advance(self, seconds: float, base: Pose) -> None:
        """`base` is where the base is at the end."""
        data, steps = self._data, round(seconds / _TIME_STEP)
        way = np.array(base) - data.qpos[:3]
        way[2] = (way[2] + math.pi) % math.tau - math.pi
        for _ in range(0, steps, 5):
            share = min(1.0, 5 * _TIME_STEP / max(self._left, 1e-9))
            self._left -= 5 * _TIME_STEP
            if not self.jammed:
                data.ctrl[:] += share * (self._target - data.ctrl)
            data.qvel[:3] = way / seconds
            for number, door in enumerate(self._doors):
                leaf, handle = data.qpos[self._arm.stop + 2 * number :][:2]
                held = data.eq_active[number] or leaf < _SHUT
                data.eq_active[number] = held and (door.locked or abs(handle) < _RELEASE)
            mujoco.mj_step(self._model, data, 5)


def _on_a_plane(urdf: str) -> str:
    """The URDF, hung from three joints that stand for the base."""
    robot = ElementTree.fromstring(urdf)
    children = {child.get("link") for child in robot.iter("child")}
    root = next(link.get("name") for link in robot.findall("link") if link.get("name") not in children)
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
    parts.append(f'<joint name="plane" type="fixed"><parent link="{parent}"/><child link="{root}"/></joint>')
    robot.extend(map(ElementTree.fromstring, parts))
    return ElementTree.tostring(robot, "unicode")


def _add_servo(spec: mujoco.MjSpec, joint: str, effort: float) -> None:
    servo = spec.add_actuator(target=joint, trntype=mujoco.mjtTrn.mjTRN_JOINT, forcerange=(-effort, effort))
    stiffness = _STIFFNESS * effort
    servo.forcelimited, servo.biastype = True, mujoco.mjtBias.mjBIAS_AFFINE
    servo.gainprm[0], servo.biasprm[1:3] = stiffness, (-stiffness, -0.05 * stiffness)


def _add_door(spec: mujoco.MjSpec, name: str, simulated: SimulatedDoor) -> None:
    door, model = simulated.door, simulated.door.model
    side, (x, y, yaw) = door.flip[1], door.hinge
    frame = spec.worldbody.add_body(pos=(x, y, 0), quat=(math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)))

    def add_box(body: mujoco.MjsBody, polygon: Floats, **more: float) -> None:
        low, high = (polygon * door.flip).min(axis=0), (polygon * door.flip).max(axis=0)
        size, centre = (*(high - low) / 2, _HEIGHT / 2), (*(high + low) / 2, _HEIGHT / 2)
        body.add_geom(type=mujoco.mjtGeom.mjGEOM_BOX, size=size, pos=centre, friction=(0.3, 0, 0), **_DOOR, **more)

    def add_hinge(body: mujoco.MjsBody, name: str, axis: tuple[float, ...], most: float, *spring: float) -> None:
        stiffness, torque, damping, friction = spring
        body.add_joint(
            name=name,
            axis=axis,
            range=(0, most),
            limited=True,
            stiffness=stiffness,
            springref=-torque / (stiffness or 1),
            damping=damping,
            frictionloss=friction,
            armature=0.01,
        )

    for polygon in model.fixed:
        add_box(frame, polygon)
    leaf, closer = frame.add_body(), simulated.closer
    most = min(model.angle_range[1], simulated.stop)
    add_hinge(leaf, name, (0, 0, side), most, closer / 2, closer, 3 + 4 * closer, 0.8)
    add_box(leaf, model.leaf, mass=20.0)
    along, out, height = door.leaf_from_handle()
    handle = leaf.add_body(pos=(along + _PIVOT, out, height))
    add_hinge(handle, f"{name}_handle", (0, -1, 0), math.radians(55), 0.4, 0.2, 0.05, 0.0)
    capsule, lever = mujoco.mjtGeom.mjGEOM_CAPSULE, (0, 0, 0, -_LEVER, 0, 0)
    handle.add_geom(type=capsule, size=(0.01, 0, 0), fromto=lever, mass=0.2, friction=(0.3, 0, 0), **_DOOR)
    latch = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=name, active=simulated.angle < _SHUT)
    latch.data[:], latch.solref, latch.solimp[:2] = 0, (2 * _TIME_STEP, 1), (0.999, 0.9999)
