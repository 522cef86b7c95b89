"""The one odometry model. It learns the wheels' noise and how often they fail, and judges them against the scans.

The noise grows with distance and angle, as in Probabilistic Robotics (section 5.4). Failures are the modes of a Markov
chain, as in an interacting multiple model filter (Blom and Bar-Shalom 1988). The Kalman filter learns the biases.
"""

from __future__ import annotations

from estimator_nodes.calibration.settings import OdometryParameters
from estimator_nodes.localization.filter import WheelState
from estimator_nodes.localization.models._odometry_kernel import Wheels

Triple = tuple[float, float, float]
Prediction = tuple[Triple, Triple, Triple]  # a step, its variances, and the motion on which the wheels' biases act

# Odometry is sound; or it has the wrong sign, as from wheels that count with no direction; or it is faulty: the wheels
# slip or spin, or their counter stalls.
SOUND, REVERSED, FAULTY = range(3)
ALL_SOUND: Triple = (1.0, 0.0, 0.0)
SLIP_SECONDS = 0.65  # for which wheels and scans must differ


class OdometryModel(Wheels):
    def __init__(self, omnidirectional: bool = False, given: OdometryParameters | None = None) -> None:
        given = given or OdometryParameters()
        super().__init__(omnidirectional, given.distance_noise, given.turn_noise)

    @property
    def state(self) -> WheelState:
        if self.slipping > SLIP_SECONDS:
            return WheelState.DISAGREE
        return WheelState.AGREE if self.observed > 0.5 else WheelState.UNCHECKED
