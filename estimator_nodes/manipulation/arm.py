"""Any serial arm, from its URDF: which joints are ours to move, its kinematics, and its dynamics."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pinocchio

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import number_row
from estimator_nodes.geometry.pose import wrap
from estimator_nodes.manipulation.settings import ArmParameters

MAX_JOINTS = 16
_MAX_CHARACTERS = 20_000_000
_UNSTATED_SPEED = 1.0  # rad/s
_MIN_HOOK = 0.03  # m
_STIFFNESS_PER_EFFORT, _MIN_EFFORT = 15.0, 10.0  # 1/rad and N m, for servos whose stiffness is not given
_SLIDING = 0.02  # rad/s from which a joint's dry friction has a direction


class OtherJoints(EstimatorError):
    """A parameter with a value for each joint does not fit these joints, and may be meant for others."""


class Aim(NamedTuple):
    """Where the fingertip is, and the unit vector along which the finger points, in the base frame."""

    point: Floats
    direction: Floats


class Arm:
    """`names` are the joints between the URDF's root and the tool that the controller has. All others stand still."""

    def __init__(
        self, urdf: str, parameters: ArmParameters, base_frame: str, robot_radius: float, controlled: Sequence[str] = ()
    ) -> None:
        """`controlled` is what the controller reports. `parameters.joints` overrules it."""
        if len(urdf) > _MAX_CHARACTERS:
            raise EstimatorError(f"robot_description has over {_MAX_CHARACTERS:,} characters. Check that it is a URDF.")
        try:
            self.model = model = pinocchio.buildModelFromXML(urdf)
        except (ValueError, RuntimeError):
            raise EstimatorError("robot_description is not a valid URDF. Check it with check_urdf.") from None
        if not model.existFrame(parameters.tool_frame):
            links = [frame.name for frame in model.frames if frame.type == pinocchio.FrameType.BODY]
            raise EstimatorError(
                f"the URDF has no {parameters.tool_frame}. Set arm.tool_frame: {', '.join(links[:30])}."
            )
        self.urdf, self.parameters, self.radius = urdf, parameters, robot_radius
        self.data, self._tool, self._base_frame = (
            model.createData(),
            model.getFrameId(parameters.tool_frame),
            base_frame,
        )
        self._choose_joints(list(parameters.joints or controlled))
        joints = [model.joints[index] for index in self.chain]
        self._columns = [joint.idx_v for joint in joints]
        self.continuous = np.array([joint.nq == 2 for joint in joints])
        ranges = [
            (model.lowerPositionLimit[j.idx_q], model.upperPositionLimit[j.idx_q]) if j.nq == 1 else (-np.inf, np.inf)
            for j in joints
        ]
        self.low, self.high = np.array(ranges).T
        speeds = model.velocityLimit[self._columns]
        self.speeds = parameters.speed_share * np.where((speeds > 0) & (speeds < 1e6), speeds, _UNSTATED_SPEED)
        self.stand({})
        self.hook = self._hook()
        self.stow = self._stow(parameters.stow, robot_radius)
        efforts = model.effortLimit[self._columns]
        usual = _STIFFNESS_PER_EFFORT * np.where(efforts < 1e6, np.maximum(efforts, _MIN_EFFORT), _MIN_EFFORT)
        self.stiffness = self._per_joint("joint_stiffness") if parameters.joint_stiffness.strip() else usual
        self.torque_constants = self._per_joint("torque_constants") if parameters.feedback == "current" else 1.0
        self._damping, self._friction = model.damping[self._columns], model.friction[self._columns]

    def stand(self, positions: Mapping[str, float]) -> None:
        """Fixes all other joints where they are said to be, or else at zero."""
        model = self.model
        self._standing = np.zeros(model.nv)
        for name, position in positions.items():
            if name not in self.names and model.existJointName(name) and math.isfinite(position):
                self._standing[model.joints[model.getJointId(name)].idx_v] = position
        self._neutral = pinocchio.neutral(model)
        self.place(np.zeros(len(self.names)))
        has_base = model.existFrame(self._base_frame)
        base = self.data.oMf[model.getFrameId(self._base_frame)] if has_base else self.data.oMi[0]
        self.base_from_root = base.inverse()

    def configuration(self, joints: Floats) -> Floats:
        velocity = self._standing.copy()
        velocity[self._columns] = joints
        return pinocchio.integrate(self.model, self._neutral, velocity)

    def rotation(self, joints: Floats, link: str) -> Floats:
        """From a link's frame to the base frame."""
        self.place(joints)
        return self.base_from_root.rotation @ self.data.oMf[self.model.getFrameId(link)].rotation

    def is_on_tool(self, link: str) -> bool:
        """Whether the URDF has this link, with no joint between it and the tool."""
        frames = self.model.frames
        return bool(self.model.existFrame(link)) and _joint_of(frames[self.model.getFrameId(link)]) == _joint_of(
            frames[self._tool]
        )

    def place(self, joints: Floats) -> None:
        pinocchio.framesForwardKinematics(self.model, self.data, self.configuration(joints))

    def tool_placement(self, joints: Floats) -> Any:
        self.place(joints)
        return self.base_from_root * self.data.oMf[self._tool]

    def tool(self, joints: Floats) -> Aim:
        placed = self.tool_placement(joints)
        return Aim(placed.translation.copy(), placed.rotation[:, 0].copy())

    def jacobian(self, joints: Floats) -> Floats:
        """The fingertip's velocity and the tool's rate of turn, in the base frame: 6 rows."""
        aligned = pinocchio.ReferenceFrame.LOCAL_WORLD_ALIGNED
        whole = pinocchio.computeFrameJacobian(self.model, self.data, self.configuration(joints), self._tool, aligned)
        return (self.base_from_root.rotation @ whole[:, self._columns].reshape(2, 3, -1)).reshape(6, -1)

    def gravity(self, joints: Floats) -> Floats:
        """The efforts that hold the arm up."""
        return pinocchio.computeGeneralizedGravity(self.model, self.data, self.configuration(joints))[self._columns]

    def inverse_dynamics(self, joints: Floats, velocities: Floats, accelerations: Floats) -> Floats:
        """The efforts that move the arm so, against gravity and the URDF's friction."""
        rates = np.zeros((2, self.model.nv))
        rates[:, self._columns] = velocities, accelerations
        rigid = pinocchio.rnea(self.model, self.data, self.configuration(joints), *rates)[self._columns]
        return rigid + self._damping * velocities + self._friction * np.tanh(velocities / _SLIDING)

    def inertia(self, joints: Floats) -> Floats:
        upper = np.triu(pinocchio.crba(self.model, self.data, self.configuration(joints)))
        return (upper + np.triu(upper, 1).T)[self._columns][:, self._columns]

    def way(self, start: Floats, end: Floats) -> Floats:
        """From one posture to another. A continuous joint goes the shorter way round."""
        return np.where(self.continuous, wrap(end - start), end - start) if self.continuous.any() else end - start

    def step(self, joints: Floats, target: Floats, seconds: float) -> Floats:
        """Along the straight line in joint space, as far as the speed limits allow."""
        way = target - joints
        return joints + way / max(1.0, float(np.max(np.abs(way) / self.speeds)) / max(seconds, 1e-9))

    def _choose_joints(self, controlled: list[str]) -> None:
        """`idle` are the controller's joints that do not move the tool, and `carrying` the reverse."""
        model, tool_frame = self.model, self.parameters.tool_frame
        for name in controlled:
            if not model.existJointName(name) or controlled.count(name) > 1:
                raise EstimatorError(
                    f"the controller's joint {name} is not in the URDF, or is named twice. Set arm.joints."
                )
        whole = list(model.supports[_joint_of(model.frames[self._tool])])[1:]
        self.chain = [index for index in whole if not controlled or model.names[index] in controlled]
        if not 3 <= len(self.chain) <= MAX_JOINTS or any(model.joints[index].nv != 1 for index in whole):
            raise EstimatorError(
                f"{tool_frame} must be moved by 3 or more revolute or prismatic joints of the controller, "
                f"and by at most {MAX_JOINTS}."
            )
        self.names: list[str] = [model.names[index] for index in self.chain]
        self.idle = [name for name in controlled if name not in self.names]
        self.carrying: list[str] = [model.names[index] for index in whole if index not in self.chain]

    def _hook(self) -> Floats | None:
        """From the fingertip to the hook's end, in the tool's frame."""
        if not self.model.existFrame(name := self.parameters.hook_frame):
            return None
        end = self.data.oMf[self._tool].actInv(self.data.oMf[self.model.getFrameId(name)].translation)
        if np.hypot(*end[1:]) < max(_MIN_HOOK, 2 * abs(end[0])):
            raise EstimatorError(
                f"{name} must lie {_MIN_HOOK} m or more to one side of the fingertip. Set arm.hook_frame."
            )
        return end * (0, 1, 1)

    def _per_joint(self, name: str) -> Floats:
        given = np.array(number_row(getattr(self.parameters, name).strip("[] ")), float)  # None becomes NaN
        if given.shape != (len(self.names),) or not np.all((given > 0) & np.isfinite(given)):
            raise OtherJoints(f"arm.{name} must give a positive number for each of {', '.join(self.names)}.")
        return given

    def _stow(self, text: str, radius: float) -> Floats:
        given = number_row(text.strip("[] ")) or [0.0] * len(self.names)
        stow = np.array(given, float)  # None becomes NaN
        if len(given) != len(self.names) or not np.all((stow >= self.low) & (stow <= self.high)):
            raise OtherJoints(f"arm.stow must give a position within its limits for each of {', '.join(self.names)}.")
        points = [self.tool(stow).point, *((self.base_from_root * self.data.oMi[k]).translation for k in self.chain)]
        if (reach := max(np.hypot(*point[:2]) for point in points)) > radius:
            raise EstimatorError(
                f"at arm.stow the arm reaches {reach:.2f} m, beyond robot_radius. Give a folded posture."
            )
        return stow


def _joint_of(frame: Any) -> int:
    return int(frame.parentJoint if hasattr(frame, "parentJoint") else frame.parent)  # NumPy 1 comes with Pinocchio 2
