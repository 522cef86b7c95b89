"""One SDF file for Gazebo Harmonic, from a world and a robot. The referee's sensors are added to the robot."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform

_STEP = 0.003  # s, as in Nav2's own world
_SYSTEMS = {"physics": "Physics", "sensors": "Sensors", "contact": "Contact"}
_TRUTH = """<plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
<odom_topic>/truth</odom_topic><tf_topic>/truth_tf</tf_topic><dimensions>3</dimensions>
<odom_publish_frequency>60</odom_publish_frequency></plugin>"""
_CONTACT = """<sensor name="contact_{0}" type="contact">
<contact><collision>{0}</collision><topic>/contact/{1}/{0}</topic></contact></sensor>"""


class Sensor(NamedTuple):
    topic: str
    frame: str
    mount: list[float]  # x, y, z, roll, pitch and yaw


class Robot(NamedTuple):
    laser: Sensor
    camera: Sensor | None
    contact_topics: list[str]


def _read(path: Path) -> Element:
    """Of xacro it knows only arguments, which take their defaults. Other xacro elements are left out."""
    text = path.read_text()
    for name, default in re.findall(r'<xacro:arg name="(\w+)" default="([^"]*)"', text):
        text = text.replace(f"$(arg {name})", default)
    root = ElementTree.fromstring(text)
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if "xacro" not in child.tag]
    for pose in root.iter("pose"):
        pose.attrib.pop("frame", None)
    return root


def _pose(element: Element) -> list[float]:
    return [float(word) for word in (element.findtext("pose") or "0 0 0 0 0 0").split()]


def _sensor(model: Element, kind: str, topic: str) -> Sensor | None:
    """Its link must not be turned."""
    for link in model.iter("link"):
        for sensor in link.iter("sensor"):
            if kind in sensor.attrib["type"]:
                sensor[:] = [child for child in sensor if child.tag != "topic"]
                ElementTree.SubElement(sensor, "topic").text = topic
                mount = [one + other for one, other in zip(_pose(link), _pose(sensor), strict=True)]
                return Sensor(topic, link.attrib["name"], mount)
    return None


def _shapes(parent: Element, frame: Transform, resources: list[Path]) -> Iterator[Element]:
    """The collisions and visuals of all models within, each with its pose in the world."""
    for child in parent:
        inner = frame @ Transform.from_angles(*_pose(child))
        if child.tag == "include":
            name = child.findtext("uri", "").strip().removeprefix("model://")
            if not (files := [file for folder in resources if (file := folder / name / "model.sdf").is_file()]):
                raise SystemExit(f"The model {name} is in none of the folders that --resources names.")
            yield from _shapes(_read(files[0]), inner, resources)
        elif child.tag in ("model", "link"):
            yield from _shapes(child, inner, resources)
        elif child.tag in ("collision", "visual"):
            child[:] = [part for part in child if part.tag != "pose"]
            ElementTree.SubElement(child, "pose", rotation_format="quat_xyzw").text = " ".join(map(str, inner))
            yield child


def _scenery(world: Element, resources: list[Path]) -> Element:
    """All the world's models as one rigid body. Gazebo spends time on each model at each step, static or not."""
    scenery = ElementTree.fromstring('<model name="scenery"><static>true</static><link name="all"/></model>')
    for number, shape in enumerate(_shapes(world, Transform(), resources)):
        shape.set("name", f"shape_{number}")
        scenery[1].append(shape)
    return scenery


def assemble(world_file: Path, robot_file: Path, resources: list[Path], start: Pose, speed: float, out: Path) -> Robot:
    """`speed` is the most seconds that are simulated in one."""
    root, model = _read(world_file), _read(robot_file).find("model")
    world = root.find("world")
    if world is None or model is None or (laser := _sensor(model, "lidar", "/scan")) is None:
        raise SystemExit(f"{world_file} must hold a world, and {robot_file} a model with a lidar, both in SDF.")
    root.set("version", "1.9")
    world[:] = [*world.findall("light")[:1], *world.findall("gravity"), _scenery(world, resources)]
    added = [
        f'<plugin filename="gz-sim-{name}-system" name="gz::sim::systems::{kind}"/>' for name, kind in _SYSTEMS.items()
    ]
    added.append(
        f'<physics name="steps" type="ode"><max_step_size>{_STEP}</max_step_size>'
        f"<real_time_factor>{speed}</real_time_factor></physics>"
    )
    world.extend(map(ElementTree.fromstring, added))
    model[:] = [child for child in model if child.tag != "pose" and "JointState" not in child.get("name", "")]
    ElementTree.SubElement(model, "pose").text = f"{start.x} {start.y} 0.08 0 0 {start.yaw}"
    model.append(ElementTree.fromstring(_TRUTH))
    topics = []
    for link in model.iter("link"):
        for collision in link.findall("collision"):
            names = (collision.attrib["name"], link.attrib["name"])
            link.append(ElementTree.fromstring(_CONTACT.format(*names)))
            topics.append("/contact/{1}/{0}".format(*names))
    robot = Robot(laser, _sensor(model, "depth", "/depth/image"), topics)
    world.append(model)
    ElementTree.ElementTree(root).write(out)
    return robot
