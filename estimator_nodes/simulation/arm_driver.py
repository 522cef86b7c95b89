"""What the simulated arm's driver reports of force: joint torques, motor currents, a wrist sensor's, or nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimator_nodes.arrays import Floats

if TYPE_CHECKING:
    from estimator_nodes.simulation.door_physics import DoorPhysics

_TORQUE_NOISE = 0.1  # N m
_FORCE_NOISE, _FORCE_OFFSET = 0.3, 5.0  # N
_TORQUE_CONSTANTS = (13.0, 8.0)  # N m/A, from the first joint to the last
_CONSTANT_ERROR = 0.05  # share by which a motor may differ from its data sheet


class ArmDriver:
    def __init__(self, physics: DoorPhysics, feedback: str, rng: np.random.Generator) -> None:
        self._physics, self.feedback, self._rng, count = physics, feedback, rng, len(physics.names)
        self._stated = np.linspace(*_TORQUE_CONSTANTS, count)
        self._constants = self._stated * (1 + rng.uniform(-_CONSTANT_ERROR, _CONSTANT_ERROR, count))
        self._offset = rng.uniform(-_FORCE_OFFSET, _FORCE_OFFSET, 3)

    def parameters(self, joints: list[str]) -> dict[str, object]:
        """What the robot's owner tells the coordinator, whose arm has these joints."""
        stated = " ".join(str(self._stated[self._physics.names.index(name)]) for name in joints)
        return {"arm.feedback": self.feedback, "arm.torque_constants": stated if self.feedback == "current" else ""}

    def efforts(self) -> list[float]:
        if self.feedback not in ("torque", "current"):
            return []
        torques = self._physics.torques + self._rng.normal(0, _TORQUE_NOISE, len(self._constants))
        return list((torques / self._constants if self.feedback == "current" else torques).tolist())

    def force(self) -> Floats:
        return self._physics.wrist_force + self._offset + self._rng.normal(0, _FORCE_NOISE, 3)
