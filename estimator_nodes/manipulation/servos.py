"""The arm's position servos, as springs that follow their command late."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation.arm import Arm

_MAX_DELAY = 0.5  # s
_PRIOR_WEIGHT, _MEMORY = 0.02, 5.0  # rad²/s of motion: that arm.delay counts for, and after which a measurement fades
_PRIOR_LOAD, _LOAD_MEMORY = 30.0, 2000.0  # N² s of contact: the same for arm.joint_stiffness
_MIN_LOAD = 8.0  # N, below which the tool is taken to touch nothing
_MIN_COMPLIANCE, _REVERSED = 0.05, -0.3  # as shares of what arm.joint_stiffness says
_SAG_SECONDS, _USUAL_DOUBT = 0.5, 5.0  # s and N
_ROTOR_INERTIA = 0.02  # kg m², which URDFs leave out
_MAX_MASS = 100.0  # kg, since in a singular direction the base gives way
_DELAYS_TO_YIELD = 1.5  # the force is heard after one, and giving way then takes a while to gather speed
_HEADROOM = 0.55  # share of the force limit by which the force may grow after the tool has begun to give way
_FRICTION = 0.3  # between tool and door
_ALONG_FINGER = 0.07  # m from its tip, up to which the finger may be met


class Servos:
    """`delay` runs from sending a command to hearing that the arm is there. It is measured in free motion.

    `compliance` is how far they give under a measured force, as a share of what their stated stiffness says.
    """

    def __init__(self, arm: Arm) -> None:
        self._arm, self.delay, self._weight = arm, arm.parameters.delay, _PRIOR_WEIGHT
        self.compliance, self._load, self._sag = 1.0, _PRIOR_LOAD, np.zeros(3)

    @property
    def stiffness(self) -> Floats:
        """Never less than stated. Once the contacts outweigh the stated value, they alone count if that is safer."""
        measured = (self.compliance * self._load - _PRIOR_LOAD) / max(self._load - _PRIOR_LOAD, 1e-9)
        compliance = min(self.compliance, measured) if self._load > 2 * _PRIOR_LOAD else self.compliance
        return self._arm.stiffness / min(max(compliance, _MIN_COMPLIANCE), 1.0)

    @property
    def give_against_the_force(self) -> bool:
        return self.compliance < _REVERSED and self._load > 4 * _PRIOR_LOAD

    def measure_delay(self, lag: Floats, velocities: Floats, seconds: float) -> None:
        """Recursive least squares on lag = delay · velocity."""
        weight = float(velocities @ velocities) * seconds
        self._weight = min(self._weight + weight, _MEMORY)
        self.delay += (float(lag @ velocities) * seconds - self.delay * weight) / self._weight
        self.delay = min(max(self.delay, 0.0), _MAX_DELAY)

    def measure_compliance(self, force: Floats, by_following_error: Floats, doubt: float, seconds: float) -> None:
        """Recursive least squares on by_following_error = compliance · force + sag. `doubt` is in newtons."""
        seconds /= 1 + (doubt / _USUAL_DOUBT) ** 2
        if (squared := float(force @ force)) < _MIN_LOAD**2:
            self._sag += seconds / _SAG_SECONDS * (by_following_error - self.compliance * force - self._sag)
        else:
            self._load = min(self._load + squared * seconds, _LOAD_MEMORY)
            residual = float((by_following_error - self._sag) @ force) - self.compliance * squared
            self.compliance += residual * seconds / self._load

    def efforts(self, lag: Floats, velocities: Floats, in_flight: Floats) -> tuple[Floats, Floats]:
        """What the servos exert, by the lag that the delay does not explain, and by how much that may be off.

        Damping explains a lag in proportion to the arm's velocity. A slow link explains the commands `in_flight`.
        The delay is made of both, in unknown shares.
        """
        damped, stiffness = self.delay * velocities, self._arm.stiffness
        return stiffness * (lag - (damped + in_flight) / 2), stiffness * (damped - in_flight) / 2

    def deflection(self, jacobian: Floats, force: Floats) -> Floats:
        """The change of command that takes this force off a tool which rests against something."""
        in_contact = np.linalg.solve(jacobian @ jacobian.T + 1e-3 * np.eye(3), force)
        return force @ jacobian / self.stiffness + in_contact @ jacobian / self._arm.parameters.contact_stiffness

    def impact_impedance(self, joints: Floats, direction: Floats, period: float) -> float:
        """The newtons for each m/s with which the tool meets something fixed, along a unit vector.

        The arm's momentum gives v √(k m), as in ISO/TS 15066. The command then runs on into the servos' stiffness,
        until the force has been heard and the answer has taken effect. That part counts for more, since the answer
        begins only at a force that is near the limit already.
        """
        arm, contact = self._arm, self._arm.parameters.contact_stiffness
        linear, angular = np.split(arm.jacobian(joints), 2)
        mobility = np.linalg.inv(arm.inertia(joints) + _ROTOR_INERTIA * np.eye(len(joints)))
        further_up = linear + np.cross(_ALONG_FINGER * arm.tool(joints).direction, angular.T).T
        impedances = []
        for jacobian in (linear, further_up):
            stiffness = _resistance(jacobian / self.stiffness @ jacobian.T + np.eye(3) / contact, direction)
            mass = _resistance(jacobian @ mobility @ jacobian.T + np.eye(3) / _MAX_MASS, direction)
            running_on = stiffness * _DELAYS_TO_YIELD * (self.delay + period)
            impedances.append(math.sqrt(contact * mass) + running_on / _HEADROOM)
        return max(impedances)


def _resistance(compliance: Floats, direction: Floats) -> float:
    """The force for each unit of motion into a surface, on which the tool sticks or slides."""
    moved = compliance @ direction
    normal = float(moved @ direction)
    sliding = normal - _FRICTION * math.hypot(*moved - normal * direction)
    return 1 / max(sliding, 1 / math.hypot(*np.linalg.solve(compliance, direction)))
