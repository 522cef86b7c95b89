"""What the base is and may do, and what the gate assumes."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.errors import EstimatorError
from estimator_nodes.localization.settings import BaseModel
from estimator_nodes.parameters import group, parameter
from estimator_nodes.safety.footprint import Footprint, footprint_of


@dataclass(frozen=True)
class BaseParameters(BaseModel):
    robot_radius: float = parameter(0.25, "Of a circle around the base's origin that holds the robot.", "m", 0.05, 2)
    footprint: str = parameter(
        "", "The outline as in Nav2, [[x, y], ...] in metres. It beats robot_radius. Empty: none."
    )
    clearance: float = parameter(0.1, "The least gap to any obstacle.", "m", 0.01, 1)
    max_speed: float = parameter(0.75, "Top speed.", "m/s", 0.05, 3)
    max_reverse_speed: float = parameter(0.15, "Top speed when backing out. 0: never reverse.", "m/s", 0, 0.5)
    max_turn_rate: float = parameter(1.2, "Top rate of turn.", "rad/s", 0.1, 6)
    acceleration: float = parameter(0.5, "Limit when speeding up.", "m/s²", 0.05, 10)
    deceleration: float = parameter(1.0, "Limit when braking. If the base shows less, that counts.", "m/s²", 0.05, 10)
    turn_acceleration: float = parameter(2.5, "Limit for changes in the rate of turn.", "rad/s²", 0.1, 30)
    reaction_time: float = parameter(0.35, "The most from a measurement to the wheels' answer.", "s", 0, 2)
    keep_to: str = parameter("right", "The side to take when someone comes the other way.", choices=("right", "left"))

    def __post_init__(self) -> None:
        footprint_of(self.footprint, self.robot_radius)

    @property
    def shape(self) -> Footprint:
        return footprint_of(self.footprint, self.robot_radius)

    @property
    def min_width(self) -> float:
        """Of a passage that the robot fits."""
        return 2 * (self.shape.half_width + self.clearance)


@dataclass(frozen=True)
class GateParameters:
    use_camera: bool = parameter(True, "Need the obstacles from depth_filter. Without them, table tops go unseen.")
    use_laser: bool = parameter(True, "Need a laser. False: drive on depth cameras alone.")
    camera_speed: float = parameter(0.4, "Top speed with no laser, for a camera's narrow view.", "m/s", 0.05, 3)
    blind_speed: float = parameter(
        0.3, "Top speed while a laser has no return, where the map explains that. 0: stop.", "m/s", 0, 3
    )
    stale_after: float = parameter(0.15, "Stop when a sensor, odometry or the pose is this overdue.", "s", 0.02, 5)
    clock_pause: float = parameter(
        0.1,
        "And when the clock has stood for this much longer. A simulator that waits for the nodes needs more.",
        "s",
        0,
        60,
    )
    hidden_person_speed: float = parameter(
        1.2, "How fast someone may come out of space that no laser sees. 0: nobody does.", "m/s", 0, 5
    )
    creep_speed: float = parameter(0.3, "It can slow to this before a hidden person could reach it.", "m/s", 0.02, 3)
    base: BaseParameters = group(BaseParameters, prefix="")

    def __post_init__(self) -> None:
        if not (self.use_laser or self.use_camera):
            raise EstimatorError("use_laser and use_camera are both false, so the robot would be blind. Set one.")
