"""Talking to real node processes over DDS."""

import dataclasses
import math
import time
import uuid
from contextlib import ExitStack

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from tf2_msgs.msg import TFMessage

from estimator_nodes.geometry.transform import Transform
from estimator_nodes.nodes.bringup.plan import NodePlan
from estimator_nodes.nodes.common import messages
from estimator_nodes.tools.processes import running

PATIENCE = 30.0  # s; only a failing test waits this long


class Probe:
    """Each probe has a namespace of its own, so that no test hears the last one's nodes."""

    def __init__(self, folder):
        self.namespace = f"test_{uuid.uuid4().hex[:8]}"
        self.log_path = folder / "nodes.log"
        self._publishers, self._clients, self._findings = {}, {}, None

    def __enter__(self):
        self._stack = ExitStack()
        self._log = self._stack.enter_context(self.log_path.open("w"))
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        self._stack.callback(context.try_shutdown)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=context)
        self._stack.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._stack.callback(self._executor.shutdown)
        self._executor.add_node(self.node)
        return self

    def __exit__(self, *_):
        self._stack.close()
        assert "Traceback" not in self.log, self.log

    @property
    def log(self):
        return self.log_path.read_text()

    def start(self, executable, name="", **parameters):
        parameters = {key.replace("__", "."): value for key, value in parameters.items()}
        return self._stack.enter_context(running([NodePlan(executable, parameters, self.namespace, name)], self._log))[
            executable
        ]

    def listen(self, kind, topic, qos=100):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def publish(self, topic, message, qos=100):
        if topic not in self._publishers:
            publisher = self._publishers[topic] = self.node.create_publisher(type(message), topic, qos)
            if qos not in (messages.LATCHED, messages.TF_STATIC):
                self.wait(
                    lambda: (
                        publisher.get_subscription_count()
                        > sum(s.topic_name == publisher.topic_name for s in self.node.subscriptions)
                    )
                )
        self._publishers[topic].publish(message)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait(self, condition, meanwhile=lambda: None, pause=0.02):
        end = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < end, f"timed out; the nodes said:\n{self.log}"
            meanwhile()
            self.spin(pause)
        return result

    def wait_for_finding(self, text, meanwhile=lambda: None):
        if self._findings is None:
            self._findings = self.listen(DiagnosticArray, "/diagnostics")
        self._findings.clear()

        def found():
            statuses = [status for message in self._findings for status in message.status]
            return next((s for s in statuses if s.name.startswith(self.namespace) and text in s.message), None)

        return self.wait(found, meanwhile)

    def call(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
            self.wait(self._clients[name].service_is_ready)
            self.spin(0.2)  # the server must discover the client too, or its reply is lost
        futures, asked_at = [], -math.inf

        def ask():
            """A question is repeated, since a busy computer may take longer over that."""
            nonlocal asked_at
            if not futures or (kind.__name__.startswith("Get") and time.monotonic() - asked_at > 3):
                futures.append(self._clients[name].call_async(kind.Request(**fields)))
                asked_at = time.monotonic()

        return self.wait(lambda: [future for future in futures if future.done()], ask)[0].result()

    def transition(self, label, node="localizer"):
        """By its label, or by its number as Nav2's manager does."""
        transition = Transition(label=label) if isinstance(label, str) else Transition(id=label)
        return self.call(ChangeState, f"{node}/change_state", transition=transition).success

    def lifecycle_state(self, node="localizer"):
        return self.call(GetState, f"{node}/get_state").current_state.label

    def set_parameter(self, name, value, node="localizer"):
        change = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, f"{node}/set_parameters", parameters=[change]).results[0]

    def send_mount(self, frame, mount):
        self.publish(
            "tf_static",
            messages.tf_message(messages.time_message(0), [("base_footprint", frame, mount)]),
            messages.TF_STATIC,
        )

    def send_odometry(self, stamp, odom_from_base):
        link = ("odom", "base_footprint", Transform.from_pose(odom_from_base))
        self.publish("tf", messages.tf_message(messages.time_message(stamp), [link]))


class Robot:
    """Plays a simulated drive to the nodes, on a clock of its own, and collects their map -> odom."""

    def __init__(self, probe, steps):
        self._probe, self._steps = probe, steps
        self.truth, self._placed = steps[0]
        self.stamp, self.corrections = 0.0, []
        probe.node.create_subscription(TFMessage, "tf", self._on_tf, 100)
        probe.send_mount(self._placed.measurement.frame, self._placed.base_from_sensor)

    def _on_tf(self, message):
        self.corrections += [link for link in message.transforms if link.child_frame_id == "odom"]

    def idle(self, change=lambda scan: scan):
        """Send the current scan anew. It goes before its transform, so that it has to wait."""
        self.stamp = round(self.stamp + 0.1, 1)
        scan = change(dataclasses.replace(self._placed.measurement, stamp=self.stamp))
        self._probe.publish("scan", messages.scan_message(scan), qos_profile_sensor_data)
        self._probe.send_odometry(self.stamp, self._placed.odom_from_base)

    def drive(self):
        """Send each scan once the last was answered. Returns the errors of map -> odom -> base."""
        self._probe.spin(0.5)
        errors = []
        for step in self._steps:
            self.truth, self._placed = step
            self.corrections.clear()
            self.idle()
            self._probe.wait(lambda: self.corrections, pause=0.002)
            pose = planar(self.corrections[-1]) @ self._placed.odom_from_base
            errors.append((self.truth.inverse() @ pose).distance)
        return errors


def planar(link):
    return Transform.from_fields(link.transform.translation, link.transform.rotation).planar()
