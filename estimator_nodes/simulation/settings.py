"""The simulator's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.localization.settings import BaseModel
from estimator_nodes.parameters import parameter


@dataclass(frozen=True)
class SimulatorParameters(BaseModel):
    random_seed: int = parameter(0, "Seeds the noise and the people.", "", 0, 2**53)
    time_scale: float = parameter(1.0, "Simulated seconds for each real one.", "", 0.01, 100)
    laser: str = parameter("sick", "A 30 m, 180° laser, or a 4 m, 240° one.", choices=("sick", "hokuyo"))
    camera_width: int = parameter(0, "Width of the depth image. 0: no camera.", "pixels", 0, 1280)
    start: str = parameter("2 2.5 1.2", "Where the robot wakes: X Y YAW.")
    people: bool = parameter(True, "Whether people walk about.")
    doors: bool = parameter(False, "Hang two shut doors, and give the robot its arm. This needs MuJoCo.")
    command_delay: float = parameter(0.05, "Until the base answers a command.", "s", 0, 1)
    enable_stamped_cmd_vel: bool = parameter(False, "Take TwistStamped, and not Twist.")
