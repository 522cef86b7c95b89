"""The navigator's parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from estimator_nodes.maps.docks import outline_of
from estimator_nodes.monitoring.settings import EmailParameters
from estimator_nodes.parameters import Declaration, group, parameter
from estimator_nodes.perception.feed import FrameParameters
from estimator_nodes.safety.settings import GateParameters


class _Switch(Declaration):
    def check(self, name: str, value: object) -> Any:
        choice = super().check(name, str(value).lower() if isinstance(value, bool) else value)
        return choice if choice == "auto" else choice == "true"


def _switch(help: str) -> Any:
    """A boolean, or "auto"."""
    return field(
        default="auto", metadata={"is": _Switch("auto", help, "", -math.inf, math.inf, ("auto", "true", "false"))}
    )


@dataclass(frozen=True)
class BlockedParameters:
    excuse_after: float = parameter(4.0, "Without progress for this long, ask to be excused.", "s", 0, 3600)
    reroute: bool = parameter(True, "Whether another route may be taken.")
    reroute_after: float = parameter(20.0, "Without progress for this long, take it.", "s", 0, 3600)
    alert_after: float = parameter(300.0, "Without progress for this long, raise an alert.", "s", 0, 86400)
    give_up_after: float = parameter(1800.0, "Without progress for this long, the goal fails.", "s", 1, 86400)


@dataclass(frozen=True)
class DockParameters:
    database: str = parameter("", "Nav2's dock database. Empty: no dock.")
    outline: str = parameter(
        "[[0.3, 0.25], [0.05, 0.25], [0.05, 0.12], [0.13, 0], [0.05, -0.12], [0.05, -0.25], [0.3, -0.25]]",
        "The dock as the laser sees it, from left to right. x counts from the robot's front when it is docked.",
    )
    staging_distance: float = parameter(0.7, "How far before the docked pose it looks for the dock.", "m", 0.4, 1.2)
    charge_timeout: float = parameter(
        5.0, "How long it waits for BatteryState to say that it charges. 0: it does not ask.", "s", 0, 600
    )

    def __post_init__(self) -> None:
        outline_of(self.outline)


@dataclass(frozen=True)
class NavigatorParameters(GateParameters):
    graph_file: str = parameter("", "The graph of the floor on which the robot starts. Empty: derive one from the map.")
    keepout_file: str = parameter("", "Nav2's keep-out mask for that floor. Empty: take keepout_filter_mask, if any.")
    speed_mask_file: str = parameter("", "Nav2's speed mask, in per cent. Empty: take speed_filter_mask, if any.")
    stop_on_refused_goal: bool = parameter(False, "An action goal that is refused also ends the last, as in Nav2.")
    battery_topic: str = parameter("battery_state", "sensor_msgs/BatteryState. Empty: none.")
    dock: DockParameters = group(DockParameters, prefix="dock_")
    use_door_coordinator: bool = parameter(False, "Hand over at each door that the graph names.")
    enable_stamped_cmd_vel: bool | str = _switch(
        "Publish TwistStamped, and not Twist. auto: what the base listens for."
    )
    max_off_graph: float = parameter(
        3.0, "How far from a written graph a goal, or the robot, may be.", "m", 0, 100, alias="most_off_graph"
    )
    pose_sigmas: float = parameter(
        2.5, "How many of the localizer's deviations the pose may be off by. 0: ignore its covariance.", "", 0, 10
    )
    max_arrival_error: float = parameter(
        0.25,
        "A goal fails if the pose may be further off than this when the robot is there.",
        "m",
        0.01,
        100,
        alias="most_arrival_error",
    )
    localizer_name: str = parameter("localizer", "The node that is told of a new floor.")
    global_frame_id: str = parameter("map", "The map's frame.")
    frames: FrameParameters = group(FrameParameters, prefix="")
    blocked: BlockedParameters = group(BlockedParameters)
    email: EmailParameters = group(EmailParameters)
