"""The `door_coordinator` node. It commands the arm, and the base through the navigator."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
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
from estimator_nodes.safety.nav2_limits import nav2_limits

_PERIOD, _IDLE_PERIOD = 0.05, 0.5  # s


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
        self._apply(NodeParameters(self, CoordinatorParameters(), self._apply, nav2_limits).value)
        subscribe = self.create_subscription
        subscribe(String, "robot_description", self._on_description, messages.LATCHED)
        subscribe(String, handover.REQUEST_TOPIC, self._on_request, 10)
        subscribe(JointState, "joint_states", self._on_joints, qos_profile_sensor_data)
        subscribe(JointState, "door_states", self._on_angles, messages.LATCHED)
        subscribe(JointState, "door_sigmas", self._on_sigmas, messages.LATCHED)
        subscribe(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, messages.LATCHED)
        self.create_service(Trigger, "stow_arm", self._stow)
        self.create_timer(_PERIOD, self._step)
        Diagnostics(self, self._diagnose)

    def _apply(self, parameters: CoordinatorParameters) -> None:
        if self._coordinator and self._coordinator.is_busy:
            raise EstimatorError("the arm is at work. Cancel the goal first.")
        check_topic(parameters.trajectory_topic)
        doors = load_doors(Path(parameters.doors_file).expanduser()) if parameters.doors_file else []
        same = self._controller if self._controller and self._controller.topic == parameters.trajectory_topic else None
        if urdf := parameters.robot_description or self._description:
            joints, radius = same.joints if same else [], parameters.base.shape.radius
            try:
                arm = Arm(urdf, parameters.arm, parameters.frames.base_frame_id, radius, joints)
                self._coordinator = coordinator.Coordinator(doors, arm, parameters)
            except OtherJoints as error:
                if joints or parameters.arm.joints:
                    raise
                self._coordinator, self._problem = None, f"{error} The controller has not yet said which joints it has."
        if not same:
            if self._controller:
                self._controller.close()
            self._controller = Controller(self, parameters.trajectory_topic)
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
            positions, efforts = (
                dict(zip(message.name, one, strict=False)) for one in (message.position, message.effort)
            )
            self._coordinator.hear_joints(positions, efforts, self._listener.now)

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
        response.success = bool(self._coordinator and self._coordinator.stow())
        response.message = (
            "stowing" if response.success else "the arm is at work, or its joints or the doors are unknown."
        )
        return response

    def _step(self) -> None:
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
        if subject.joints is not None:
            self._controller.send(subject.arm.names, subject.joints, subject.idle, listener.now)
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
        troubled = self._report.outcome in (Outcome.FAILED, Outcome.REFUSED) or not (
            self._report.stowed or self._coordinator.is_busy
        )
        return Finding(WARN if troubled else OK, self._report.text)


def main(arguments: list[str] | None = None) -> int:
    return spin(DoorCoordinatorNode, arguments)
