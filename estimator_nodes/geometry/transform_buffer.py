"""A tree of timed transforms, with tf2's answers, for nodes and replay alike."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, field

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform import Transform

_PARENT_TIMEOUT = 5.0  # s after which a frame's other parent is taken to be gone
_ABOVE_ROBOTS = ("map", "world", "earth")


class TransformError(EstimatorError):
    """The transform is not known, though it may be later."""


class TransformExpired(TransformError):
    """The stamp lies before all that is known, so waiting will not help."""


def frame_name(name: str) -> str:
    """ROS 1 wrote frames with a leading slash, which tf2 ignores."""
    return name.lstrip("/")


def stray_parent_cure(parent: str, child: str) -> str:
    """For a sensor's frame that hangs from the map, and not from the robot. Empty for any other."""
    if parent.rpartition("/")[2] not in _ABOVE_ROBOTS or "odom" in child.lower() or "base" in child.lower():
        return ""
    return f"Something publishes {parent} -> {child}, as sick_scan_xd does unless its tf_publish_rate is 0"


@dataclass
class _Link:
    parent: str
    static: bool
    stamps: list[float] = field(default_factory=list)
    transforms: list[Transform] = field(default_factory=list)
    has_moved: bool = False

    @property
    def claim(self) -> tuple[bool, bool, bool]:
        """Odometry beats a mount, which beats a link that is only repeated, above all one from the map."""
        is_odometry = not self.static and (self.has_moved or "odom" in self.parent.lower())
        return is_odometry, self.static, self.parent.rpartition("/")[2] not in _ABOVE_ROBOTS

    def at(self, stamp: float | None, child: str) -> Transform:
        if self.static or stamp is None:
            return self.transforms[-1]
        index = bisect_right(self.stamps, stamp)
        if index and self.stamps[index - 1] == stamp:
            return self.transforms[index - 1]
        if index == 0:
            raise TransformExpired(f"{self.parent} -> {child} starts {self.stamps[0] - stamp:.3f} s after that stamp")
        if index == len(self.stamps):
            raise TransformError(f"{self.parent} -> {child} ends {stamp - self.stamps[-1]:.3f} s before that stamp")
        before, after = self.stamps[index - 1], self.stamps[index]
        return self.transforms[index - 1].interpolate(self.transforms[index], (stamp - before) / (after - before))


def _contests(other: _Link, link: _Link) -> bool:
    """Whether an earlier link still holds. If not, the frame has simply been given a new parent."""
    if other.static or link.static:
        return other.static != link.static
    return abs(link.stamps[-1] - other.stamps[-1]) < _PARENT_TIMEOUT


class TransformBuffer:
    """Keeps `duration` seconds of each moving transform, and static ones for good.

    Where two publishers give one frame different parents, tf2 goes by whichever spoke last. Here the likelier stays.
    """

    def __init__(self, duration: float = 10.0) -> None:
        self._duration = duration
        self._links: dict[str, _Link] = {}
        self._overruled: dict[str, _Link] = {}  # the link that lost, for each frame with two parents
        self._paths: dict[tuple[str, str], tuple[list[str], list[str]]] = {}  # until the tree changes

    def add(self, parent: str, child: str, stamp: float, parent_from_child: Transform, static: bool = False) -> bool:
        """Returns False, and keeps nothing, if the transform is malformed."""
        parent, child = frame_name(parent), frame_name(child)
        transform = parent_from_child.normalized()
        if transform is None or not parent or not child or parent == child:
            return False
        link, other = self._links.get(child), self._overruled.pop(child, None)
        if link is not None and link.parent != parent:
            link, other = other, link
        if link is None or static or link.static or link.parent != parent or stamp < link.stamps[-1] - self._duration:
            link = _Link(parent, static)
        elif not link.has_moved:
            link.has_moved = transform != link.transforms[-1]
        stamps = link.stamps
        index = bisect_right(stamps, stamp)
        if index >= 2 and stamps[index - 2] == stamp:  # of many at one stamp, only the first and last matter
            link.transforms[index - 1] = transform
        else:
            stamps.insert(index, stamp)
            link.transforms.insert(index, transform)
        while len(stamps) > 1 and stamps[1] < stamps[-1] - self._duration:
            del stamps[0], link.transforms[0]
        if other is not None and _contests(other, link):
            link, self._overruled[child] = (other, link) if other.claim > link.claim else (link, other)
        if self._links.get(child) is not link:
            self._links[child] = link
            self._paths.clear()
        return True

    def clear(self, after: float = -math.inf) -> None:
        """Forget the moving links that reach past a stamp, as when a bag loops. Static ones are not sent again."""
        self._links = {child: link for child, link in self._links.items() if link.static or link.stamps[-1] <= after}
        mounts = {child: link for child, link in self._overruled.items() if link.static}
        self._overruled = {child: link for child, link in mounts.items() if child in self._links}
        self._links = mounts | self._links
        self._paths.clear()

    def __contains__(self, frame: str) -> bool:
        return frame in self._links or any(link.parent == frame for link in self._links.values())

    def moves(self, child: str) -> bool:
        """Whether the frame has a parent, and is not fixed to it."""
        return child in self._links and not self._links[child].static

    def frames(self) -> set[str]:
        return set(self._links) | {link.parent for link in self._links.values()}

    def ancestors(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        chain = [frame_name(frame)]
        while (link := self._links.get(chain[-1])) and link.parent not in chain:
            chain.append(link.parent)
        return chain

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Transform:
        """`target_from_source` at the stamp. With no stamp, from the newest value of each link."""
        up, down = self._paths.get((target, source)) or self._find_path(target, source)
        common_from_source = self._along(up, stamp)
        return self._along(down, stamp).inverse() @ common_from_source if down else common_from_source

    def mount(self, base: str, sensor: str, odom: str, stamp: float | None = None) -> Transform:
        """`base_from_sensor`. A sensor that tf reaches only by way of the odometry is not on the robot.

        Unless the odometry moves its branch too: a Create 3 publishes odom -> base_link and odom -> base_footprint.
        """
        up, down = self._paths.get((base, sensor)) or self._find_path(base, sensor)
        driven = up and self.moves(up[-1]) and self._links[up[-1]].parent == frame_name(odom)
        if up and down and not driven and frame_name(odom) in (*down[1:], self._links[down[-1]].parent):
            parent = self._links[up[-1]].parent
            cure = stray_parent_cure(parent, up[-1]) or f"Publish its mount on {base} instead"
            raise TransformError(f"tf hangs {sensor} from {parent}, and not from {base}. {cure}")
        return self.lookup(base, sensor, stamp)

    def stray_parent(self, sensor: str) -> str:
        """A sentence and a space, if the sensor hangs straight from the map."""
        cure = stray_parent_cure(self._links[sensor].parent, sensor) if sensor in self._links else ""
        return cure and f"{cure}. "

    def _find_path(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from the source, and from the target, up to their common ancestor."""
        up, down = self.ancestors(source), self.ancestors(target)
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            cure = stray_parent_cure(up[-1], up[-2]) if len(up) > 1 else ""
            raise TransformError(f"tf does not connect {target} with {source}" + (f". {cure}" if cure else ""))
        path = self._paths[target, source] = up[: up.index(common)], down[: down.index(common)]
        return path

    def _along(self, children: list[str], stamp: float | None) -> Transform:
        result = None
        for child in children:
            transform = self._links[child].at(stamp, child)
            result = transform if result is None else transform @ result
        return result or Transform()
