"""The costmaps under Nav2's names: their topics, and the services that read and clear them."""

from __future__ import annotations

import array
import time
from functools import lru_cache, partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav2_msgs import srv
from nav_msgs.msg import OccupancyGrid as GridMessage
from nav_msgs.msg import Path

from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.costmap import export
from estimator_nodes.navigation.failure import Unreachable
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.navigator.nav2.servers import Servers

_PERIOD = 0.5  # s


class Costmaps:
    def __init__(self, servers: Servers) -> None:
        self._servers, self._navigator, publisher = servers, servers.navigator, servers.owner.create_publisher
        self._global, self._local = (
            publisher(GridMessage, f"{name}_costmap/costmap", messages.LATCHED) for name in ("global", "local")
        )
        self._plan, self._global_costs = publisher(Path, "local_plan", 1), lru_cache(1)(export.global_costs)
        self._shown_at, self._shown = 0.0, object()
        for name in ("global", "local"):
            servers.service(srv.GetCostmap, f"{name}_costmap/get_costmap", getattr(self, f"_get_{name}"))
            servers.service(srv.ClearEntireCostmap, f"{name}_costmap/clear_entirely_{name}_costmap", self._clear)
        for kind, name in (
            ("ExceptRegion", "except_region"),
            ("AroundRobot", "around_robot"),
            ("AroundPose", "around_pose"),
        ):
            if hasattr(srv, f"ClearCostmap{kind}"):
                servers.service(
                    getattr(srv, f"ClearCostmap{kind}"),
                    f"local_costmap/clear_costmap_{name}",
                    partial(self._clear_part, name),
                )
        servers.each_poll.append(self._publish)

    def _publish(self) -> None:
        navigator = self._navigator
        if time.monotonic() - self._shown_at < _PERIOD or not navigator.floors:
            return
        self._shown_at, header, follower = time.monotonic(), self._servers.header(), navigator.follower
        if self._local.get_subscription_count():
            self._local.publish(messages.grid_message(header, export.as_occupancy(self._local_costs())))
        if self._plan.get_subscription_count():
            places = follower.path.rows[:, :2].tolist() if follower and follower.path else []
            poses = [PoseStamped(header=header, pose=messages.pose_message((*place, 0))) for place in places]
            self._plan.publish(Path(header=header, poses=poses))
        if self._global.get_subscription_count() and self._shown is not navigator.costmap.static:
            self._shown = navigator.costmap.static
            self._servers.node.executor.create_task(self._publish_global)

    async def _publish_global(self) -> None:
        if costs := await self._costs_of_the_map():
            self._global.publish(messages.grid_message(self._servers.header(), export.as_occupancy(costs)))

    async def _costs_of_the_map(self) -> OccupancyGrid | None:
        navigator = self._navigator
        return await self._servers.in_background(
            partial(self._global_costs, navigator.costmap.static, navigator.parameters.base)
        )

    def _local_costs(self) -> OccupancyGrid:
        navigator, costmap = self._navigator, self._navigator.costmap
        seen = np.vstack([costmap.points()[:, :2], costmap.tracker.rows(navigator.now)[:, :2]])
        return export.local_costs(
            costmap.static, navigator.map_from_odom.apply(seen), navigator.pose, navigator.parameters.base
        )

    async def _get_global(self, _: Any, response: Any) -> Any:
        return self._answer(response, await self._costs_of_the_map())

    def _get_local(self, _: Any, response: Any) -> Any:
        return self._answer(response, self._local_costs())

    def _answer(self, response: Any, costs: OccupancyGrid | None) -> Any:
        response.map.header, about = self._servers.header(), response.map.metadata
        if costs:
            about.layer, about.update_time, about.resolution = (
                "master",
                response.map.header.stamp,
                float(costs.resolution),
            )
            about.size_x, about.size_y, about.origin = costs.width, costs.height, messages.pose_message(costs.origin)
            response.map.data = array.array("B", costs.cells.tobytes())
        return response

    def _clear(self, _: Any, response: Any) -> Any:
        self._navigator.costmap.forget(lambda points: np.ones(len(points), bool), self._navigator.odom_from_base)
        return response

    def _clear_part(self, name: str, request: Any, response: Any) -> Any:
        """`reset_distance` is the side of a square."""
        navigator = self._navigator
        try:
            middle = self._servers.goals.at(request.pose).pose if name == "around_pose" else navigator.pose
        except Unreachable as error:
            self._servers.owner.get_logger().warning(f"the costmap was not cleared: {error}")
            return response

        def is_chosen(points: Any) -> Any:
            inside = np.abs(navigator.map_from_odom.apply(points) - middle[:2]).max(axis=1) < request.reset_distance / 2
            return inside != (name == "except_region")

        navigator.costmap.forget(is_chosen, navigator.odom_from_base)
        return response
