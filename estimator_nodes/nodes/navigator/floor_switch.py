"""Keeps the other nodes on the navigator's floor, and the navigator on the localizer's."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nav2_msgs.srv import SetInitialPose
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Header

from estimator_nodes.errors import EstimatorError
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.nodes.common import messages

_FILES = ("map_file", "doors_file", "dynamic_map_file")
_COVARIANCE = np.diag([0.1, 0.1, 0.05]) ** 2  # how differently two maps may draw one cabin
_PATIENCE, _CHECK_PERIOD = 30.0, 1.0  # s of wall time


class FloorSwitch:
    """It asks the localizer now and then which map it has, since either node may have been restarted."""

    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._node, self._navigator = node, navigator
        self._clients: dict[str, Any] = {}
        self._job: Iterator[None] = iter(())
        self._checked_at = 0.0

    def follow(self) -> None:
        """Call this often. It never waits."""
        navigator = self._navigator
        try:
            if next(self._job, True) is None or len(navigator.floors) < 2:
                return
            if navigator.wanted_floor:
                self._job = self._switch()
            elif time.monotonic() - self._checked_at > _CHECK_PERIOD:
                self._job, self._checked_at = self._check(), time.monotonic()
        except EstimatorError as error:
            if navigator.wanted_floor:
                navigator.end(Phase.FAILED, f"the floor was not switched: {error}")

    def _switch(self) -> Iterator[None]:
        navigator = self._navigator
        assert navigator.wanted_floor
        (floor, pose), parameters = navigator.wanted_floor, navigator.parameters
        navigator.set_floor(floor)  # now, since the new map may arrive before the localizer's answer
        yield from self._set(parameters.localizer_name, floor, _FILES)
        given = messages.estimate_message(Header(frame_id=parameters.global_frame_id), pose, _COVARIANCE)
        yield from self._call(SetInitialPose, "set_initial_pose", pose=given)
        if parameters.use_door_coordinator:
            yield from self._set("door_coordinator", floor, ("doors_file",))
        navigator.wanted_floor = None

    def _check(self) -> Iterator[None]:
        navigator = self._navigator
        answer = yield from self._call(
            GetParameters, f"{navigator.parameters.localizer_name}/get_parameters", names=_FILES[:1]
        )
        in_use = [Path(value.string_value).resolve() for value in answer.values]
        floors = [name for name, graph in navigator.floors.items() if graph.files["map_file"].resolve() in in_use]
        if floors and navigator.floor not in floors and not navigator.wanted_floor:
            if navigator.goal:
                navigator.end(Phase.FAILED, f"the localizer has changed to the map of floor {floors[0]}.")
            navigator.set_floor(floors[0])

    def _set(self, node: str, floor: str, names: tuple[str, ...]) -> Iterator[None]:
        files = self._navigator.floors[floor].files
        changes = [Parameter(name, value=str(files.get(name, ""))).to_parameter_msg() for name in names]
        answer = yield from self._call(SetParametersAtomically, f"{node}/set_parameters_atomically", parameters=changes)
        if not answer.result.successful:
            raise EstimatorError(answer.result.reason)

    def _call(self, kind: Any, name: str, **fields: Any) -> Any:
        if name not in self._clients:
            self._clients[name] = self._node.create_client(kind, name)
        client, future, end = self._clients[name], None, time.monotonic() + _PATIENCE
        while future is None or not future.done():
            if future is None and client.service_is_ready():
                future = client.call_async(kind.Request(**fields))
            if time.monotonic() > end:
                raise EstimatorError(f"{name} does not answer. Check localizer_name.")
            yield None
        return future.result()
