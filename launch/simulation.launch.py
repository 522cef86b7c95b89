"""The whole suite with the simulator. Send the robot somewhere from RViz, or on goal_place."""

from typing import Any

from launch import LaunchDescription

from estimator_nodes.nodes.bringup.arguments import ROBOT, Argument, with_defaults
from estimator_nodes.nodes.bringup.launching import Launch, description
from estimator_nodes.shipped import shipped_file

OFFICE = {"map": "office.yaml", "doors": "office.doors.yaml", "graph": "office.graph.yaml"}
TIME_SCALE = Argument("", "Simulated seconds for a real one. Empty: as the parameters say.")


def simulate(launch: Launch) -> list[Any]:
    scale = launch.given["time_scale"]
    return launch.robot(arm_by_default=True, simulator={"time_scale": scale} if scale else {})


def generate_launch_description() -> LaunchDescription:
    files = {argument: str(shipped_file("maps", name)) for argument, name in OFFICE.items()}
    return description({"time_scale": TIME_SCALE, **with_defaults(ROBOT, use_sim_time="true", **files)}, simulate)
