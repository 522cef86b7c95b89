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
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.nodes.common import messages
from estimator_nodes.safety.reasons import Cause

_FILES = ("map_file", "doors_file", "dynamic_map_file")
_COVARIANCE = np.diag([0.1, 0.1, 0.05]) ** 2  # how differently two maps may draw one cabin
_PATIENCE, _CHECK_PERIOD, _ASK_AGAIN = 30.0, 1.0, 3.0  # s of wall time


class FloorSwitch:
    """It asks the localizer now and then which map it has, since either node may have been restarted.

    A localizer that comes back on another floor is put right, since the robot has had no ride. One that changes its
    map while it runs was told to by someone, and is followed. Until a new localizer has answered, the robot stands.
    """

    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._node, self._navigator = node, navigator
        self._clients: dict[str, Any] = {}
        self._job: Iterator[None] = iter(())
        self._checked_at = 0.0
        self._localizers: set[bytes] = set()  # the publishers of its state, by which a new process shows
        self._is_new = False
        self._trusted: Pose | None = None  # map_from_odom, when floor and pose were last beyond doubt

    def follow(self) -> None:
        """Call this often. It never waits."""
        navigator = self._navigator
        if len(navigator.floors) < 2:
            self._hold(False)
            return
        self._watch_localizer()
        try:
            if next(self._job, True) is None:
                return
            if navigator.wanted_floor:
                self._job = self._switch(*navigator.wanted_floor)
            elif self._is_new or time.monotonic() - self._checked_at > _CHECK_PERIOD:
                self._job, self._checked_at = self._check(), time.monotonic()
        except EstimatorError as error:
            if navigator.wanted_floor:
                navigator.end(Phase.FAILED, f"the floor was not switched: {error}")
            elif self._is_new:
                self._hold(True, str(error))

    def _watch_localizer(self) -> None:
        found = {bytes(one.endpoint_gid) for one in self._node.get_publishers_info_by_topic("localization_state")}
        if found - self._localizers:
            self._job = iter(())  # the last process will not answer
            self._hold(True, "the localizer has yet to say which map it has.")
        self._localizers = found
        if not self._navigator.gate.fault and not self._is_new and found:
            self._trusted = self._navigator.map_from_odom

    def _hold(self, is_new: bool, why: str = "") -> None:
        self._is_new = is_new
        self._navigator.gate.evidence.hold(Cause.FLOOR_UNKNOWN, is_new, why)

    def _switch(self, floor: str, pose: Pose) -> Iterator[None]:
        navigator, parameters = self._navigator, self._navigator.parameters
        navigator.set_floor(floor)  # now, since the new map may arrive before the localizer's answer
        yield from self._set(parameters.localizer_name, floor, _FILES)
        given = messages.estimate_message(Header(frame_id=parameters.global_frame_id), pose, _COVARIANCE)
        yield from self._call(SetInitialPose, "set_initial_pose", pose=given)
        if parameters.use_door_coordinator:
            yield from self._set("door_coordinator", floor, ("doors_file",))
        navigator.floor_is_switched()

    def _check(self) -> Iterator[None]:
        navigator = self._navigator
        answer = yield from self._call(
            GetParameters, f"{navigator.parameters.localizer_name}/get_parameters", names=_FILES[:1]
        )
        in_use = [Path(value.string_value).resolve() for value in answer.values]
        floors = [name for name, graph in navigator.floors.items() if graph.files["map_file"].resolve() in in_use]
        if floors and navigator.floor not in floors and not navigator.wanted_floor:
            if self._is_new and self._trusted:
                cure = f"It is being put back on floor {navigator.floor}. Set its saved_pose_filepath."
                navigator.alert(f"The localizer has restarted with the map of floor {floors[0]}", cure)
                yield from self._switch(navigator.floor, self._trusted @ navigator.odom_from_base)
            else:
                if navigator.goal:
                    navigator.end(Phase.FAILED, f"the localizer has changed to the map of floor {floors[0]}.")
                navigator.set_floor(floors[0])
                navigator.floor_watch.settle()
        self._hold(False)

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
        sent_at = end
        while future is None or not future.done():
            if future and kind is GetParameters and time.monotonic() - sent_at > _ASK_AGAIN:
                client.remove_pending_request(future)  # a new server may answer before it has discovered us
                future = None
            if future is None and client.service_is_ready():
                future, sent_at = client.call_async(kind.Request(**fields)), time.monotonic()
            if time.monotonic() > end:
                raise EstimatorError(f"{name} does not answer. Check localizer_name.")
            yield None
        return future.result()
