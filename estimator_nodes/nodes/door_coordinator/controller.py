"""Talking to the arm's joint_trajectory_controller."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from builtin_interfaces.msg import Duration
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation.trajectory import TIMES, Trajectories

_ASK_AGAIN = 40  # polls


class Controller:
    """The controller is the node under whose name the topic lies. `joints` is its parameter, once known."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self.topic, self.joints = node, topic, list[str]()
        self._publisher = node.create_publisher(JointTrajectory, topic, 10)
        name = self._publisher.topic_name.rpartition("/")[0]
        self._client = node.create_client(GetParameters, f"{name}/get_parameters")
        self._answer: Any = None
        self._polls, self._trajectories = 0, Trajectories()

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)
        self._node.destroy_client(self._client)

    def poll(self) -> bool:
        """Returns True once, when the joints have become known. A controller has none until it is configured."""
        self._polls += 1
        if self.joints:
            return False
        if self._answer is not None and self._answer.done():
            self.joints = [name for value in self._answer.result().values for name in value.string_array_value]
            self._answer = None
        elif self._polls >= 0 and self._client.service_is_ready():
            if self._answer is not None:
                self._client.remove_pending_request(self._answer)
            self._answer, self._polls = self._client.call_async(GetParameters.Request(names=["joints"])), -_ASK_AGAIN
        return bool(self.joints)

    def send(self, names: list[str], joints: Floats, idle: Mapping[str, float], now: float) -> None:
        """It takes only a message that names all its joints and no other. A zero stamp means now."""
        points = [
            JointTrajectoryPoint(positions=[*row, *idle.values()], time_from_start=Duration(nanosec=round(1e9 * time)))
            for time, row in zip(TIMES.tolist(), self._trajectories.towards(joints, now).tolist(), strict=True)
        ]
        self._publisher.publish(JointTrajectory(joint_names=[*names, *idle], points=points))
