"""The force on the tool, from the joints' efforts, or failing that from how far the arm is kept from its command."""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation.arm import Arm

_SMOOTHING = 0.5  # share of each new reading
_DAMPING = 0.05  # m; near a singularity, a force along the arm is not told from noise
_STIFFNESS = 800.0  # N/m that an arm with no efforts is taken to have


class Touch:
    """`force` acts on the tool, in the base frame. `is_measured` says whether it comes from efforts."""

    def __init__(self, arm: Arm) -> None:
        self._arm, self.force, self.is_measured = arm, np.zeros(3), False
        self._with_gravity: bool | None = None

    @property
    def strain(self) -> float:
        """The size of the force, or zero if it is not measured."""
        return float(np.linalg.norm(self.force)) * self.is_measured

    def update(self, joints: Floats, efforts: Floats | None, command: Floats) -> None:
        arm, self.is_measured = self._arm, efforts is not None
        jacobian = arm.jacobian(joints)[:3]
        if efforts is None:
            force = _STIFFNESS * jacobian @ arm.way(command, joints)
        else:
            gravity = arm.gravity(joints)
            if self._with_gravity is None:  # some drivers take the arm's own weight out
                self._with_gravity = bool(np.linalg.norm(efforts - gravity) < np.linalg.norm(efforts))
            pushed = jacobian @ (self._with_gravity * gravity - efforts)
            force = np.linalg.solve(jacobian @ jacobian.T + _DAMPING**2 * np.eye(3), pushed).astype(float)
        self.force += _SMOOTHING * (force - self.force)
