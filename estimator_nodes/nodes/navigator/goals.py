"""The three ways in which a goal reaches the navigator: a pose, a place's name, and Nav2's action."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_msgs.msg import Header, String
from std_srvs.srv import Trigger

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.geometry.transform_buffer import TransformError, frame_name
from estimator_nodes.navigation.floors import Goal, find_place
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.navigation.planners.graph_planner import Unreachable
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.nodes.navigator.maps import Maps

_FEEDBACK_PERIOD, _AWAITS_MAP = 0.2, 10.0  # s
_ROUNDED = 0.08  # by which the norm of a quaternion that is typed to one decimal may be off
_FAILED = 9000  # the error code with which Nav2's navigator means "unknown"; the text says more


class Goals:
    """A new goal pre-empts the last, by whichever way it comes. A refused one leaves the last running."""

    def __init__(self, node: Node, navigator: Navigator, listener: PoseListener, maps: Maps) -> None:
        self._node, self._navigator, self._listener, self._maps = node, navigator, listener, maps
        self._held: list[Future] = []  # actions that wait while a map is prepared
        self._early: tuple[Callable[[], Goal], float] | None = None  # a goal that waits for the map, and until when
        self._action: tuple[Any, Future] | None = None
        self._now = self._began = self._fed_at = 0.0
        self._refusals = node.create_publisher(String, "goal_refused", 10)
        node.create_subscription(PoseStamped, "goal_pose", lambda pose: self._hear(partial(self._at, pose)), 10)
        node.create_subscription(String, "goal_place", lambda name: self._hear(partial(self._named, name.data)), 10)
        node.create_service(Trigger, "cancel_navigation", self._cancel)
        node.create_service(GetState, "bt_navigator/get_state", self._tell_state)
        self._server = ActionServer(
            node,
            NavigateToPose,
            "navigate_to_pose",
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    def report(self, now: float) -> None:
        """Call this after each step."""
        self._now, navigator = now, self._navigator
        while self._held and not self._maps.wait:
            self._held.pop(0).set_result(None)
        if self._early and not self._maps.wait and (navigator.floors or time.monotonic() > self._early[1]):
            self._start(self._early[0])
        if self._action is None:
            return
        if self._action[0].is_cancel_requested:
            navigator.end(Phase.IDLE, "cancelled")
        if navigator.goal is None:
            self._finish("" if navigator.phase is Phase.ARRIVED else navigator.text)
        elif abs(now - self._fed_at) >= _FEEDBACK_PERIOD:
            self._fed_at, feedback = now, NavigateToPose.Feedback()
            header = Header(stamp=messages.time_message(now), frame_id=navigator.parameters.global_frame_id)
            feedback.current_pose = PoseStamped(header=header, pose=messages.pose_message(navigator.pose))
            feedback.navigation_time = _duration(now - self._began)
            feedback.estimated_time_remaining = _duration(navigator.remaining / navigator.parameters.base.max_speed)
            feedback.distance_remaining = float(navigator.remaining)
            feedback.number_of_recoveries = min(navigator.recoveries, 32767)
            self._action[0].publish_feedback(feedback)

    def _at(self, message: PoseStamped) -> Goal:
        """A goal in another frame is placed on the map once, by the newest transform."""
        frame, given = frame_name(self._navigator.parameters.global_frame_id), frame_name(message.header.frame_id)
        try:
            map_from_given = Transform() if given == frame else self._listener.feed.transforms.lookup(frame, given)
        except TransformError:
            raise Unreachable(f"tf does not know its frame, {given[:60]!r}. Give it in {frame}.") from None
        typed = Transform.from_fields(message.pose.position, message.pose.orientation)
        norm = math.hypot(*typed[3:])
        transform = Transform(*typed[:3], *(part / norm for part in typed[3:])) if abs(norm - 1) < _ROUNDED else typed
        if transform.normalized() is None:
            raise Unreachable("it must be finite, with a unit quaternion: z = sin(yaw / 2), and w = cos(yaw / 2).")
        return Goal((map_from_given @ transform).planar(), self._navigator.floor)

    def _named(self, name: str) -> Goal:
        return find_place(self._navigator.floors, self._navigator.floor, name)

    def _hear(self, make_goal: Callable[[], Goal]) -> None:
        """A topic has no answer that would make its sender try again, and at start-up the map may be just behind."""
        if self._navigator.floors and not self._maps.wait:
            self._start(make_goal)
        else:
            self._early = (make_goal, time.monotonic() + _AWAITS_MAP)

    def _start(self, make_goal: Callable[[], Goal]) -> str:
        """Returns why the goal was refused, if it was."""
        navigator, self._early = self._navigator, None
        try:
            navigator.start(make_goal())
        except Unreachable as error:
            self._refusals.publish(String(data=str(error)))
            self._node.get_logger().warning(f"goal refused: {error}")
            return str(error)
        self._finish("a newer goal took its place.")
        return ""

    def _cancel(self, _: Any, response: Any) -> Any:
        response.success, self._early = bool(self._navigator.goal or self._early), None
        self._navigator.end(Phase.IDLE, "cancelled")
        return response

    def _tell_state(self, _: Any, response: Any) -> Any:
        """Nav2's Python client, BasicNavigator, waits for this before it sends a goal."""
        active = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
        inactive = State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
        response.current_state = active if self._navigator.floors else inactive
        return response

    async def _execute(self, handle: Any) -> Any:
        if self._maps.wait:
            self._held.append(ready := Future(executor=self._node.executor))
            await ready
        if not (problem := self._start(partial(self._at, handle.request.pose))):
            self._action, self._began = (handle, ended := Future(executor=self._node.executor)), self._now
            problem = await ended
        result = NavigateToPose.Result()
        if handle.is_cancel_requested:
            handle.canceled()
        elif not problem:
            handle.succeed()
        else:
            handle.abort()
            if hasattr(result, "error_msg"):  # Humble's has no fields
                result.error_code, result.error_msg = _FAILED, problem
        return result

    def _finish(self, problem: str) -> None:
        if self._action is not None:
            self._action[1].set_result(problem)
            self._action = None


def _duration(seconds: float) -> Duration:
    stamp = messages.time_message(min(max(seconds, 0.0), 1e9))
    return Duration(sec=stamp.sec, nanosec=stamp.nanosec)
