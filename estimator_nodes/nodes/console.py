"""The `console` node: it wires the console's server to the other nodes' topics and services."""

from __future__ import annotations

import json
import math
import sys
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import OccupancyGrid as GridMessage
from nav_msgs.msg import Path as PathMessage
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty, Header, String
from std_srvs.srv import Trigger

from estimator_nodes.console.server import Server
from estimator_nodes.console.settings import ConsoleParameters
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors import Door
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.missions.settings import journal_path
from estimator_nodes.navigation.manual import NUDGE
from estimator_nodes.navigation.orders import Status
from estimator_nodes.nodes.common import messages, orders
from estimator_nodes.nodes.common.pose_listener import PoseListener
from estimator_nodes.nodes.common.runtime import OK, Diagnostics, Finding, NodeParameters, cheapest_executor, spin
from estimator_nodes.perception.beams import Beams

_PERIOD, _FORGOTTEN, _NEVER = 0.08, 10.0, 1e6  # s
_MAX_POINTS, _MEASURED = 360, 0.15  # of a scan, and rad of a door's deviation
_GIVEN_POSE = np.diag([0.3, 0.3, 0.25]) ** 2
_SERVICES = {
    "stop": "pause_navigation",
    "resume": "resume_navigation",
    "cancel": "cancel_navigation",
    "reload": "reload_site",
}
_TEXTS = {
    "place": "goal_place",
    "dock": "goal_dock",
    "start": "start_mission",
    "drop": "cancel_mission",
    "answer": "answer",
}
_OTHERS = {
    "goal": (PoseStamped, "goal_pose"),
    "pose": (PoseWithCovarianceStamped, "initialpose"),
    "drive": (Twist, "cmd_vel_nudge"),
    "confirm": (Empty, "help_given"),
    "move": (KeyValue, "move_mission"),
    "simulate": (String, "simulator_command"),
}


def _refuse_change(_: ConsoleParameters) -> None:
    raise EstimatorError("the console reads its parameters at start only. Restart it.")


