"""Robots to open doors with: our own arm, and real ones from the package example-robot-data, each with our hook."""

from __future__ import annotations

import os
import sys
import xml.etree.ElementTree as ElementTree
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from estimator_nodes.errors import EstimatorError
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.parameters import with_values
from estimator_nodes.shipped import shipped_file

_PACKAGE = "example-robot-data"
_HOOK = """<robot>
<joint name="finger_mount" type="fixed"><parent link="{flange}"/><child link="finger"/><origin rpy="{rpy}"/></joint>
<link name="finger">
  <inertial><origin xyz="0.07 0 0"/><mass value="0.1"/>
    <inertia ixx="2e-4" iyy="2e-4" izz="2e-4" ixy="0" ixz="0" iyz="0"/></inertial>
  <collision><origin xyz="0.07 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.008" length="0.14"/></geometry>
  </collision>
</link>
<joint name="tool_mount" type="fixed"><parent link="finger"/><child link="tool"/><origin xyz="0.14 0 0"/></joint>
<link name="tool"/>
<joint name="hook_mount" type="fixed"><parent link="tool"/><child link="hook"/><origin xyz="0 0 -0.06"/></joint>
<link name="hook">
  <collision><origin xyz="-0.006 0 0.03"/><geometry><cylinder radius="0.006" length="0.06"/></geometry></collision>
</link></robot>"""
_PEDESTAL = """<robot>
<link name="base_footprint">
  <collision><origin xyz="0 0 {middle}"/><geometry><box size="0.16 0.16 {height}"/></geometry></collision>
</link>
<joint name="pedestal" type="fixed"><parent link="base_footprint"/><child link="{root}"/><origin xyz="0 0 {height}"/>
</joint></robot>"""


@dataclass(frozen=True)
class Manipulator:
    """`values` are the coordinator's parameters for it. `standing` are other joints that are not at zero."""

    urdf: str
    radius: float = 0.25
    values: Mapping[str, object] = field(default_factory=dict)
    standing: Mapping[str, float] = field(default_factory=dict)

    def parameters(self) -> CoordinatorParameters:
        return with_values(CoordinatorParameters(), {"robot_radius": self.radius, **self.values})

    def with_values(self, values: Mapping[str, object]) -> Manipulator:
        return replace(self, values={**self.values, **values})


def manipulator(name: str = "own") -> Manipulator:
    if name == "own":
        return Manipulator(shipped_file("config", "arm.urdf").read_text())
    share = _share()
    values: dict[str, object] = {"arm.package_folders": [str(share)]}
    robots = share / _PACKAGE / "robots"
    if name == "tiago":
        robot = _with_hook(robots / "tiago_description/robots/tiago_no_hand.urdf", "wrist_ft_tool_link", "0 0 0")
        values |= {
            "arm.joints": [f"arm_{k}_joint" for k in range(1, 8)],
            "arm.stow": "0.2 -1.34 -0.2 1.94 -1.57 1.37 0",
        }
        return Manipulator(ElementTree.tostring(robot, "unicode"), 0.27, values, {"torso_lift_joint": 0.3})
    if name == "panda":
        robot = _with_hook(robots / "panda_description/urdf/panda.urdf", "panda_link8", "0 -1.5708 0")
        root, height, radius, stow = "panda_link0", 0.6, 0.29, "0 -1 0 -2.3 0 1.1 0"
    else:
        robot = _with_hook(robots / "ur_description/urdf/ur5_robot.urdf", "ee_link", "0 0 0")
        root, height, radius, stow = "world", 0.65, 0.31, "0 -2 2.6 -1.7 -1 0"
    robot.extend(ElementTree.fromstring(_PEDESTAL.format(root=root, height=height, middle=height / 2)))
    return Manipulator(ElementTree.tostring(robot, "unicode"), radius, values | {"arm.stow": stow})


def _share() -> Path:
    prefixes = [Path(folder, "cmeel.prefix") for folder in sys.path]  # where pip puts it
    for prefix in [*prefixes, *map(Path, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))]:
        if (prefix / "share" / _PACKAGE / "robots").is_dir():
            return prefix / "share"
    raise EstimatorError(f"the real arms' descriptions are missing: pip install {_PACKAGE}")


def _with_hook(path: Path, flange: str, rpy: str) -> ElementTree.Element:
    """The hook takes the place of whatever is on the flange."""
    robot, gone = ElementTree.parse(path).getroot(), {flange}
    for _ in range(3):
        for joint in robot.findall("joint"):
            if joint.findall("parent")[0].get("link") in gone:
                gone.add(joint.findall("child")[0].attrib["link"])
                robot.remove(joint)
    for part in list(robot):
        if part.tag not in ("link", "joint") or (part.tag == "link" and part.get("name") in gone - {flange}):
            robot.remove(part)
    robot.extend(ElementTree.fromstring(_HOOK.format(flange=flange, rpy=rpy)))
    return robot
