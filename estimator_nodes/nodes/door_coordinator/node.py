"""The `door_coordinator` node. It commands the arm, and the base through the navigator."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, WrenchStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.manipulation import coordinator
from estimator_nodes.manipulation.arm import Arm, OtherJoints
from estimator_nodes.manipulation.settings import CoordinatorParameters
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.navigation.handover import DoorReport, Outcome
from estimator_nodes.nodes.common import handover, messages
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.nodes.common.runtime import (
    ERROR,
    OK,
    WARN,
    Diagnostics,
    Finding,
    NodeParameters,
    check_topic,
    spin,
)
from estimator_nodes.nodes.door_coordinator.controller import Controller
from estimator_nodes.perception.beams import Beams
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.safety.arm_gate import Segment
from estimator_nodes.safety.nav2_limits import nav2_limits

_PERIOD, _IDLE_PERIOD = 0.05, 0.5  # s
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)  # a queue would add to the loop's delay


class DoorCoordinatorNode(Node):
    def __init__(self) -> None:
        super().__init__("door_coordinator")
        self._coordinator: coordinator.Coordinator | None = None
        self._description, self._report, self._reported_at = "", DoorReport(), -math.inf
        self._problem = "waiting for a URDF. Start robot_state_publisher, or set robot_description."
        self._angles: dict[str, float] = {}
        self._scans: dict[object, Floats] = {}
        self._listener = PoseListener(self, lambda *_: self._heard(coordinator.POSE), self._on_scan)
        self._reports = self.create_publisher(String, handover.REPORT_TOPIC, 10)
        self._velocity = self.create_publisher(Twist, handover.VELOCITY_TOPIC, 1)
        self._status = self.create_publisher(DiagnosticStatus, handover.STATUS_TOPIC, 10)
        self._controller: Controller | None = None
        self._is_stopped, self._wrenches = False, list[Any]()
        self._apply(NodeParameters(self, CoordinatorParameters(), self._apply, nav2_limits).value)
        subscribe = self.create_subscription
        subscribe(String, "robot_description", self._on_description, messages.LATCHED)
        subscribe(String, handover.REQUEST_TOPIC, self._on_request, 10)
        subscribe(JointState, "joint_states", self._on_joints, qos_profile_sensor_data)
        for qos in (messages.LATCHED, 10, qos_profile_sensor_data):  # it must be heard, whatever its publisher's QoS
            subscribe(Bool, "emergency_stop", self._on_emergency, qos)
        subscribe(JointState, "door_states", self._on_angles, messages.LATCHED)
        subscribe(JointState, "door_sigmas", self._on_sigmas, messages.LATCHED)
        subscribe(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, messages.LATCHED)
        self.create_service(Trigger, "stow_arm", self._stow)
        self.create_timer(_PERIOD, self._step)
        Diagnostics(self, self._diagnose)

    def before_shutdown(self) -> None:
        if self._coordinator:
            self._coordinator.set_emergency_stop(True, self._listener.now)

    def _apply(self, parameters: CoordinatorParameters) -> None:
        if self._coordinator and self._coordinator.is_busy:
            raise EstimatorError("the arm is at work. Cancel the goal first.")
        check_topic(parameters.trajectory_topic)
        check_topic(parameters.arm.wrench_topic)
        doors = load_doors(Path(parameters.doors_file).expanduser()) if parameters.doors_file else []
        same = self._controller if self._controller and self._controller.topic == parameters.trajectory_topic else None
        if urdf := parameters.robot_description or self._description:
            joints, radius = same.joints if same else [], parameters.base.shape.radius
            try:
                arm = Arm(urdf, parameters.arm, parameters.frames.base_frame_id, radius, joints)
                self._coordinator = coordinator.Coordinator(doors, arm, parameters, self._send)
                self._coordinator.set_emergency_stop(self._is_stopped, self._listener.now)
            except OtherJoints as error:
                if joints or parameters.arm.joints:
                    raise
                self._coordinator, self._problem = None, f"{error} The controller has not yet said which joints it has."
        if not same:
            if self._controller:
                self._controller.close()
            self._controller = Controller(self, parameters.trajectory_topic)
        while self._wrenches:
            self.destroy_subscription(self._wrenches.pop())
        if parameters.arm.feedback == "wrench":
            topic = parameters.arm.wrench_topic
            self._wrenches.append(self.create_subscription(WrenchStamped, topic, self._on_wrench, _NEWEST))
        self._parameters_now = parameters
        self._listener.feed.frames, self._listener.map_frame = parameters.frames, parameters.global_frame_id

    def _on_description(self, message: String) -> None:
        if message.data != self._description:
            self._description = message.data
            self._apply_again()

    def _apply_again(self) -> None:
        try:
            self._apply(self._parameters_now)
        except EstimatorError as error:
            self._problem = str(error)
            if not (self._coordinator and self._coordinator.is_busy):
                self._coordinator = None

    def _heard(self, what: str) -> None:
        if self._coordinator:
            self._coordinator.heard(what, self._listener.now)

    def _on_scan(self, _now: float, _stamp: float, odom_from_base: Pose, beams: Beams) -> None:
        if len(points := beams.points):
            self._scans[points.sensor] = odom_from_base.apply(points.xy)
            self._heard(coordinator.SCAN)

    def _on_request(self, message: String) -> None:
        if (request := handover.request_from(message)) is None:
            return
        if self._coordinator is None:
            self._publish(DoorReport(request.ticket, Outcome.FAILED, self._problem))
        else:
            self._coordinator.request = request
            self._heard(coordinator.REQUEST)

    def _on_joints(self, message: JointState) -> None:
        if self._coordinator:
            fields = (message.position, message.velocity, message.effort)
            positions, velocities, efforts = (dict(zip(message.name, one, strict=False)) for one in fields)
            now = self._listener.now
            self._coordinator.hear_joints(
                stamp_seconds(message.header.stamp) or now, positions, velocities, efforts, now
            )

    def _on_wrench(self, message: WrenchStamped) -> None:
        force = np.array([message.wrench.force.x, message.wrench.force.y, message.wrench.force.z])
        if self._coordinator and np.isfinite(force).all():
            self._coordinator.control.hear_wrench(force, frame_name(message.header.frame_id), self._listener.now)

    def _on_emergency(self, message: Bool) -> None:
        self._is_stopped = message.data
        if self._coordinator:
            self._coordinator.set_emergency_stop(message.data, self._listener.now)

    def _send(self, segment: Segment) -> None:
        assert self._controller and self._coordinator
        self._controller.send(self._coordinator.arm.names, segment, self._coordinator.idle)

    def _on_angles(self, message: JointState) -> None:
        self._angles = dict(zip(message.name, message.position, strict=False))

    def _on_sigmas(self, message: JointState) -> None:
        if self._coordinator:
            pairs = zip(message.name, message.position, strict=False)
            doors = {name: (self._angles.get(name, math.nan), sigma) for name, sigma in pairs}
            self._coordinator.senses.doors = {name: pair for name, pair in doors.items() if math.isfinite(sum(pair))}
            self._heard(coordinator.DOORS)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        if self._coordinator:
            self._coordinator.senses.sigma = math.sqrt(abs(message.pose.covariance[0] + message.pose.covariance[7]))

    def _stow(self, _: Any, response: Any) -> Any:
        refusal = self._coordinator.stow() if self._coordinator else self._problem
        response.success, response.message = not refusal, refusal or "stowing"
        return response

    def _step(self) -> None:
        self._listener.catch_up()
        assert self._controller
        if not (self._coordinator and self._coordinator.is_busy) and self._controller.poll():
            self._apply_again()
        subject, listener = self._coordinator, self._listener
        if subject is None:
            return
        subject.senses.pose = listener.map_from_odom @ listener.odom_from_base
        if subject.is_busy and self._scans:
            subject.senses.points = listener.map_from_odom.apply(np.concatenate(list(self._scans.values())))
        before, self._report = self._report, subject.step(listener.now)
        if subject.is_busy or self._report != before or abs(listener.now - self._reported_at) >= _IDLE_PERIOD:
            self._reported_at = listener.now
            self._publish(self._report)

    def _publish(self, report: DoorReport) -> None:
        self._velocity.publish(messages.twist_message(report.velocity))
        self._reports.publish(handover.report_message(report))
        self._status.publish(handover.status_message(report))

    def _diagnose(self) -> Finding:
        if self._coordinator is None:
            return Finding(ERROR, self._problem)
        if problem := self._coordinator.feedback_problem:
            return Finding(ERROR, problem)
        troubled = self._report.outcome.is_failure or not (self._report.stowed or self._coordinator.is_busy)
        return Finding(WARN if troubled else OK, self._report.text)


def main(arguments: list[str] | None = None) -> int:
    return spin(DoorCoordinatorNode, arguments)
