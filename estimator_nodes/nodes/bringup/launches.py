"""What each launch file takes and starts. `ros2 launch` and `./run launch` both go by this. It needs no ROS."""

from __future__ import annotations

from collections.abc import Mapping

from estimator_nodes.nodes.bringup import arguments, plan
from estimator_nodes.nodes.bringup.arguments import LOCALIZATION, ROBOT, Argument, flag, with_defaults
from estimator_nodes.shipped import shipped_file

NAMES = ("localization", "navigation", "robot", "simulation")
_OFFICE = {"map": "office.yaml", "doors": "office.doors.yaml", "graph": "office.graph.yaml"}
_TIME_SCALE = Argument("", "Simulated seconds for a real one, at most. Empty: as the parameters say.")


def table(name: str) -> Mapping[str, Argument]:
    if name != "simulation":
        return LOCALIZATION if name == "localization" else ROBOT
    files = {argument: str(shipped_file("maps", file)) for argument, file in _OFFICE.items()}
    return {"time_scale": _TIME_SCALE, **with_defaults(ROBOT, use_sim_time="true", **files)}


def plans(name: str, given: Mapping[str, str]) -> list[plan.NodePlan]:
    if name == "localization":
        return plan.localization(**arguments.choices(given))
    scale = {"time_scale": given["time_scale"]} if given.get("time_scale") else {}
    return plan.robot(
        **arguments.choices(given),
        camera=flag(given["camera"]),
        laser=flag(given["laser"]),
        arm=flag(given["arm"]),
        arm_by_default=name != "navigation",
        command_topic=given["cmd_vel_topic"],
        simulator=scale if name == "simulation" else None,
    )