class ConsoleNode(Node):
    def __init__(self) -> None:
        super().__init__("console")
        self._given = given = NodeParameters(self, ConsoleParameters(), _refuse_change).value
        self._doors = _doors_by_floor(given)
        topics = {name: (String, topic) for name, topic in _TEXTS.items()} | _OTHERS
        self._senders = {name: self.create_publisher(kind, topic, 10) for name, (kind, topic) in topics.items()}
        self._callers = {name: self.create_client(Trigger, service) for name, service in _SERVICES.items()}
        self._listener = PoseListener(self, lambda *_: self._note("pose"), self._on_scan)
        self._listener.feed.frames, self._listener.map_frame = given.frames, given.global_frame_id
        self._heard: dict[str, float] = {}
        self._scans: dict[int, tuple[float, Any]] = {}  # in the odometry's frame
        self._health: dict[str, tuple[float, dict[str, Any]]] = {}
        self._status, self._covariance, self._state, self._notices = Status(), [0.0, 0.0, 0.0], "", 0
        self._angles: dict[str, dict[str, float]] = {"door_states": {}, "door_sigmas": {}}
        self._server = Server(given, journal_path(given.journal_file, self.get_namespace()), self._act)
        self._subscribe()
        self.create_timer(_PERIOD, self._show, clock=Clock(clock_type=ClockType.STEADY_TIME))
        Diagnostics(self, self._diagnose)

    def before_shutdown(self) -> None:
        self._server.close()

    def _subscribe(self) -> None:
        subscribe = self.create_subscription
        subscribe(String, orders.STATUS_TOPIC, self._on_status, 1)
        subscribe(String, "localization_state", lambda state: setattr(self, "_state", state.data), messages.LATCHED)
        subscribe(PoseWithCovarianceStamped, "amcl_pose", self._on_pose, messages.LATCHED)
        subscribe(PathMessage, "plan", self._on_plan, messages.LATCHED)
        subscribe(String, "mission_queue", self._on_queue, messages.LATCHED)
        subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)
        for topic in self._angles:
            subscribe(JointState, topic, partial(self._on_angles, topic), messages.LATCHED)
        for topic in ("goal_refused", "mission_refused", "simulator_refused", "help_request"):
            subscribe(String, topic, partial(self._on_notice, topic), 10)
        for qos in messages.ANY_MAP:
            subscribe(GridMessage, "map", self._on_map, qos)

    def _act(self, name: str, text: str, numbers: list[float]) -> Future[str] | None:
        """On the server's thread."""
        if name == "reload":
            self._senders["simulate"].publish(String(data="docks"))
        if name in _SERVICES:
            return self._call(name)
        sender, header = self._senders[name], Header(frame_id=self._given.global_frame_id)
        if not sender.get_subscription_count() and (name != "drive" or any(numbers)):
            raise EstimatorError(f"Nothing listens on {sender.topic_name}. Check that its node runs.")
        if name == "goal":
            sender.publish(PoseStamped(header=header, pose=messages.pose_message(numbers)))
        elif name == "pose":
            sender.publish(messages.estimate_message(header, Pose(*numbers), _GIVEN_POSE))
        elif name == "drive":
            forward, turn = np.clip(numbers, -1, 1).tolist()
            sender.publish(messages.twist_message((forward * NUDGE.x, 0, turn * NUDGE.turn)))
        elif name == "move":
            sender.publish(KeyValue(key=text, value=str(max(int(numbers[0]), 0))))
        else:
            sender.publish(Empty() if name == "confirm" else String(data=" ".join([text, *map(str, numbers)])))
        return None

    def _call(self, name: str) -> Future[str]:
        if not self._callers[name].service_is_ready():
            raise EstimatorError(
                "The navigator does not run." + " Use the robot's own emergency stop." * (name == "stop")
            )
        outcome: Future[str] = Future()
        outcome.set_running_or_notify_cancel()
        self._callers[name].call_async(Trigger.Request()).add_done_callback(
            lambda call: outcome.set_result(call.result().message)
        )
        return outcome

    def _note(self, source: str) -> None:
        self._heard[source] = time.monotonic()

    def _on_scan(self, _now: float, _stamp: float, odom_from_base: Pose, beams: Beams) -> None:
        points = beams.points
        self._scans[points.sensor] = (
            time.monotonic(),
            odom_from_base.apply(points.xy[:: 1 + len(points) // _MAX_POINTS]),
        )

    def _on_status(self, message: String) -> None:
        if status := orders.from_message(message, Status()):
            self._status = status
            self._note("navigator")

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._covariance = np.nan_to_num(
            messages.covariance_from(message).take([0, 1, 4]), nan=_NEVER, posinf=_NEVER
        ).tolist()

    def _on_plan(self, message: PathMessage) -> None:
        places = np.reshape([(one.pose.position.x, one.pose.position.y) for one in message.poses[:5000]], (-1, 2))
        self._server.show(route=np.nan_to_num(places).round(2).tolist())

    def _on_queue(self, message: String) -> None:
        with suppress(ValueError, RecursionError):
            self._server.show(missions=json.loads(message.data))

    def _on_angles(self, topic: str, message: JointState) -> None:
        self._angles[topic] = dict(zip(message.name, message.position, strict=False))

    def _on_notice(self, topic: str, message: String) -> None:
        self._notices += 1
        self._server.show(
            notice={"number": self._notices, "kind": topic, "text": message.data[:1000], "at": time.monotonic()}
        )

    def _on_map(self, message: GridMessage) -> None:
        with suppress(EstimatorError):  # the navigator reports it
            self._server.set_map(OccupancyGrid.from_message(message))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        prefix = self.get_namespace().strip("/") + "/" * (self.get_namespace() != "/")
        for status in [one for one in message.status if one.name.startswith(prefix)][
            : 200 - len(self._health) + len(message.status)
        ]:
            findings = [pair.value[:1000] for pair in status.values if pair.key.startswith("finding ")]
            row = {"level": status.level[0], "text": status.message[:1000], "findings": findings}
            self._health[status.name.removeprefix(prefix)[:100]] = (time.monotonic(), row)

    def _show(self) -> None:
        if not self._server.is_watched:
            return
        now, listener = time.monotonic(), self._listener
        scans = [listener.map_from_odom.apply(points) for at, points in self._scans.values() if now - at < 1]
        live = {
            "pose": np.round(listener.map_from_odom @ listener.odom_from_base, 3).tolist(),
            "covariance": self._covariance,
            "localization": self._state,
            "scan": np.rint(100 * np.concatenate([np.empty((0, 2)), *scans])).astype(int).ravel().tolist(),
            "doors": [self._drawn(door) for door in self._doors.get(self._status.floor, [])[:200]],
            "status": self._status._asdict() if "navigator" in self._heard else None,
            "ages": {source: min(now - self._heard.get(source, -_NEVER), _NEVER) for source in ("pose", "navigator")},
            "at": now,
        }
        with suppress(ValueError):  # something is not finite, so the picture goes stale
            self._server.show(live=live)

    def _drawn(self, door: Door) -> dict[str, Any]:
        angle, sigma = (self._angles[topic].get(door.name, math.inf) for topic in self._angles)
        is_seen = sigma < _MEASURED and math.isfinite(angle)
        return {"leaf": door.leaf(angle if is_seen else 0.0).round(2).tolist(), "is_seen": is_seen}

    def _diagnose(self) -> Finding:
        now = time.monotonic()
        silent = {"level": 3, "text": "has fallen silent. Check that it runs.", "findings": []}
        health = [
            {"name": name, **(row if now - at < _FORGOTTEN else silent)}
            for name, (at, row) in sorted(self._health.items())
        ]
        self._server.show(health=health, is_simulated=bool(self._senders["simulate"].get_subscription_count()))
        return Finding(OK, f"serving http://{self._given.host}:{self._given.port}/")


def _doors_by_floor(given: ConsoleParameters) -> dict[str, list[Door]]:
    floors = load_building(Path(given.graph_file)) if given.graph_file else {}
    files = {name: graph.files["doors_file"] for name, graph in floors.items() if "doors_file" in graph.files}
    files |= {next(iter(floors), ""): Path(given.doors_file).expanduser()} if given.doors_file else {}
    return {floor: load_doors(path) for floor, path in files.items()}


def main(arguments: list[str] | None = None) -> int:
    return spin(ConsoleNode, arguments, cheapest_executor)


if __name__ == "__main__":
    sys.exit(main())
