"""Why the gate holds the robot back. Code reads the `Cause`. The text is for people."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple


class Cause(str, Enum):
    """Of several, the first is named: a sensor's fault explains what the localizer then makes of it."""

    EMERGENCY_STOP = "emergency_stop"
    CLOCK = "clock"
    LASER_SILENT = "laser_silent"
    LASER_FROZEN = "laser_frozen"
    CAMERA_SILENT = "camera_silent"
    CAMERA_FROZEN = "camera_frozen"
    CAMERA_BLINDED = "camera_blinded"
    ODOMETRY_SILENT = "odometry_silent"
    POSE_SILENT = "pose_silent"
    OVERLOAD = "overload"
    STAMPS = "stamps"
    ODOMETRY_JUMPED = "odometry_jumped"
    BASE_REVERSED = "base_reversed"
    BASE_TOO_FAST = "base_too_fast"
    BASE_STALLED = "base_stalled"
    WHEELS_DISAGREE = "wheels_disagree"
    NOT_TRACKING = "not_tracking"
    FLOOR_UNKNOWN = "floor_unknown"
    KEEPOUT_MASK = "keepout_mask"
    MAP_NOT_READY = "map_not_ready"
    BASE_UNREACHABLE = "base_unreachable"
    ARM_OUT = "arm_out"
    BAD_COMMAND = "bad_command"
    # These are no faults. They forbid one motion, and allow another.
    OBSTACLE = "obstacle"
    TOO_CLOSE = "too_close"
    PERSON = "person"
    UNSEEN_SPACE = "unseen_space"
    BLIND_CORNER = "blind_corner"


_TEXTS = {
    Cause.EMERGENCY_STOP: "the emergency stop is on. Publish false on emergency_stop to release it.",
    Cause.CLOCK: "the clock {}. Check /clock, use_sim_time and whatever sets this computer's time.",
    Cause.LASER_SILENT: "no usable scan arrives{}. Check that each laser runs and is not covered, and that "
    "laser_filter runs.",
    Cause.LASER_FROZEN: "the laser repeats an old scan{} while the wheels turn. Restart its driver.",
    Cause.CAMERA_SILENT: "no obstacles arrive from the camera{}. Check its driver and what depth_filter reports, or "
    "set use_camera to false.",
    Cause.CAMERA_FROZEN: "the camera repeats an old image{} while the wheels turn. Restart its driver.",
    Cause.CAMERA_BLINDED: "the camera is blinded. Check for sunlight, a cover or something too near. For a floor that "
    "gives no return, raise depth_blind_share.",
    Cause.ODOMETRY_SILENT: "no odometry arrives on tf. Check the base's driver, odom_frame_id and base_frame_id.",
    Cause.POSE_SILENT: "no map -> odom arrives on tf. Check that the localizer runs and is active.",
    Cause.OVERLOAD: "the computer is overloaded, and the {} comes late. Stop other programs, or lower sensor rates.",
    Cause.STAMPS: "{} our clock. Check the clocks and use_sim_time.",
    Cause.ODOMETRY_JUMPED: "the odometry has jumped. Waiting for the localizer to follow.",
    Cause.BASE_REVERSED: "the base moves against its commands. Check the signs of its motors and odometry.",
    Cause.BASE_TOO_FAST: "the base moves faster than it is told, or does not brake. Check its brakes, the scale of its "
    "odometry, and whatever else publishes to it.",
    Cause.BASE_STALLED: "the base does not follow its commands, or its odometry is frozen. Check its motors, brakes, "
    "bumpers and encoders, and whatever else publishes to it.",
    Cause.WHEELS_DISAGREE: "the wheels' odometry and the scans show different motions. Check for wheels that slip or "
    "spin, and that the odometry is live.",
    Cause.NOT_TRACKING: "the localizer is {}. Drive by hand to a distinctive place, or give it a pose.",
    Cause.FLOOR_UNKNOWN: "the floor is not known: {}",
    Cause.KEEPOUT_MASK: "{}",
    Cause.MAP_NOT_READY: "{}",
    Cause.BASE_UNREACHABLE: "{}",
    Cause.ARM_OUT: "the arm is not stowed: {}",
    Cause.BAD_COMMAND: "a velocity was not finite.",
    Cause.OBSTACLE: "something is in the way",
    Cause.TOO_CLOSE: "something is in the way, too close for the laser to measure",
    Cause.PERSON: "someone is about to walk into the way",
    Cause.UNSEEN_SPACE: "no sensor has seen the floor that way. Check for a cover, and laser_nan_is_clear",
    Cause.BLIND_CORNER: "someone may step out from where no sensor sees",
}


class Reason(NamedTuple):
    """`detail` fills the gap in the cause's text."""

    cause: Cause
    detail: str = ""

    def __str__(self) -> str:
        return _TEXTS[self.cause].format(self.detail)
