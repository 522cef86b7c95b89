"""The parameters of the monitor and of mail."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.parameters import group, parameter
from estimator_nodes.perception.feed import FrameParameters
from estimator_nodes.perception.settings import DEPTH_TOPIC


@dataclass(frozen=True)
class EmailParameters:
    to: tuple[str, ...] = parameter((), "Addresses that get each alert. Empty: no e-mail.")
    sender: str = parameter("robot@localhost", "The sender's address.")
    host: str = parameter("localhost", "The SMTP server.")
    port: int = parameter(25, "Its port. 465 speaks TLS from the start.", "", 1, 65535)
    user: str = parameter("", "Log in over TLS, with the password in ESTIMATOR_NODES_SMTP_PASSWORD. Empty: do not.")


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
