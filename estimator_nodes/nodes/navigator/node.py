"""The `navigator` node. It is the only one that commands the base."""

from __future__ import annotations

import math
import time

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool, Empty, String

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.localization.filter import State, WheelState
from estimator_nodes.monitoring.load import Load
from estimator_nodes.navigation.nav2_sections import from_nav2
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.nodes.common import handover, messages
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.nodes.common.runtime import ERROR, OK, WARN, Diagnostics, Finding, NodeParameters, spin
from estimator_nodes.nodes.navigator.base_link import BaseLink
from estimator_nodes.nodes.navigator.cameras import Cameras
from estimator_nodes.nodes.navigator.controls import Controls
from estimator_nodes.nodes.navigator.floor_switch import FloorSwitch
from estimator_nodes.nodes.navigator.goals import Goals
from estimator_nodes.nodes.navigator.maps import Maps
from estimator_nodes.nodes.navigator.nav2 import Nav2Interface
from estimator_nodes.nodes.navigator.outputs import NavigatorOutputs
from estimator_nodes.safety.reasons import Cause
from estimator_nodes.safety.velocity import STOP

_PERIOD = 0.05  # s


class NavigatorNode(Node):
    def __init__(self) -> None:
        super().__init__("navigator")
        parameters = NodeParameters(self, NavigatorParameters(), self._apply, from_nav2).value
        self._covariance: Floats | None = None
        self._navigator = navigator = Navigator({}, parameters)
        self._listener = PoseListener(self, navigator.hear_pose, navigator.hear_scan, navigator.hear_odometry)
        self._evidence = navigator.gate.evidence
        self._evidence.name_of = self._listener.frame_of
        self._door_velocity, self._door_velocity_at, self._stepped_at = STOP, -math.inf, time.monotonic()
        self._base, self._maps = BaseLink(self, parameters), Maps(self, navigator)
        self._outputs = NavigatorOutputs(self, navigator)
        self._goals = Goals(self, navigator, self._listener, self._maps)
        self._nav2, self._controls = Nav2Interface(self, navigator, self._goals), Controls(self, navigator, self._maps)
        self._load = Load()
        self._floors = FloorSwitch(self, navigator)
        Cameras(self, navigator, self._listener)
        self._apply(parameters)
        subscribe = self.create_subscription
        subscribe(String, "localization_state", self._on_state, messages.LATCHED)
        subscribe(String, "wheel_state", self._on_wheels, messages.LATCHED)
        for qos in messages.ANY_MAP:
            self._pose_topic = subscribe(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, qos).topic_name
        subscribe(Empty, "help_given", lambda _: navigator.confirm(), 10)
        subscribe(String, handover.REPORT_TOPIC, self._on_door, 10)
        subscribe(Twist, handover.VELOCITY_TOPIC, self._on_door_velocity, 1)
        for qos in (messages.LATCHED, 10, qos_profile_sensor_data):  # it must be heard, whatever its publisher's QoS
            subscribe(Bool, "emergency_stop", self._on_emergency, qos)
        self._timer = self.create_timer(_PERIOD, self._step)
        self.create_timer(2 * _PERIOD, self._step_if_overdue, clock=Clock(clock_type=ClockType.STEADY_TIME))
        Diagnostics(self, self._diagnose)

    def before_shutdown(self) -> None:
        self._navigator.end(Phase.FAILED, "the navigator has shut down.")
        self._halt()
        self._outputs.close()
        self._maps.close()
        self._nav2.close()
        time.sleep(0.1)  # for DDS to deliver the stop

    def _halt(self) -> None:
        self._navigator.gate.halt()
        self._base.send(STOP, self._listener.now)
        self._outputs.publish(self._listener.now)

    def _apply(self, parameters: NavigatorParameters) -> None:
        if self._navigator.goal:
            raise EstimatorError("the robot is on its way. Cancel the goal first.")
        self._maps.configure(parameters)
        self._listener.feed.frames, self._listener.map_frame = parameters.frames, parameters.global_frame_id
        self._base.configure(parameters)
        self._controls.configure(parameters)

    def _on_state(self, message: String) -> None:
        self._evidence.state = next((state for state in State if state.value == message.data), State.LOST)

    def _on_wheels(self, message: String) -> None:
        self._evidence.wheels = next((one for one in WheelState if one.value == message.data), WheelState.DISAGREE)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        if frame_name(message.header.frame_id) == frame_name(self._listener.map_frame):
            self._covariance = messages.covariance_from(message)

    def _on_door(self, message: String) -> None:
        if report := handover.report_from(message):
            self._navigator.hear_door(report, self._listener.now)

    def _on_door_velocity(self, message: Twist) -> None:
        self._door_velocity = messages.velocity_from(message)
        self._door_velocity_at = self._listener.now

    def _on_emergency(self, message: Bool) -> None:
        self._evidence.emergency_stop = message.data
        if message.data:
            self._step()

    def _step_if_overdue(self) -> None:
        """A timer on ROS's clock falls silent when that stands still or steps back."""
        if self._listener.now < self._navigator.now:
            self._timer.reset()
            self._step()
        elif time.monotonic() - self._stepped_at > self._navigator.parameters.stale_after + 2 * _PERIOD:
            self._step()

    def _step(self) -> None:
        self._listener.catch_up()
        navigator, now, self._stepped_at = self._navigator, self._listener.now, time.monotonic()
        # None comes at rest, so the last one holds for as long as its publisher is there.
        navigator.covariance = self._covariance if self.count_publishers(self._pose_topic) else None
        is_fresh = 0 <= now - self._door_velocity_at < _PERIOD + navigator.parameters.stale_after
        navigator.door = navigator.door._replace(velocity=self._door_velocity if is_fresh else STOP)
        self._base.check()
        self._evidence.is_overloaded = self._load.is_overloaded()
        self._maps.follow()
        self._evidence.hold(Cause.KEEPOUT_MASK, self._maps.mask_problem, self._maps.mask_problem)
        self._evidence.hold(Cause.MAP_NOT_READY, self._maps.wait, self._maps.wait)
        self._evidence.hold(Cause.BASE_UNREACHABLE, self._base.problem, self._base.problem)
        self._base.send(navigator.step(now, self._stepped_at), now)
        self._outputs.publish(now)
        self._goals.follow()
        self._controls.publish(now)
        self._floors.follow()

    def _diagnose(self) -> Finding:
        navigator = self._navigator
        if problem := " ".join(
            filter(None, (self._maps.map_problem, self._maps.mask_problem, self._outputs.mail_problem))
        ):
            return Finding(ERROR, problem)
        if self._maps.wait:
            return Finding(WARN, self._maps.wait)
        if not navigator.floors:
            return Finding(
                WARN, "waiting for a map from which to derive a graph. Start the localizer, or set graph_file."
            )
        if not navigator.goal and navigator.gate.fault:
            return Finding(WARN, f"could not drive now: {navigator.gate.fault}")
        state, said, shown = (
            f"{navigator.phase.value}: {navigator.text}",
            navigator.parameters.base,
            navigator.gate.base,
        )
        brakes = (
            f"The base brakes less than deceleration says, so it is driven as for {shown.deceleration:.2f} m/s². "
            "Check its brakes, or correct deceleration and reaction_time."
        )
        doubts = (self._base.doubt, self._maps.doubt, brakes * (shown.deceleration < said.deceleration))
        if any(doubts):
            return Finding(WARN, f"{' '.join(filter(None, doubts))} Now {state}")
        troubled = navigator.phase in (Phase.STOPPED, Phase.BLOCKED, Phase.WAITING, Phase.FAILED)
        return Finding(WARN if troubled else OK, state)


def main(arguments: list[str] | None = None) -> int:
    return spin(NavigatorNode, arguments)
