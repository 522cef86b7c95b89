"""The simulated arm's links on tf, which robot_state_publisher gives on a robot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from xml.etree import ElementTree

from estimator_nodes.geometry.transform import Transform


class LinkFrames:
    """For a URDF whose joints turn or are fixed."""

    def __init__(self, urdf: str) -> None:
        self._joints = []
        for joint in ElementTree.fromstring(urdf).findall("joint"):
            parts = {part.tag: part.attrib for part in joint}
            origin = [parts.get("origin", {}).get(key, "0 0 0") for key in ("xyz", "rpy")]
            placed = Transform.from_angles(*map(float, " ".join(origin).split()))
            axis = [float(word) for word in parts.get("axis", {}).get("xyz", "1 0 0").split()]
            self._joints.append((joint.attrib["name"], parts["parent"]["link"], parts["child"]["link"], placed, axis))

    def links(self, angles: Mapping[str, float]) -> list[tuple[str, str, Transform]]:
        """Parent, child and `parent_from_child`."""
        links = []
        for name, parent, child, placed, axis in self._joints:
            half = angles.get(name, 0.0) / 2
            x, y, z = (part * math.sin(half) for part in axis)
            links.append((parent, child, placed @ Transform(0, 0, 0, x, y, z, math.cos(half))))
        return links
