"""The `localizer` lifecycle node."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav2_msgs.srv import SetInitialPose
from nav_msgs.msg import OccupancyGrid as GridMessage
from nav_msgs.msg import Odometry
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Empty, Trigger
from tf2_msgs.msg import TFMessage

from estimator_nodes.calibration.findings import Finding as SetupFinding
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization
from estimator_nodes.localization.saved_pose import FLOOR_FILES
from estimator_nodes.localization.session import Session
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.nodes.common import messages
from estimator_nodes.nodes.common.runtime import (
    ERROR,
    OK,
    WARN,
    Diagnostics,
    Finding,
    NodeParameters,
    Subscriptions,
    cheapest_executor,
    check_topic,
    spin,
)
from estimator_nodes.nodes.localizer.bond import Bond
from estimator_nodes.nodes.localizer.footprint import Footprint
from estimator_nodes.nodes.localizer.outputs import LocalizerOutputs
from estimator_nodes.perception.feed import stamp_seconds
from estimator_nodes.perception.measurements import MessageReader
from estimator_nodes.perception.points import SensorFault

_SILENCE = 2.0  # s of wall time without a measurement, after which the state is no longer `tracking`
_REMINDER = 300.0  # s
_ANY_POSE = (messages.CLOUD, qos_profile_sensor_data)  # reliable where the publisher is, as nav2_amcl takes either
_UNSET = PoseWithCovarianceStamped().pose
_FINDINGS = {
    State.TRACKING: (OK, "tracking"),
    State.SEARCHING: (WARN, "searching: no one place is certain yet. Drive on, or give a 2D Pose Estimate."),
    State.LOST: (ERROR, "lost: the scans do not fit the map here. Give a 2D Pose Estimate, or check the map."),
}


class LocalizerNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__("localizer")
        self._session: Session | None = None
        self._active = False
        self._kept: Localization | None = None  # across a clean-up
        self._last_pose: tuple[float, Any] = (0.0, None)
        self._started_on = ""
        self._bond = Bond(self)
        self._footprint = Footprint()
        self._refusal = ""
        self._topics: dict[str, str] = {}  # the sensors', as remapped
        self._told: dict[str, float] = {}
        self._reader, self._unreadable = MessageReader(), (-_SILENCE, "")
        self._heard_at = self._localized_at = -_SILENCE
        self._settings = NodeParameters(self, LocalizerParameters(), self._apply)
        self._outputs = LocalizerOutputs(self)
        self._inputs = Subscriptions(self)
        Diagnostics(self, self._diagnose)
        self.create_service(Empty, "reinitialize_global_localization", partial(self._serve, self._search))
        self.create_service(Empty, "request_nomotion_update", partial(self._serve, self._force_update))
        self.create_service(
            SetInitialPose, "set_initial_pose", partial(self._serve, lambda request: self._on_pose(request.pose))
        )
        self.create_service(Trigger, "save_current_map", self._save_map)
        self._service_change_state.callback = partial(self._change_state, self._service_change_state.callback)
        if self._settings.value.autostart_node:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise EstimatorError(self._refusal)
            self.trigger_activate()

    def on_configure(self, _: Any) -> TransitionCallbackReturn:
        try:
            parameters = self._settings.value
            self._started_on = parameters.map_file if self._kept is None else self._started_on
            session = Session(
                parameters, None if parameters.always_reset_initial_pose else self._kept, self._started_on
            )
            self._show_floor(session)
            self._connect(session, session.parameters)
        except EstimatorError as error:
            self._refusal = str(error)
            if not self._settings.value.autostart_node:
                self.get_logger().error(self._refusal)
            return TransitionCallbackReturn.FAILURE
        self._session, self._refusal = session, ""
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: Any) -> TransitionCallbackReturn:
        self._active = True
        self._bond.start(self._settings.value.bond_heartbeat_period)
        self._outputs.publish_state(State.SEARCHING)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: Any) -> TransitionCallbackReturn:
        self._active = False
        self._bond.end()
        self._outputs.publish_state(State.SEARCHING)  # the topic is latched, and must not go on saying `tracking`
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        self._inputs.replace([])
        self._outputs.publish_map(None, self._settings.value)
        if self._session is not None:
            self._session.close()
            self._kept = self._session.last
        self._session = None
        return self.on_deactivate(state)

    on_shutdown = on_error = on_cleanup

    def before_shutdown(self) -> None:
        self.on_cleanup(None)

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """rclpy raises on a transition that the current state does not have, which would end the process."""
        try:
            return change(request, response)
        except RuntimeError as error:
            self.get_logger().warning(f"transition refused: {error}")
            response.success = False
            return response

    def _apply(self, parameters: LocalizerParameters) -> None:
        if self._session is not None:
            before = self._session.parameters
            self._session.set_parameters(parameters)
            try:
                self._connect(self._session, parameters)
            except EstimatorError:
                self._session.set_parameters(before)
                raise

    def _show_floor(self, session: Session) -> None:
        """A saved pose brings its floor back. The navigator learns of that from our parameters."""
        wanted = {name: getattr(session.parameters, name) for name in FLOOR_FILES}
        if any(value != getattr(self._settings.value, name) for name, value in wanted.items()):
            self.get_logger().info(f"the robot is on the floor of {wanted['map_file']}.")
            self.set_parameters_atomically([Parameter(name, value=value) for name, value in wanted.items()])

    def _connect(self, session: Session, parameters: LocalizerParameters) -> None:
        self._subscribe(parameters)
        from_file = session.localizer.grid if session.localizer and parameters.map_file else None
        self._outputs.publish_map(from_file, parameters)

    def _subscribe(self, parameters: LocalizerParameters) -> None:
        for topic in (parameters.map_topic, *parameters.sensor_topics):
            check_topic(topic)
        map_topic = "" if parameters.map_file else parameters.map_topic
        wanted: list[Any] = [
            *messages.tf_rows(self._on_tf),
            *((PoseWithCovarianceStamped, "initialpose", self._on_pose_topic, qos) for qos in _ANY_POSE),
            *((GridMessage, map_topic, self._on_map, qos) for qos in messages.ANY_MAP),
            (Odometry, parameters.odom_topic, self._on_odometry, qos_profile_sensor_data),
        ]
        sensors = messages.sensor_rows(parameters.sensor_topics, self._on_measurement)
        wanted += [messages.fitted_to_camera(self, row) for row in sensors]
        self._inputs.replace(wanted)
        self._reader.depth = parameters.depth
        self._topics = {topic: self.resolve_topic_name(topic) for topic in parameters.sensor_topics}

    def _on_tf(self, message: TFMessage, static: bool) -> None:
        if self._session is not None and not self._outputs.is_correction(message):
            self._session.feed.add_transforms(message, static)
            if self._session.feed.waiting:
                self._localize(self._session)

    def _on_odometry(self, message: Odometry) -> None:
        if self._session is not None:
            self._session.feed.add_odometry(message)
            self._localize(self._session)

    def _on_measurement(self, topic: str, kind: str, message: Any) -> None:
        if self._session is None or not (self._active or kind == "CameraInfo"):
            return
        try:
            if measurement := self._reader.read(kind, message, self._topics.get(topic, topic)):
                self._heard_at = time.monotonic()
                self._session.add(measurement, messages.stamp_of(measurement, message))
                self._localize(self._session)
        except SensorFault as fault:
            self._unreadable = (time.monotonic(), str(fault))

    def _localize(self, session: Session) -> None:
        for result, stamp in session.results():
            if self._active and session.localizer is not None:
                self._localized_at = time.monotonic()
                if session.parameters.map_file != self._settings.value.map_file:
                    self._show_floor(session)
                self._outputs.publish(result, stamp, session.localizer.filter, session.parameters)
                if session.feed.echoes_odometry:
                    self._outputs.publish_odometry(
                        result, stamp, session.feed.frames.odom_frame_id, session.feed.base_frame
                    )

    def _on_map(self, message: GridMessage) -> None:
        if self._session is not None:
            try:
                self._session.set_map(OccupancyGrid.from_message(message))
            except EstimatorError as error:
                self._session.map_problem = str(error)

    def _on_pose_topic(self, message: PoseWithCovarianceStamped) -> None:
        """One from a reliable publisher comes twice."""
        (at, last), self._last_pose = self._last_pose, (time.monotonic(), str(message))
        session = self._session
        if message.pose == _UNSET and session and session.last and session.last.state is State.TRACKING:
            self._force_update(None)  # Nav2's Python client repeats this until it hears a pose
        elif last != str(message) or time.monotonic() - at > 0.2:
            self._on_pose(message)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame = frame_name(self._settings.value.global_frame_id)
        try:
            if self._session is None:
                raise EstimatorError("the node is not configured yet.")
            if frame_name(message.header.frame_id) != frame:
                raise EstimatorError(f"its frame is {message.header.frame_id!r}. Set RViz's fixed frame to {frame}.")
            self._session.set_pose(messages.estimate_from(message), stamp_seconds(message.header.stamp))
        except EstimatorError as error:
            self.get_logger().warning(f"initial pose ignored: {error}")

    def _serve(self, act: Callable[[Any], None], request: Any, response: Any) -> Any:
        act(request)
        return response

    def _search(self, _: Any) -> None:
        if self._session is not None:
            self._session.set_pose(None)

    def _force_update(self, _: Any) -> None:
        if self._session is not None and self._session.localizer is not None:
            self._session.localizer.force_update()

    def _save_map(self, _: Any, response: Any) -> Any:
        try:
            if self._session is None:
                raise EstimatorError("the node is not configured yet.")
            response.message, response.success = str(self._session.save_current_map()), True
        except EstimatorError as error:
            response.message = str(error)
        return response

    def _diagnose(self) -> Finding:
        session, now = self._session, time.monotonic()
        if session is None or not self._active:
            return Finding(
                WARN, self._refusal or "not active. Start a lifecycle manager, or set autostart_node to true."
            )
        session.save()
        session.take_map()
        if session.parameters.depth_topic:  # its publishers come and go
            self._subscribe(session.parameters)
        self._footprint.trim((session.localizer, session.last and session.last.state))
        parameters, last = session.parameters, session.last
        if now - self._localized_at > _SILENCE:
            self._outputs.publish_state(State.SEARCHING)
        topic = self.resolve_topic_name(parameters.map_topic)
        if session.map_problem:
            return Finding(ERROR, f"the map on {topic} was refused: {session.map_problem}")
        if now - self._localized_at > _SILENCE and (mismatch := self._inputs.mismatch()):
            return Finding(ERROR, mismatch)
        if session.localizer is None:
            cure = "Start a map server, or set map_file. A map that is not latched must be sent again."
            return Finding(
                WARN, "preparing the map." if session.is_loading else f"waiting for a map on {topic}. {cure}"
            )
        if now - self._unreadable[0] < _SILENCE:
            return Finding(ERROR, self._unreadable[1])
        if now - self._heard_at > _SILENCE:
            topics = ", ".join(self.resolve_topic_name(topic) for topic in parameters.sensor_topics)
            return Finding(ERROR, f"nothing arrives on {topics}. Check the driver, and scan_topic.")
        if session.needs_pose:
            return Finding(
                WARN, "waiting for a pose. Give a 2D Pose Estimate, or call reinitialize_global_localization."
            )
        findings = session.findings
        urgent = next((one for one in findings if one.stops or one.code == "no_mount"), None)
        self._log([one for one in findings if one is not urgent])  # that one is logged as the node's own finding
        values: dict[str, object] = {f"finding {one.code}": one.message for one in findings}
        if urgent:
            return Finding(ERROR, f"{urgent.code}: {urgent.message}", values)
        if now - self._localized_at > _SILENCE or last is None:
            unplaced = f"{session.feed.problem}. Check the frame names, the clocks and use_sim_time."
            cause = (
                unplaced
                if session.feed.problem
                else session.localizer.fault or "the search has found no place for them yet."
            )
            return Finding(ERROR, f"cannot use the measurements: {cause}")
        values |= {"state": last.state.value, "filter": parameters.filter, "skipped measurements": session.feed.dropped}
        values["position sigma (m)"] = f"{last.covariance[:2, :2].trace() ** 0.5:.3f}"
        if session.localizer.fault:
            return Finding(ERROR, session.localizer.fault, values)
        if session.doubts_floor:
            cure = "Drive on, or give a 2D Pose Estimate if the map shown is the right one."
            return Finding(
                WARN, f"searching: the saved pose and the initial pose are on different floors. {cure}", values
            )
        if session.save_problem and last.state is State.TRACKING:
            return Finding(WARN, session.save_problem, values)
        if findings and last.state is State.TRACKING:
            return Finding(
                WARN, f"tracking, but {' and '.join(sorted({one.code for one in findings}))}: see the log.", values
            )
        return Finding(*_FINDINGS[last.state], values)

    def _log(self, findings: list[SetupFinding]) -> None:
        """Each is logged when it appears, and then seldom, with the value as it is by then."""
        for finding in findings:
            if time.monotonic() - self._told.get(finding.code, -_REMINDER) >= _REMINDER:
                self._told[finding.code] = time.monotonic()
                self.get_logger().warning(f"{finding.code}: {finding.message}")


def main(arguments: list[str] | None = None) -> int:
    return spin(LocalizerNode, arguments, cheapest_executor)
