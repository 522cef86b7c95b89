"""Talking to the arm's joint_trajectory_controller."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from estimator_nodes.manipulation.trajectory import needs_efforts, trajectory_of
from estimator_nodes.safety.arm_gate import Segment

_ASK_AGAIN = 40  # polls
_ASKED = ["joints", "command_interfaces", "interpolation_method"]


class Controller:
    """The controller is the node under whose name the topic lies. `joints` is its parameter, once known."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self.topic, self.joints = node, topic, list[str]()
        self._publisher = node.create_publisher(JointTrajectory, topic, 10)
        name = self._publisher.topic_name.rpartition("/")[0]
        self._client = node.create_client(GetParameters, f"{name}/get_parameters")
        self._answer: Any = None
        self._polls, self._names, self._with_efforts = 0, _ASKED, False

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)
        self._node.destroy_client(self._client)

    def poll(self) -> bool:
        """Returns True once, when the joints have become known. A controller has none until it is configured."""
        self._polls += 1
        if self.joints:
            return False
        if self._answer is not None and self._answer.done():
            self._read(self._answer.result().values)
            self._answer = None
        elif self._polls >= 0 and self._client.service_is_ready():
            if self._answer is not None:
                self._client.remove_pending_request(self._answer)
            self._answer, self._polls = self._client.call_async(GetParameters.Request(names=self._names)), -_ASK_AGAIN
        return bool(self.joints)

    def _read(self, values: list[Any]) -> None:
        if not values:  # the answer of a node that lacks any of them
            self._names = _ASKED[:1]
            return
        self.joints = list(values[0].string_array_value)
        if len(values) == len(_ASKED):
            interfaces, interpolation = list(values[1].string_array_value), values[2].string_value
            self._with_efforts = needs_efforts(interfaces, interpolation, os.environ.get("ROS_DISTRO", ""))

    def send(self, names: list[str], segment: Segment, idle: Mapping[str, float]) -> None:
        """It takes only a message that names all its joints and no other. A zero stamp means now."""
        times, positions, velocities = trajectory_of(segment)
        zeros, still = [0.0] * (len(names) + len(idle)), [0.0] * len(idle)
        points = [
            JointTrajectoryPoint(
                positions=[*position, *idle.values()],
                velocities=velocity + still,
                accelerations=zeros,
                effort=zeros if self._with_efforts else [],
                time_from_start=Duration(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9),
            )
            for nanoseconds, position, velocity in zip(
                np.rint(1e9 * times).astype(int).tolist(), positions.tolist(), velocities.tolist(), strict=True
            )
        ]
        self._publisher.publish(JointTrajectory(joint_names=[*names, *idle], points=points))
