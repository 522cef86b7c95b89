"""The simulator's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.localization.settings import BaseModel
from estimator_nodes.navigation.settings import DockParameters
from estimator_nodes.parameters import group, parameter


@dataclass(frozen=True)
class SimulatorParameters(BaseModel):
    random_seed: int = parameter(0, "Seeds the noise and the people.", "", 0, 2**53)
    time_scale: float = parameter(1.0, "Simulated seconds for each real one, at most.", "", 0.01, 100)
    waits_for_nodes: bool = parameter(
        False, "Hold time until the nodes have answered. The navigator needs clock_pause."
    )
    world_file: str = parameter("", "A map whose walls are the world. Empty: the office.")
    robot_radius: float = parameter(0.25, "As for the navigator.", "m", 0.05, 2)
    footprint: str = parameter("", "As for the navigator.")
    dock: DockParameters = group(DockParameters, prefix="dock_")
    battery_hours: float = parameter(
        8.0, "How long a full battery lasts. It charges in a third of that.", "h", 0.01, 200
    )
    charge: float = parameter(0.9, "Of the battery at the start.", "", 0, 1)
    laser: str = parameter("sick", "A 30 m, 180° laser, or a 4 m, 240° one.", choices=("sick", "hokuyo"))
    camera_width: int = parameter(0, "Width of the depth image. 0: no camera.", "pixels", 0, 1280)
    start: str = parameter("2 2.5 1.2", "Where the robot wakes: X Y YAW.")
    people: bool = parameter(True, "Whether people walk about.")
    doors: bool = parameter(False, "Hang two shut doors, and give the robot its arm. This needs MuJoCo.")
    command_delay: float = parameter(0.05, "Until the base answers a command.", "s", 0, 1)
    enable_stamped_cmd_vel: bool = parameter(False, "Take TwistStamped, and not Twist.")
