"""The node that holds Nav2's actions and services, and the course of every action."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from builtin_interfaces.msg import Duration
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.task import Future
from std_msgs.msg import Header

from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.navigator.goals import Goals

T = TypeVar("T")
Codes = Mapping[Failure, int]  # it must have UNKNOWN
_PERIOD, _FEEDBACK_PERIOD = 0.05, 0.2  # s of wall time, and of ROS's
_AT_ONCE = 20  # callbacks


class Servers:
    """rclpy goes through all of a node's servers at each message. So these are on a node of their own, which is asked
    20 times a second from the navigator's thread. `each_poll` are called then too."""

    def __init__(self, owner: Node, navigator: Navigator, goals: Goals) -> None:
        self.owner, self.navigator, self.goals = owner, navigator, goals
        name, namespace = f"{owner.get_name()}_nav2", owner.get_namespace()
        self.node = Node(name, namespace=namespace, use_global_arguments=False, start_parameter_services=False)
        self.group, self._executor = ReentrantCallbackGroup(), SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._worker = ThreadPoolExecutor(1, "nav2")
        self._waiting: list[tuple[Callable[[], object], Future]] = []
        self._actions: list[Any] = []
        self._serving: Any = None  # the handle of the last action that was given a task
        self.each_poll: list[Callable[[], None]] = []
        owner.create_timer(_PERIOD, self._poll, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)
        for action in self._actions:
            action.destroy()
        self._executor.shutdown(0)
        self.node.destroy_node()

    def header(self) -> Header:
        return Header(
            stamp=messages.time_message(self.navigator.now), frame_id=self.navigator.parameters.global_frame_id
        )

    def until(self, condition: Callable[[], object], executor: Any = None) -> Future:
        self._waiting.append((condition, future := Future(executor=executor or self._executor)))
        return future

    async def in_background(self, work: Callable[[], T]) -> T:
        await self.until((job := self._worker.submit(work)).done)
        return job.result()

    def service(self, kind: Any, name: str, callback: Any) -> Any:
        return self.node.create_service(
            kind, self.owner.resolve_service_name(name), callback, callback_group=self.group
        )

    def action(self, kind: Any, name: str, execute: Any, node: Node | None = None) -> None:
        options = {"callback_group": ReentrantCallbackGroup(), "cancel_callback": lambda _: CancelResponse.ACCEPT}
        self._actions.append(ActionServer(node or self.node, kind, name, execute, **options))

    def task_action(
        self,
        kind: Any,
        name: str,
        make: Callable[[Any], Goal | Task],
        codes: Codes,
        describe: Callable[[Any], dict[str, object]],
        node: Node | None = None,
    ) -> None:
        """`make` gets the request. `describe` gives the fields of the feedback and of the result, from the task."""

        async def execute(handle: Any) -> Any:
            navigator, until = self.navigator, partial(self.until, executor=(node or self.node).executor)
            if self.goals.maps.wait:
                await until(lambda: not self.goals.maps.wait)
            if handle.is_cancel_requested:
                return finish(handle, kind.Result(), None, codes)
            if refusal := self.goals.start(partial(make, handle.request)):
                if navigator.parameters.stop_on_refused_goal and navigator.task:
                    navigator.end(Phase.IDLE, "a newer goal was refused, and stop_on_refused_goal is set.")
                return finish(handle, kind.Result(), refusal, codes)
            task, fed_at, self._serving = navigator.task, -math.inf, handle
            assert task is not None

            def follow() -> bool:
                nonlocal fed_at
                if task.ending or self._serving is not handle:
                    return True
                if handle.is_cancel_requested:
                    navigator.cancel()
                elif abs(navigator.now - fed_at) >= _FEEDBACK_PERIOD:
                    fed_at = navigator.now
                    handle.publish_feedback(filled(kind.Feedback(), describe(task)))
                return task.ending is not None

            await until(follow)
            error = Unreachable(task.ending.text, task.ending.failure) if task.ending else _REPLACED
            has_arrived = task.ending and task.ending.phase is Phase.ARRIVED
            return finish(handle, filled(kind.Result(), describe(task)), None if has_arrived else error, codes)

        self.action(kind, name, execute, node)

    def _poll(self) -> None:
        for call in self.each_poll:
            call()
        for waiter in [one for one in self._waiting if one[0]()]:
            self._waiting.remove(waiter)
            waiter[1].set_result(None)
        with suppress(TimeoutException):
            for _ in range(_AT_ONCE):
                handler = self._executor.wait_for_ready_callbacks(timeout_sec=0)[0]
                handler()
                if handler.exception():
                    raise handler.exception()


_REPLACED = Unreachable("a newer goal took its place.", Failure.UNKNOWN)


def filled(message: Any, values: Mapping[str, object]) -> Any:
    """With those of the values that it has a field for. Humble's messages have fewer."""
    for name in values.keys() & message.get_fields_and_field_types():
        setattr(message, name, values[name])
    return message


def finish(handle: Any, result: Any, error: Unreachable | None, codes: Codes) -> Any:
    if handle.is_cancel_requested:
        handle.canceled()
        return filled(result, {"success": False})
    if error is None:
        handle.succeed()
        return result
    handle.abort()
    code = codes.get(error.failure, codes[Failure.UNKNOWN])
    return filled(result, {"error_code": code, "error_msg": str(error), "success": False})


def duration(seconds: float) -> Duration:
    stamp = messages.time_message(min(max(seconds, 0.0), 1e9))
    return Duration(sec=stamp.sec, nanosec=stamp.nanosec)
