"""The simulator's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.parameters import parameter


@dataclass(frozen=True)
class SimulatorParameters:
    random_seed: int = parameter(0, "Seeds the noise.", "", 0, 2**53)
    time_scale: float = parameter(1.0, "Simulated seconds for each real one.", "", 0.01, 100)
    laser: str = parameter("sick", "A 30 m, 180° laser, or a 4 m, 240° one.", choices=("sick", "hokuyo"))
    camera_width: int = parameter(0, "Width of the depth image. 0: no camera.", "pixels", 0, 1280)
    laps: int = parameter(1, "Tours of the office, after which the robot stands still.", "", 0, 1_000_000)
    wait_for_pose: str = parameter("", "Stand still until a latched pose arrives on this topic, such as amcl_pose.")
