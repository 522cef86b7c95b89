"""Goals on topics, and what all goals go through: their frame, the wait for the map, and a refusal."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformError, frame_name
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal, find_place
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.navigation.orders import dock_task
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.nodes.navigator.maps import Maps

_AWAITS_MAP = 10.0  # s
_ROUNDED = 0.08  # by which the norm of a quaternion that is typed to one decimal may be off


class Goals:
    """A new goal pre-empts the last, by whichever way it comes."""

    def __init__(self, node: Node, navigator: Navigator, listener: PoseListener, maps: Maps) -> None:
        self._node, self._navigator, self._listener, self.maps = node, navigator, listener, maps
        self._early: tuple[Callable[[], Goal | Task], float] | None = None  # one that waits for the map, and until when
        self._refusals = node.create_publisher(String, "goal_refused", 10)
        subscribe = node.create_subscription
        subscribe(PoseStamped, "goal_pose", lambda pose: self._hear(partial(self.at, pose)), 10)
        subscribe(String, "goal_place", lambda name: self._hear(partial(self._named, name.data)), 10)
        subscribe(String, "goal_dock", lambda name: self._hear(partial(dock_task, navigator, name.data.strip())), 10)
        node.create_service(Trigger, "cancel_navigation", self._cancel)

    def follow(self) -> None:
        """Call this after each step."""
        if self._early and not self.maps.wait and (self._navigator.floors or time.monotonic() > self._early[1]):
            self.start(self._early[0])

    def at(self, message: PoseStamped, otherwise_in: str = "") -> Goal:
        """A goal in another frame is placed on the map once, by the newest transform."""
        frame = frame_name(self._navigator.parameters.global_frame_id)
        given = frame_name(message.header.frame_id or otherwise_in)
        try:
            map_from_given = Transform() if given == frame else self._listener.feed.transforms.lookup(frame, given)
        except TransformError:
            raise Unreachable(
                f"tf does not know its frame, {given[:60]!r}. Give it in {frame}.", Failure.TRANSFORM
            ) from None
        typed = Transform.from_fields(message.pose.position, message.pose.orientation)
        norm = math.hypot(*typed[3:])
        transform = Transform(*typed[:3], *(part / norm for part in typed[3:])) if abs(norm - 1) < _ROUNDED else typed
        if transform.normalized() is None:
            cure = "it must be finite, with a unit quaternion: z = sin(yaw / 2), and w = cos(yaw / 2)."
            raise Unreachable(cure, Failure.INVALID)
        return Goal((map_from_given @ transform).planar(), self._navigator.floor)

    def start(self, make: Callable[[], Goal | Task]) -> Unreachable | None:
        """Returns why it was refused, if it was. The last one then goes on."""
        self._early = None
        try:
            self._navigator.start(make())
        except Unreachable as error:
            self._refusals.publish(String(data=str(error)))
            self._node.get_logger().warning(f"goal refused: {error}")
            return error
        return None

    def _named(self, name: str) -> Goal:
        return find_place(self._navigator.floors, self._navigator.floor, name)

    def _hear(self, make: Callable[[], Goal | Task]) -> None:
        """A topic has no answer that would make its sender try again, and at start-up the map may be just behind."""
        if self._navigator.floors and not self.maps.wait:
            self.start(make)
        else:
            self._early = (make, time.monotonic() + _AWAITS_MAP)

    def _cancel(self, _: Any, response: Any) -> Any:
        response.success, self._early = bool(self._navigator.goal or self._early), None
        self._navigator.cancel()
        return response
