"""A tree of timed transforms, with tf2's answers, for nodes and replay alike."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, field

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform import Transform


class TransformError(EstimatorError):
    """The transform is not known, though it may be later."""


class TransformExpired(TransformError):
    """The stamp lies before all that is known, so waiting will not help."""


def frame_name(name: str) -> str:
    """ROS 1 wrote frames with a leading slash, which tf2 ignores."""
    return name.lstrip("/")


@dataclass
class _Link:
    parent: str
    static: bool
    stamps: list[float] = field(default_factory=list)
    transforms: list[Transform] = field(default_factory=list)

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


class TransformBuffer:
    """Keeps `duration` seconds of each moving transform, and static ones for good."""

    def __init__(self, duration: float = 10.0) -> None:
        self._duration = duration
        self._links: dict[str, _Link] = {}
        self._paths: dict[tuple[str, str], tuple[list[str], list[str]]] = {}  # until the tree changes

    def add(self, parent: str, child: str, stamp: float, parent_from_child: Transform, static: bool = False) -> bool:
        """Returns False, and keeps nothing, if the transform is malformed."""
        parent, child = frame_name(parent), frame_name(child)
        transform = parent_from_child.normalized()
        if transform is None or not parent or not child or parent == child:
            return False
        link = self._links.get(child)
        if link is None or static or link.static or link.parent != parent or stamp < link.stamps[-1] - self._duration:
            link = self._links[child] = _Link(parent, static)
            self._paths.clear()
        stamps = link.stamps
        index = bisect_right(stamps, stamp)
        if index >= 2 and stamps[index - 2] == stamp:  # of many at one stamp, only the first and last matter
            link.transforms[index - 1] = transform
        else:
            stamps.insert(index, stamp)
            link.transforms.insert(index, transform)
        while len(stamps) > 1 and stamps[1] < stamps[-1] - self._duration:
            del stamps[0], link.transforms[0]
        return True

    def clear(self, after: float = -math.inf) -> None:
        """Forget the moving links that reach past a stamp, as when a bag loops. Static ones are not sent again."""
        self._links = {child: link for child, link in self._links.items() if link.static or link.stamps[-1] <= after}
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

    def _find_path(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from the source, and from the target, up to their common ancestor."""
        up, down = self.ancestors(source), self.ancestors(target)
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            raise TransformError(f"tf does not connect {target} with {source}")
        path = self._paths[target, source] = up[: up.index(common)], down[: down.index(common)]
        return path

    def _along(self, children: list[str], stamp: float | None) -> Transform:
        result = None
        for child in children:
            transform = self._links[child].at(stamp, child)
            result = transform if result is None else transform @ result
        return result or Transform()
