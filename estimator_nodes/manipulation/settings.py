"""The door coordinator's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.parameters import group, parameter
from estimator_nodes.perception.feed import FrameParameters
from estimator_nodes.safety.settings import BaseParameters


@dataclass(frozen=True)
class ArmParameters:
    tool_frame: str = parameter("tool", "The URDF's link at the tip of the finger, which points along its x axis.")
    hook_frame: str = parameter(
        "hook", "The link at the end of a hook on that tip. If the URDF has none, it only pushes."
    )
    joints: tuple[str, ...] = parameter((), "The trajectory controller's joints. Empty: ask the controller.")
    package_folders: tuple[str, ...] = parameter(
        (), "Folders that hold the packages of the URDF's meshes, besides ROS's."
    )
    base_height: float = parameter(0.3, "Up to here the base fills robot_radius, and the arm keeps out.", "m", 0.01, 2)
    stow: str = parameter(
        "", "The joints' positions for driving, from the base outwards, parted by blanks. Empty: zeros."
    )
    speed_share: float = parameter(0.9, "Of the URDF's speed limits. Only outrunning a closer needs them.", "", 0.05, 1)
    stall_error: float = parameter(0.25, "A joint that lags by more than this has stalled.", "rad", 0.01, 1)
    touch_force: float = parameter(3.0, "More than this on the tool means that it has met the lever.", "N", 0.5, 50)
    press_force: float = parameter(30.0, "The lever is pressed no harder than this.", "N", 1, 200)
    force_limit: float = parameter(
        80.0, "The tool gives way from 70 % of this force, and the attempt ends if it stays beyond it.", "N", 5, 500
    )
    feedback: str = parameter(
        "auto",
        "What tells the force. auto: torque if joint_states has efforts, and otherwise none.",
        choices=("auto", "torque", "current", "wrench", "none"),
    )
    torque_constants: str = parameter(
        "", "For current: each joint's N m for one ampere, gear included, as in arm.stow."
    )
    gravity_in_efforts: str = parameter(
        "auto", "Whether the driver takes the arm's own weight out.", choices=("auto", "included", "removed")
    )
    wrench_topic: str = parameter("wrench", "For wrench: the force on the tool, in the frame of a link at the wrist.")
    tool_mass: float = parameter(0.1, "For wrench: all that the sensor carries.", "kg", 0, 20)
    joint_stiffness: str = parameter(
        "", "Each servo's N m/rad or N/m, as in arm.stow. Empty: 15 times its effort limit, and at least 150."
    )
    contact_stiffness: float = parameter(
        100_000.0, "Of tool, door and base together, were the joints rigid.", "N/m", 1000, 10_000_000
    )
    delay: float = parameter(0.1, "By which the arm trails its commands, until that has been measured.", "s", 0, 0.5)


@dataclass(frozen=True)
class CoordinatorParameters:
    doors_file: str = parameter("", "The same as the localizer's.")
    robot_description: str = parameter("", "The URDF's text. Empty: take it from the topic robot_description.")
    trajectory_topic: str = parameter("arm_controller/joint_trajectory", "The trajectory controller's input.")
    handle_travel: float = parameter(0.05, "How far the handle's point is pressed down.", "m", 0.01, 0.15)
    door_speed: float = parameter(0.2, "The base's speed at a door.", "m/s", 0.02, 0.5)
    closing_rate: float = parameter(0.3, "The fastest that a closer shuts a leaf which is let go.", "rad/s", 0, 1)
    max_sigma: float = parameter(
        0.008, "The arm waits until the position is known this well.", "m", 0.001, 1, alias="most_sigma"
    )
    global_frame_id: str = parameter("map", "The map's frame.")
    frames: FrameParameters = group(FrameParameters, prefix="")
    base: BaseParameters = group(BaseParameters, prefix="")
    arm: ArmParameters = group(ArmParameters)

    @property
    def speed(self) -> float:
        """To plan with. The safety gate would allow no more."""
        return min(self.door_speed, self.base.max_speed)
