"""The kinematics of any serial arm, from its URDF."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pinocchio

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import number_row
from estimator_nodes.manipulation.settings import ArmParameters

_LEVER = 0.1  # m of position that a radian of the finger's direction is worth
_DAMPING = 0.02  # m
_LARGEST_STEP = 0.3  # rad in one iteration
_LIMIT_MARGIN = 0.02  # rad or m
_UNSTATED_SPEED = 1.0  # rad/s
_REACHED, _AIMED = 0.003, 0.35  # m and rad
_STARTS = 20


class Aim(NamedTuple):
    """Where the fingertip is to be, and the unit vector along which the finger is to point, in the base frame."""

    point: Floats
    direction: Floats


class Arm:
    """The joints between the URDF's root and the tool. All its other joints are taken to be at zero."""

    def __init__(self, urdf: str, parameters: ArmParameters, base_frame: str, robot_radius: float) -> None:
        try:
            self._model = model = pinocchio.buildModelFromXML(urdf)
        except (ValueError, RuntimeError):
            raise EstimatorError("robot_description is not a valid URDF. Check it with check_urdf.") from None
        if not model.existFrame(parameters.tool_frame):
            links = [frame.name for frame in model.frames if frame.type == pinocchio.FrameType.BODY]
            raise EstimatorError(
                f"the URDF has no {parameters.tool_frame}. Set arm.tool_frame: {', '.join(links[:30])}."
            )
        self._data, self._tool = model.createData(), model.getFrameId(parameters.tool_frame)
        tool = model.frames[self._tool]
        last = tool.parentJoint if hasattr(tool, "parentJoint") else tool.parent  # NumPy 1 comes with Pinocchio 2
        self._chain = list(model.supports[last])[1:]
        joints = [model.joints[index] for index in self._chain]
        if len(joints) < 3 or any(joint.nv != 1 for joint in joints):
            raise EstimatorError(f"{parameters.tool_frame} must be moved by 3 or more revolute or prismatic joints.")
        self.names: list[str] = [model.names[index] for index in self._chain]
        self._columns = [joint.idx_v for joint in joints]
        ranges = [
            (model.lowerPositionLimit[j.idx_q], model.upperPositionLimit[j.idx_q]) if j.nq == 1 else (-np.inf, np.inf)
            for j in joints
        ]
        self.low, self.high = np.array(ranges).T
        speeds = model.velocityLimit[self._columns]
        self.speeds = parameters.speed_share * np.where((speeds > 0) & (speeds < 1e6), speeds, _UNSTATED_SPEED)
        self._neutral = pinocchio.neutral(model)
        pinocchio.framesForwardKinematics(model, self._data, self._neutral)
        has_base = model.existFrame(base_frame)
        self._base_from_root = (
            self._data.oMf[model.getFrameId(base_frame)] if has_base else self._data.oMi[0]
        ).inverse()
        self.stow = self._stow(parameters.stow, robot_radius)

    def tool(self, joints: Floats) -> Aim:
        pinocchio.framesForwardKinematics(self._model, self._data, self._configuration(joints))
        placed = self._base_from_root * self._data.oMf[self._tool]
        return Aim(placed.translation.copy(), placed.rotation[:, 0].copy())

    def jacobian(self, joints: Floats) -> Floats:
        """Of the fingertip's position and the finger's direction: 6 rows."""
        aligned = pinocchio.ReferenceFrame.LOCAL_WORLD_ALIGNED
        whole = pinocchio.computeFrameJacobian(
            self._model, self._data, self._configuration(joints), self._tool, aligned
        )
        linear, angular = (self._base_from_root.rotation @ part for part in np.split(whole[:, self._columns], 2))
        x, y, z = self.tool(joints).direction
        return np.vstack([linear, np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]]) @ angular])

    def approach(self, joints: Floats, aim: Aim, iterations: int) -> Floats:
        """Damped least squares within the joint limits. The position comes first, and then the direction."""
        low, high = self.low + _LIMIT_MARGIN, self.high - _LIMIT_MARGIN
        for _ in range(iterations):
            now, jacobian = self.tool(joints), self.jacobian(joints)
            error, turn = aim.point - now.point, _LEVER * (aim.direction - now.direction)
            free = np.ones(len(joints), bool)
            for _ in range(2):  # a joint that would push on its limit is left out
                position, direction = jacobian[:3] * free, _LEVER * jacobian[3:] * free
                inverse = _damped_inverse(position)
                step = inverse @ error
                step += _damped_inverse(direction @ (np.eye(len(joints)) - inverse @ position)) @ (
                    turn - direction @ step
                )
                if not (pushing := free & (((joints <= low) & (step < 0)) | ((joints >= high) & (step > 0)))).any():
                    break
                free &= ~pushing
            joints = np.clip(joints + step / max(1.0, np.abs(step).max() / _LARGEST_STEP), low, high)
            if np.abs(step).max() < 1e-4:
                break
        return joints

    def reaches(self, joints: Floats, aim: Aim) -> bool:
        now = self.tool(joints)
        return bool(np.linalg.norm(now.point - aim.point) < _REACHED and now.direction @ aim.direction > np.cos(_AIMED))

    def solve(self, aims: list[Aim], near: Floats) -> Floats | None:
        """Joints for the first aim, from which the arm can go on through all the others. Tries `near` first."""
        rng = np.random.default_rng(0)
        for attempt in range(_STARTS):
            start = np.clip(near + rng.normal(0, min(0.3 * attempt, 1.5), len(near)), self.low, self.high)
            joints = first = self.approach(start, aims[0], 40)
            for aim in aims:
                if not self.reaches(joints := self.approach(joints, aim, 15), aim):
                    break
            else:
                return first
        return None

    def step(self, joints: Floats, target: Floats, seconds: float) -> Floats:
        """Along the straight line in joint space, as far as the speed limits allow."""
        way = target - joints
        return joints + way / max(1.0, float(np.max(np.abs(way) / self.speeds)) / max(seconds, 1e-9))

    def _configuration(self, joints: Floats) -> Floats:
        velocity = np.zeros(self._model.nv)
        velocity[self._columns] = joints
        return pinocchio.integrate(self._model, self._neutral, velocity)

    def _stow(self, text: str, radius: float) -> Floats:
        given = number_row(text.strip("[] ")) or [0.0] * len(self.names)
        stow = np.array(given, float)  # None becomes NaN
        if len(given) != len(self.names) or not np.all((stow >= self.low) & (stow <= self.high)):
            raise EstimatorError(
                f"arm.stow must give a position within its limits for each of {', '.join(self.names)}."
            )
        points = [self.tool(stow).point, *((self._base_from_root * self._data.oMi[k]).translation for k in self._chain)]
        if (reach := max(np.hypot(*point[:2]) for point in points)) > radius:
            raise EstimatorError(
                f"at arm.stow the arm reaches {reach:.2f} m, beyond robot_radius. Give a folded posture."
            )
        return stow


def _damped_inverse(matrix: Floats) -> Array:
    return np.linalg.solve(matrix @ matrix.T + _DAMPING**2 * np.eye(len(matrix)), matrix).T
