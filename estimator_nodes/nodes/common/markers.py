"""Markers for RViz. Each kind of thing has one colour, and a height that decides what is drawn over what."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose

_LINE_LENGTH, _MAX_LINES = 44, 6  # letters, and lines


class Style(NamedTuple):
    """`size` is a line's width or a letter's height, in metres."""

    colour: int
    size: float
    height: float
    alpha: float = 1.0


GRAPH, PLACE = Style(0x999999, 0.03, 0.0), Style(0x555555, 0.22, 0.02)
LOCAL_PATH, PEOPLE = Style(0x00C8B4, 0.04, 0.08), Style(0xF0C800, 0.1, 0.08)
DOOR, UNSEEN_DOOR = Style(0x8C510A, 0.06, 0.1), Style(0x8C510A, 0.03, 0.1, 0.5)
FOOTPRINT, GOAL = Style(0x202060, 0.03, 0.06), Style(0x008A20, 0.06, 0.06)
HYPOTHESIS = Style(0x7B3FE4, 0.06, 0.12)
SOUND, DOUBTFUL, TROUBLED = (Style(colour, 0.26, 0.5) for colour in (0x0060A8, 0xB86A00, 0xD00000))


def _marker(header: Header, name: str, number: int, kind: int, style: Style) -> Marker:
    red, green, blue = (part / 255 for part in style.colour.to_bytes(3, "big"))
    colour = ColorRGBA(r=red, g=green, b=blue, a=style.alpha)
    marker = Marker(header=header, ns=name, id=number, type=kind, color=colour)
    marker.pose.position.z = style.height
    return marker


def lines(header: Header, name: str, segments: Floats, style: Style, number: int = 0) -> Marker:
    """With no segments it removes the marker, since RViz warns of an empty one."""
    marker = _marker(header, name, number, Marker.LINE_LIST, style)
    marker.scale.x, marker.action = style.size, Marker.ADD if len(segments) else Marker.DELETE
    marker.points = [Point(x=x, y=y) for x, y in segments.reshape(-1, 2).tolist()]
    return marker


def text(
    header: Header, name: str, words: str, place: tuple[float, float], style: Style, number: int = 0, side: int = 0
) -> Marker:
    """About the place, or wholly above it (`side` 1) or below it (-1). With no words it removes the marker."""
    rows = [row for part in words.split("\n") for row in textwrap.wrap(part, _LINE_LENGTH, max_lines=_MAX_LINES)]
    marker = _marker(header, name, number, Marker.TEXT_VIEW_FACING, style)
    marker.text, marker.action = "\n".join(rows), Marker.ADD if rows else Marker.DELETE
    marker.pose.position.x, marker.pose.position.y = float(place[0]), place[1] + side * len(rows) * style.size / 2
    marker.scale.x, marker.scale.z = 0.35 * style.size, style.size  # x is the width of a space
    return marker


def clear(header: Header) -> Marker:
    return Marker(header=header, ns="all", action=Marker.DELETEALL)


def closed(corners: Floats) -> Floats:
    return np.hstack([corners, np.roll(corners, -1, axis=0)])


def arrow(pose: Pose, length: float) -> Floats:
    """Segments from the pose along its heading."""
    ends = length * np.array([(0, 0), (1, 0), (1, 0), (0.7, 0.2), (1, 0), (0.7, -0.2)])
    return pose.apply(ends).reshape(-1, 4)
