"""What every node shares: its parameters, its diagnostics and its main loop."""

from __future__ import annotations

import logging
import signal
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_topic_name import validate_topic_name

from estimator_nodes.errors import OUT_OF_MEMORY, EstimatorError
from estimator_nodes.nodes.bringup.hints import in_launch_terms
from estimator_nodes.nodes.common import wire
from estimator_nodes.nodes.common.messages import diagnostic
from estimator_nodes.nodes.entry import NODES
from estimator_nodes.parameter_file import Adopted, ParameterFile
from estimator_nodes.parameters import accepted_names, aliases, declarations, ignored_names, unknown_name, with_values

T = TypeVar("T")
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


def _given_files(node: Node) -> list[ParameterFile]:
    files = []
    for option, path in pairwise(sys.argv):
        if option == "--params-file":
            with suppress(EstimatorError):  # ROS has accepted the file
                files.append(ParameterFile(Path(path), node.get_namespace()))
    return files


class NodeParameters(Generic[T]):
    """Declares a dataclass's parameters on a node, and keeps `value` checked and current.

    `apply` gets the new values before they take effect, and may refuse them by raising EstimatorError.
    `adopt` finds values in other programs' sections of the files, given those that were written for this node.
    """

    def __init__(
        self,
        node: Node,
        defaults: T,
        apply: Callable[[T], None],
        adopt: Callable[[list[ParameterFile], Mapping[str, object]], Adopted] | None = None,
    ) -> None:
        self._node, self._apply = node, apply
        given = {}
        for name, declared, value in declarations(defaults):
            text = f"{declared.help} [{declared.unit}]" if declared.unit else declared.help
            descriptor = ParameterDescriptor(
                description=text, additional_constraints=declared.allowed, dynamic_typing=True
            )
            default = (list(value) or [""]) if isinstance(value, tuple) else value
            given[name] = node.declare_parameter(name, default, descriptor).value
        for alias, name in aliases(defaults).items():
            descriptor = ParameterDescriptor(description=f"An earlier name of {name}.", dynamic_typing=True)
            value = node.declare_parameter(alias, given[name], descriptor).value
            if value != given[name] and name not in node._parameter_overrides:
                given[name] = value
                node.set_parameters([Parameter(name, value=value)])
        for name in ignored_names(defaults):
            note = "Accepted for the sake of nav2_amcl's files, and ignored."
            node.declare_parameter(name, None, ParameterDescriptor(description=note, dynamic_typing=True))
        for name in node._parameter_overrides:
            if not node.has_parameter(name):
                node.get_logger().warning(unknown_name(name, defaults))
        files = _given_files(node)
        for file in files:  # ROS passes over, in silence, a section that is misspelt or for another namespace
            file.review_for_ros(node.get_name(), accepted_names(defaults), NODES)
        if adopt:
            adopted = adopt(files, {name: given[name] for name in given.keys() & node._parameter_overrides.keys()})
            for note in adopted.notes:
                node.get_logger().info(note)
            for warning in adopted.warnings:
                node.get_logger().warning(warning)
            node.set_parameters([Parameter(name, value=value) for name, value in adopted.values.items()])
            given |= adopted.values
        self.value = with_values(defaults, given)
        self._names = {*given, *aliases(defaults)}
        node._allow_undeclared_parameters = True  # so that _on_set gets to refuse them, with the nearest name
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, changes: list[Any]) -> SetParametersResult:
        try:
            for change in changes:
                if not self._node.has_parameter(change.name):
                    raise EstimatorError(unknown_name(change.name, self.value))
            value = with_values(
                self.value, {change.name: change.value for change in changes if change.name in self._names}
            )
            if value != self.value:
                self._apply(value)
        except EstimatorError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.value = value
        return SetParametersResult(successful=True)


