"""What is known of the odometry beforehand. `calibrate` writes these, and the laser's in perception/laser.py."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.errors import EstimatorError
from estimator_nodes.parameters import parameter


@dataclass(frozen=True)
class OdometryParameters:
    distance_scale: float = parameter(1.0, "Reported over true distance. Negative: it has the wrong sign.", "", -20, 20)
    turn_scale: float = parameter(1.0, "Reported over true turn. Negative: it has the wrong sign.", "", -20, 20)
    pull: float = parameter(0.0, "Turn that it reports while the robot drives straight.", "rad/m", -2, 2)
    distance_noise: float = parameter(0.04, "Its error after a metre, from which auto learns on.", "m", 0.008, 0.3)
    turn_noise: float = parameter(0.06, "Its error after a radian, from which auto learns on.", "rad", 0.008, 0.3)
    publish: bool = parameter(False, "Where tf has no odometry, publish the laser's own from odometry to base.")

    def __post_init__(self) -> None:
        if min(abs(self.distance_scale), abs(self.turn_scale)) < 0.05:
            raise EstimatorError("odometry_distance_scale and odometry_turn_scale must not be within 0.05 of zero.")
