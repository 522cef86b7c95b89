"""The parameters of the navigator and the monitor."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from estimator_nodes.maps.docks import outline_of
from estimator_nodes.parameters import Declaration, group, parameter
from estimator_nodes.perception.feed import FrameParameters
from estimator_nodes.perception.settings import DEPTH_TOPIC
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
class EmailParameters:
    to: tuple[str, ...] = parameter((), "Addresses that get each alert. Empty: no e-mail.")
    sender: str = parameter("robot@localhost", "The sender's address.")
    host: str = parameter("localhost", "The SMTP server.")
    port: int = parameter(25, "Its port. 465 speaks TLS from the start.", "", 1, 65535)
    user: str = parameter("", "Log in over TLS, with the password in ESTIMATOR_NODES_SMTP_PASSWORD. Empty: do not.")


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


@dataclass(frozen=True)
class MonitorParameters:
    scan_topic: str = parameter("scan", "The laser. Empty: none.")
    extra_scan_topics: tuple[str, ...] = parameter((), "More lasers.")
    laser_mount_given: bool = parameter(False, "The other nodes have the laser's mount, so tf needs none.")
    laser_mount_frame: str = parameter("", "The frame of that laser. Empty: every laser.")
    depth_topic: str = parameter(DEPTH_TOPIC, "The depth image. Its CameraInfo is watched in its place. Empty: none.")
    depth_info_topic: str = parameter("", "That CameraInfo. Empty: camera_info beside the image.")
    depth_floor_height: float = parameter(0.0, "Has no effect: depth_filter checks the floor.", "m", -2, 2)
    battery_topic: str = parameter("battery_state", "sensor_msgs/BatteryState. Empty: none.")
    min_rate: float = parameter(4.0, "A slower sensor or odometry is reported.", "Hz", 0.1, 1000, alias="least_rate")
    max_clock_offset: float = parameter(
        0.4, "A stamp further from this node's clock is reported.", "s", 0.01, 60, alias="most_clock_offset"
    )
    low_battery: float = parameter(0.2, "Warn below this charge. Below half of it is an error.", "", 0, 1)
    global_frame_id: str = parameter("map", "The map's frame.")
    frames: FrameParameters = group(FrameParameters, prefix="")