class Subscriptions:
    """A node's subscriptions, as rows of type, topic, callback and QoS, which follow its parameters."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._made: dict[tuple[Any, ...], Any] = {}

    def replace(self, rows: Iterable[tuple[Any, str, Callable[[Any], None], Any]]) -> None:
        """A row with no topic is left out. One that is there already stays, so that no message is lost."""
        wanted = {
            (kind, topic, qos.reliability, qos.durability): (callback, qos)
            for kind, topic, callback, qos in rows
            if topic
        }
        for _, topic, *_ in wanted:
            check_topic(topic)
        for key in self._made.keys() - wanted.keys():
            self._node.destroy_subscription(self._made.pop(key))
        for key in wanted.keys() - self._made.keys():
            (kind, topic, *_), (callback, qos) = key, wanted[key]
            if raw := kind in wire.READERS:
                callback = self._reading(kind, callback)
            self._made[key] = self._node.create_subscription(
                kind, topic, callback, qos, raw=raw, **no_events("Subscription")
            )

    @staticmethod
    def _reading(kind: Any, callback: Callable[[Any], None]) -> Callable[[bytes], None]:
        read = wire.READERS[kind]

        def on_data(data: bytes) -> None:
            try:
                message = read(data)
            except wire.UNREADABLE:
                try:  # ROS may know the encoding
                    message = deserialize_message(data, kind)
                except RuntimeError:
                    return  # as it does itself with a message that it cannot read
            callback(message)

        return on_data

    def mismatch(self) -> str:
        """Names a topic on which we can hear none of the publishers, if there is one."""
        for topic in {subscription.topic_name for subscription in self._made.values()}:
            ours = [one for one in self._made.values() if one.topic_name == topic]
            offers = self._node.get_publishers_info_by_topic(topic)
            offers = [offer for offer in offers if offer.node_name != self._node.get_name()]
            kind = ours[0].msg_type.__name__
            if offers and not any(offer.topic_type.endswith(f"/{kind}") for offer in offers):
                return f"{topic} is a {offers[0].topic_type}, and must be a {kind}. Check the topic's name."
            faults = [qos_fault(offer.qos_profile, one.qos_profile) for offer in offers for one in ours]
            if faults and all(faults):
                return f"the QoS of {offers[0].node_name} on {topic} does not match ours. Make it {faults[-1]}."
        return ""


def no_events(kind: str) -> dict[str, Any]:
    """For a Publisher or Subscription that will be destroyed: its QoS events could then crash the events executor."""
    events = sys.modules.get("rclpy.event_handler") or sys.modules["rclpy.qos_event"]  # the name in Humble
    return {"event_callbacks": getattr(events, f"{kind}EventCallbacks")(use_default_callbacks=False)}


def qos_fault(offered: Any, wanted: Any) -> str:
    """What a publisher would have to be, to be heard by this subscriber. Empty if it is heard."""
    if (offered.reliability, wanted.reliability) == (ReliabilityPolicy.BEST_EFFORT, ReliabilityPolicy.RELIABLE):
        return "reliable"
    if (offered.durability, wanted.durability) == (DurabilityPolicy.VOLATILE, DurabilityPolicy.TRANSIENT_LOCAL):
        return "transient local"
    return ""


def check_topic(topic: str) -> None:
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException:
        raise EstimatorError(f"{topic!r} is not a topic name. Use letters, digits, _ and /.") from None


class Finding(NamedTuple):
    level: bytes
    text: str
    values: Mapping[str, object] = {}


class Diagnostics:
    """Publishes a node's findings every second of wall time, and logs each when it changes or its problem lasts."""

    _REPEAT = 30  # s between log lines on one problem
    _GRACE = 2  # s at the start, in which waiting is normal

    def __init__(self, node: Node, find: Callable[[], Finding | dict[str, Finding]]) -> None:
        self._node, self._find = node, find
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._seconds = 0
        self._logged: dict[str, tuple[int, str]] = {}
        node.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _report(self) -> None:
        found, node = self._find(), self._node.get_fully_qualified_name().lstrip("/")
        findings = {"": found} if isinstance(found, Finding) else {f"{name}: ": one for name, one in found.items()}
        findings = {name: one._replace(text=in_launch_terms(one.text)) for name, one in findings.items()}
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [diagnostic(f"{node}: {name}".rstrip(": "), *one) for name, one in findings.items()]
        self._publisher.publish(message)
        self._seconds += 1
        for name, finding in findings.items() if self._seconds > self._GRACE else ():
            gist = "".join(letter for letter in finding.text if letter.isalpha())  # a changing number is no news
            logged_at, logged = self._logged.get(name, (0, ""))
            if gist != logged or (finding.level != OK and self._seconds - logged_at >= self._REPEAT):
                self._logged[name] = (self._seconds, gist)
                if finding.level == OK:
                    self._node.get_logger().info(name + finding.text)
                else:
                    self._node.get_logger().warning(name + finding.text)


def cheapest_executor() -> Any:
    """The events executor, which came with a late Jazzy, takes far less CPU for each message."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def spin(
    make_node: Callable[[], Node],
    arguments: list[str] | None,
    make_executor: Callable[[], Any] = SingleThreadedExecutor,
) -> int:
    """Run a node until SIGINT or SIGTERM. Returns the exit status: 2 if its input was refused.

    A node's last acts go in `before_shutdown`, since Kilted calls `destroy_node` even on one that was only half built.
    """
    logging.basicConfig(format="warning: %(message)s")
    stopping: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):  # only noted, so that no callback is cut off halfway
        signal.signal(number, lambda number, _: stopping.append(number))
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's own exception classes are private
        print(f"error: ROS refused to start: {error}", file=sys.stderr)
        return 2
    node, executor = None, make_executor()
    try:
        node = make_node()
        executor.add_node(node)
        while not stopping:
            executor.spin_once(timeout_sec=0.2)
        return 0
    except EstimatorError as error:
        print(f"error: {in_launch_terms(str(error))}", file=sys.stderr)
        return 2
    except MemoryError:
        print(f"error: {OUT_OF_MEMORY}", file=sys.stderr)
        return 2
    finally:
        if node is not None:
            getattr(node, "before_shutdown", lambda: None)()
            node.destroy_node()
        executor.shutdown()  # left to the garbage collector, this can race with the context's own end
        rclpy.try_shutdown()
