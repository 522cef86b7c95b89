"""What steers the navigator besides goals: pausing, nudges, speed limits, the battery, and the executor's orders."""

from __future__ import annotations

import math
import time
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist
from nav2_msgs.msg import CostmapFilterInfo, SpeedLimit
from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import BatteryState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.monitoring.battery import Battery, Gauge
from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.navigation.orders import Order, OrderDesk
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.speed_limits import Scale
from estimator_nodes.nodes.common import messages, orders
from estimator_nodes.nodes.common.runtime import Subscriptions
from estimator_nodes.nodes.navigator.maps import Maps

_PERIOD, _AT_LEAST_EVERY = 0.099, 0.5  # s of ROS's time, and of wall time, between two statuses
_PER_CENT, _ABSOLUTE = 1, 2  # types of CostmapFilterInfo


class Controls:
    def __init__(self, node: Node, navigator: Navigator, maps: Maps) -> None:
        self._node, self._navigator, self._maps, self._desk = node, navigator, maps, OrderDesk(navigator)
        self._status, self._told = node.create_publisher(String, orders.STATUS_TOPIC, 10), (-math.inf, 0.0)
        self._battery, self._gauge = Subscriptions(node), Gauge()
        subscribe = node.create_subscription
        subscribe(String, orders.ORDER_TOPIC, self._on_order, 1)
        subscribe(Twist, "cmd_vel_nudge", self._on_nudge, 1)
        subscribe(SpeedLimit, "speed_limit", self._on_speed_limit, 10)
        for qos in messages.ANY_MAP:
            subscribe(GridMessage, "speed_filter_mask", self._on_speed_mask, qos)
        for topic in ("costmap_filter_info", "speed_costmap_filter_info"):
            subscribe(CostmapFilterInfo, topic, self._on_filter_info, messages.LATCHED)
        node.create_service(Trigger, "pause_navigation", partial(self._pause, True))
        node.create_service(Trigger, "resume_navigation", partial(self._pause, False))
        node.create_service(Trigger, "reload_site", self._reload)

    def configure(self, parameters: NavigatorParameters) -> None:
        self._battery.replace([(BatteryState, parameters.battery_topic, self._on_battery, qos_profile_sensor_data)])

    def publish(self, now: float) -> None:
        is_due = abs(now - self._told[0]) >= _PERIOD or time.monotonic() - self._told[1] > _AT_LEAST_EVERY
        if is_due and self._status.get_subscription_count():
            self._told = (now, time.monotonic())
            self._status.publish(orders.to_message(self._desk.status()))

    @property
    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def _pause(self, is_paused: bool, _: Any, response: Any) -> Any:
        self._navigator.is_paused, response.success = is_paused, True
        return response

    def _reload(self, _: Any, response: Any) -> Any:
        try:
            self._maps.reload()
            response.success = True
        except EstimatorError as error:
            response.message = str(error)
        return response

    def _on_order(self, message: String) -> None:
        if (order := orders.from_message(message, Order())) and not self._maps.wait:
            self._desk.hear(order._replace(places=tuple(map(str, order.places))))

    def _on_nudge(self, message: Twist) -> None:
        self._navigator.hear_nudge(self._now, messages.velocity_from(message))

    def _on_battery(self, message: BatteryState) -> None:
        percentage, is_charging = messages.battery_from(message)
        self._navigator.hear_battery(self._now, Battery(self._gauge.charge(percentage), is_charging))

    def _on_speed_limit(self, message: SpeedLimit) -> None:
        if message.speed_limit >= 0:
            self._navigator.speed_limits.given = (message.speed_limit, Scale(message.percentage))
        else:
            self._node.get_logger().warning(f"a speed_limit of {message.speed_limit} was ignored. Give 0 for none.")

    def _on_filter_info(self, message: CostmapFilterInfo) -> None:
        if message.type in (_PER_CENT, _ABSOLUTE) and math.isfinite(message.base + message.multiplier):
            self._navigator.speed_limits.mask_scale = Scale(message.type == _PER_CENT, message.base, message.multiplier)

    def _on_speed_mask(self, message: GridMessage) -> None:
        """It belongs to the floor that the robot is on."""
        try:
            if not self._navigator.parameters.speed_mask_file:
                self._navigator.speed_limits.masks[self._navigator.floor] = OccupancyGrid.from_message(message)
        except EstimatorError as error:
            self._navigator.alert("The speed mask was refused", str(error))
