"""The services of Nav2's other nodes that its clients wait for. Each is offered only while that node is absent."""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from typing import Any

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from nav2_msgs.srv import LoadMap, ManageLifecycleNodes
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.navigator.nav2.servers import Servers

_PERIOD, _PATIENCE = 1.5, 30.0  # s
_Command, _Loaded = ManageLifecycleNodes.Request, LoadMap.Response


class StandIns:
    def __init__(self, servers: Servers) -> None:
        self._servers, self._navigator, self._checked_at = servers, servers.navigator, time.monotonic()
        self._clients: dict[str, Any] = {}
        self._offered: dict[str, list[Any]] = {}
        self._services: dict[str, list[Any]] = {
            "amcl": [(GetState, "get_state", partial(self._state, self._has_localizer))],
            "map_server": [(LoadMap, "load_map", self._load_map)],
            "lifecycle_manager_localization": [
                (Trigger, "is_active", partial(self._is_active, self._has_localizer)),
                (ManageLifecycleNodes, "manage_nodes", self._manage_localization),
            ],
            "lifecycle_manager_navigation": [
                (Trigger, "is_active", partial(self._is_active, self._can_navigate)),
                (ManageLifecycleNodes, "manage_nodes", self._manage_navigation),
            ],
        }
        servers.service(GetState, "bt_navigator/get_state", partial(self._state, lambda: bool(self._navigator.floors)))
        servers.each_poll.append(self._follow)

    def _follow(self) -> None:
        if time.monotonic() - self._checked_at < _PERIOD:
            return
        self._checked_at, node = time.monotonic(), self._servers.node
        present = {
            name for name, namespace in node.get_node_names_and_namespaces() if namespace == node.get_namespace()
        }
        for owner, services in self._services.items():
            if owner in present:
                for service in self._offered.pop(owner, ()):
                    node.destroy_service(service)
            elif owner not in self._offered:
                self._offered[owner] = [
                    self._servers.service(kind, f"{owner}/{name}", call) for kind, name, call in services
                ]

    def _has_localizer(self) -> bool:
        """It publishes its first state when it becomes active."""
        return bool(self._servers.owner.count_publishers("localization_state"))

    def _can_navigate(self) -> bool:
        return bool(self._navigator.floors) and not self._navigator.is_paused

    def _state(self, is_active: Any, _: Any, response: Any) -> Any:
        active, inactive = (State.PRIMARY_STATE_ACTIVE, "active"), (State.PRIMARY_STATE_INACTIVE, "inactive")
        response.current_state.id, response.current_state.label = active if is_active() else inactive
        return response

    def _is_active(self, is_active: Any, _: Any, response: Any) -> Any:
        response.success = is_active()
        return response

    def _manage_localization(self, request: Any, response: Any) -> Any:
        """The localizer stays as it is."""
        response.success = request.command in (_Command.STARTUP, _Command.RESUME) and self._has_localizer()
        return response

    def _manage_navigation(self, request: Any, response: Any) -> Any:
        """A reset or a shutdown ends the goal, and leaves the navigator ready for the next client."""
        if request.command in (_Command.STARTUP, _Command.RESUME, _Command.PAUSE):
            self._navigator.is_paused = request.command == _Command.PAUSE
        else:
            self._navigator.cancel()
        response.success = True
        return response

    async def _load_map(self, request: Any, response: Any) -> Any:
        servers, path = self._servers, Path(request.map_url.removeprefix("file://"))
        try:
            grid = await servers.in_background(lambda: as_grid(load_map(path)))
        except EstimatorError as error:
            servers.owner.get_logger().warning(f"load_map: {error}")
            is_missing, is_image = "Check the path" in str(error), ": image " in str(error)
            response.result = _Loaded.RESULT_INVALID_MAP_DATA if is_image else _Loaded.RESULT_INVALID_MAP_METADATA
            response.result = _Loaded.RESULT_MAP_DOES_NOT_EXIST if is_missing else response.result
            return response
        name, end = (
            f"{self._navigator.parameters.localizer_name}/set_parameters_atomically",
            time.monotonic() + _PATIENCE,
        )
        if name not in self._clients:
            self._clients[name] = servers.node.create_client(
                SetParametersAtomically, name, callback_group=servers.group
            )
        client, change = self._clients[name], Parameter("map_file", value=str(path.absolute())).to_parameter_msg()
        await servers.until(lambda: client.service_is_ready() or time.monotonic() > end)
        answer = client.call_async(SetParametersAtomically.Request(parameters=[change]))
        await servers.until(lambda: answer.done() or time.monotonic() > end)
        if answer.done() and answer.result().result.successful:
            response.map, response.result = messages.grid_message(servers.header(), grid), _Loaded.RESULT_SUCCESS
        else:
            response.result = _Loaded.RESULT_UNDEFINED_FAILURE
        return response
