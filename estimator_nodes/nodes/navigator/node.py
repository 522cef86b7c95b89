"""The `navigator` node. It is the only one that commands the base."""

from __future__ import annotations

import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PolygonStamped, PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, Empty, String

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.localization.filter import State
from estimator_nodes.navigation import safety
from estimator_nodes.navigation.motion import STOP
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.nodes.common import handover, messages
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.nodes.common.runtime import ERROR, OK, WARN, Diagnostics, Finding, NodeParameters, spin
from estimator_nodes.nodes.navigator.base_link import BaseLink
from estimator_nodes.nodes.navigator.floor_switch import FloorSwitch
from estimator_nodes.nodes.navigator.goals import Goals
from estimator_nodes.nodes.navigator.maps import Maps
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
        self._covariance: Floats | None = None
        self._view: Floats = np.empty((0, 2))
        self._navigator = navigator = Navigator({}, parameters)
        self._listener = PoseListener(self, self._heard, self._on_scan, navigator.hear_jump, self._on_blind)
        self._outputs, self._goals = NavigatorOutputs(self, navigator), Goals(self, navigator, self._listener)
        self._base, self._maps = BaseLink(self, parameters), Maps(self, navigator, self._halt)
        self._floors = FloorSwitch(self, navigator)
        self._apply(parameters)
        subscribe = self.create_subscription
        subscribe(PointCloud2, OBSTACLES_TOPIC, self._on_obstacles, qos_profile_sensor_data)
        subscribe(PolygonStamped, VIEW_TOPIC, self._on_view, messages.LATCHED)
        subscribe(String, "localization_state", self._on_state, messages.LATCHED)
        for qos in messages.ANY_MAP:
            self._pose_topic = subscribe(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, qos).topic_name
        subscribe(Empty, "help_given", lambda _: navigator.confirm(), 10)
        subscribe(DiagnosticStatus, handover.REPORT_TOPIC, self._on_door, 10)
        for qos in (messages.LATCHED, 10, qos_profile_sensor_data):  # it must be heard, whatever its publisher's QoS
            subscribe(Bool, "emergency_stop", self._on_emergency, qos)
        self.create_timer(_PERIOD, self._step)
        Diagnostics(self, self._diagnose)

    def before_shutdown(self) -> None:
        self._navigator.end(Phase.FAILED, "the navigator has shut down.")
        self._halt()
        self._outputs.close()
        time.sleep(0.1)  # for DDS to deliver the stop

    def _halt(self) -> None:
        self._navigator.command = STOP
        self._base.send(STOP, self._listener.now)
        self._outputs.publish(self._listener.now)

    def _apply(self, parameters: NavigatorParameters) -> None:
        if self._navigator.goal:
            raise EstimatorError("the robot is on its way. Cancel the goal first.")
        self._maps.configure(parameters)
        self._listener.feed.frames, self._listener.map_frame = parameters.frames, parameters.global_frame_id
        self._base.configure(parameters)

    def _heard(self, kind: str, stamp: float) -> None:
        self._navigator.safety.heard(kind, self._listener.now, stamp)

    def _on_scan(self, stamp: float, odom_from_base: Pose, points: Points) -> None:
        self._navigator.hear_scan(self._listener.now, stamp, odom_from_base, points)

    def _on_blind(self, stamp: float, odom_from_base: Pose, points: Points) -> None:
        self._navigator.hear_blind(self._listener.now, stamp, odom_from_base, points)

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
        """It is repeated, and only a new one makes the camera look again."""
        view = np.reshape([(point.x, point.y) for point in message.polygon.points], (-1, 2))
        if view.shape != self._view.shape or not np.allclose(view, self._view, atol=0.05):
            self._view = view
            self._navigator.obstacles.set_view(view)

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
        self._base.check()
        navigator.safety.problem = self._maps.problems["keep-out mask"] or self._base.problem
        self._base.send(navigator.step(listener.now), listener.now)
        self._outputs.publish(listener.now)
        self._goals.report(listener.now)
        self._floors.follow()

    def _diagnose(self) -> Finding:
        navigator = self._navigator
        if problem := " ".join(filter(None, (*self._maps.problems.values(), self._outputs.mail_problem))):
            return Finding(ERROR, problem)
        if not navigator.floors:
            return Finding(
                WARN, "waiting for a map from which to derive a graph. Start the localizer, or set graph_file."
            )
        if not navigator.goal and (reason := navigator.reason_to_stop(self._listener.now)):
            return Finding(WARN, f"could not drive now: {reason}")
        if self._base.doubt:
            return Finding(WARN, self._base.doubt)
        troubled = navigator.phase in (Phase.STOPPED, Phase.BLOCKED, Phase.WAITING, Phase.FAILED)
        return Finding(WARN if troubled else OK, f"{navigator.phase.value}: {navigator.text}")


def main(arguments: list[str] | None = None) -> int:
    return spin(NavigatorNode, arguments)
