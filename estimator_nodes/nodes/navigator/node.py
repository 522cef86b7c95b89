"""The `navigator` node. It is the only one that commands the base."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PolygonStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, Empty, String

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.localization.filter import State
from estimator_nodes.maps.derive_graph import derive_graph
from estimator_nodes.maps.graph import Graph
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation import safety
from estimator_nodes.navigation.motion import STOP
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.nodes.common import handover, messages
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.nodes.common.runtime import ERROR, OK, WARN, Diagnostics, Finding, NodeParameters, spin
from estimator_nodes.nodes.navigator.floor_switch import FloorSwitch
from estimator_nodes.nodes.navigator.goals import Goals
from estimator_nodes.nodes.navigator.outputs import NavigatorOutputs
from estimator_nodes.perception.clouds import OBSTACLES, read_columns
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.points import Points, SensorFault
from estimator_nodes.perception.settings import OBSTACLES_TOPIC, VIEW_TOPIC

_PERIOD = 0.05  # s


class NavigatorNode(Node):
    def __init__(self) -> None:
        super().__init__("navigator")
        parameters = NodeParameters(self, NavigatorParameters(), self._apply).value
        self._grid: OccupancyGrid | None = None
        self._map_problem = ""
        self._covariance: Floats | None = None
        self._navigator = navigator = Navigator({}, parameters)
        self._listener = PoseListener(self, self._heard, self._on_scan, navigator.obstacles.forget)
        self._outputs, self._goals = NavigatorOutputs(self, navigator), Goals(self, navigator)
        self._floors = FloorSwitch(self, navigator)
        self._apply(parameters)
        subscribe = self.create_subscription
        subscribe(PointCloud2, OBSTACLES_TOPIC, self._on_obstacles, qos_profile_sensor_data)
        subscribe(PolygonStamped, VIEW_TOPIC, self._on_view, messages.LATCHED)
        subscribe(String, "localization_state", self._on_state, messages.LATCHED)
        for qos in messages.ANY_MAP:
            subscribe(GridMessage, "map", self._on_map, qos)
            self._pose_topic = subscribe(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, qos).topic_name
        subscribe(Empty, "help_given", lambda _: navigator.confirm(), 10)
        subscribe(DiagnosticStatus, handover.REPORT_TOPIC, self._on_door, 10)
        for qos in (messages.LATCHED, 10, qos_profile_sensor_data):  # it must be heard, whatever its publisher's QoS
            subscribe(Bool, "emergency_stop", self._on_emergency, qos)
        self.create_timer(_PERIOD, self._step)
        Diagnostics(self, self._diagnose)

    def before_shutdown(self) -> None:
        self._navigator.end(Phase.FAILED, "the navigator has shut down.")
        self._navigator.command = STOP
        self._outputs.publish(self._listener.now)
        self._outputs.close()
        time.sleep(0.1)  # for DDS to deliver the stop

    def _apply(self, parameters: NavigatorParameters) -> None:
        if self._navigator.goal:
            raise EstimatorError("the robot is on its way. Cancel the goal first.")
        self._navigator.configure(self._load(parameters), parameters, self._grid)
        self._listener.feed.frames, self._listener.map_frame = parameters.frames, parameters.global_frame_id
        self._outputs.connect()

    def _load(self, parameters: NavigatorParameters) -> dict[str, Graph]:
        base = parameters.base
        if parameters.graph_file:
            return load_building(Path(parameters.graph_file), base.max_speed)
        return {"": derive_graph(self._grid, 2 * (base.robot_radius + base.clearance))} if self._grid else {}

    def _on_map(self, message: GridMessage) -> None:
        navigator = self._navigator
        try:
            grid, self._map_problem = OccupancyGrid.from_message(message), ""
            if self._grid is not None and grid.equals(self._grid):
                return
            self._grid = grid
            if navigator.parameters.graph_file:
                navigator.set_floor(navigator.floor, self._grid)
                return
            if navigator.goal:
                navigator.end(Phase.FAILED, "the map was replaced. Send the goal again.")
            navigator.command = STOP
            self._outputs.publish(self._listener.now)  # deriving a graph takes a while
            navigator.configure(self._load(navigator.parameters), navigator.parameters, self._grid)
        except EstimatorError as error:
            self._map_problem = f"the map was refused: {error}"

    def _heard(self, kind: str, stamp: float) -> None:
        self._navigator.safety.heard(kind, self._listener.now, stamp)

    def _on_scan(self, stamp: float, odom_from_base: Pose, points: Points) -> None:
        self._navigator.obstacles.add_scan(stamp, odom_from_base, points)
        self._navigator.safety.heard(safety.LASER, self._listener.now, stamp, points.sensor)

    def _on_obstacles(self, message: PointCloud2) -> None:
        stamp = stamp_seconds(message.header.stamp)
        try:
            rows = read_columns(message, OBSTACLES)
        except SensorFault:
            return  # the camera then counts as silent
        if odometry := self._listener.odometry_at(stamp):
            self._navigator.obstacles.add_camera(odometry, rows[rows[:, 3] == 0, :2], bool(rows[:, 3].any()))
            self._heard(safety.CAMERA, stamp)

    def _on_view(self, message: PolygonStamped) -> None:
        self._navigator.obstacles.set_view(
            np.reshape([(point.x, point.y) for point in message.polygon.points], (-1, 2))
        )

    def _on_state(self, message: String) -> None:
        self._navigator.safety.state = next((state for state in State if state.value == message.data), State.LOST)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        if frame_name(message.header.frame_id) == frame_name(self._listener.map_frame):
            self._covariance = messages.covariance_from(message)

    def _on_door(self, message: DiagnosticStatus) -> None:
        self._navigator.hear_door(handover.report_from(message), self._listener.now)

    def _on_emergency(self, message: Bool) -> None:
        self._navigator.safety.emergency_stop = message.data
        if message.data:
            self._step()

    def _step(self) -> None:
        navigator, listener = self._navigator, self._listener
        navigator.map_from_odom, navigator.odom_from_base = listener.map_from_odom, listener.odom_from_base
        # None comes at rest, so the last one holds for as long as its publisher is there.
        navigator.covariance = self._covariance if self.count_publishers(self._pose_topic) else None
        navigator.safety.odometry_jumped = not listener.is_settled
        navigator.step(listener.now)
        self._outputs.publish(listener.now)
        self._goals.report(listener.now)
        self._floors.follow()

    def _diagnose(self) -> Finding:
        navigator = self._navigator
        if problem := self._map_problem or self._outputs.mail_problem:
            return Finding(ERROR, problem)
        if not navigator.floors:
            return Finding(
                WARN, "waiting for a map from which to derive a graph. Start the localizer, or set graph_file."
            )
        if not navigator.goal and (reason := navigator.reason_to_stop(self._listener.now)):
            return Finding(WARN, f"could not drive now: {reason}")
        troubled = navigator.phase in (Phase.STOPPED, Phase.BLOCKED, Phase.WAITING, Phase.FAILED)
        return Finding(WARN if troubled else OK, f"{navigator.phase.value}: {navigator.text}")


def main(arguments: list[str] | None = None) -> int:
    return spin(NavigatorNode, arguments)
