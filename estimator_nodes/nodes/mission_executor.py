"""The `mission_executor` node: it runs missions, keeps the journal, and records incidents."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from rclpy.node import Node
from std_msgs.msg import String

from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.missions.chronicle import Chronicle
from estimator_nodes.missions.executor import Executor
from estimator_nodes.missions.journal import Journal
from estimator_nodes.missions.mission_file import load_missions
from estimator_nodes.missions.settings import ExecutorParameters, journal_path
from estimator_nodes.navigation.orders import Status
from estimator_nodes.nodes.common import messages, orders
from estimator_nodes.nodes.common.incidents import Incidents
from estimator_nodes.nodes.common.runtime import ERROR, OK, WARN, Diagnostics, Finding, NodeParameters, spin

_SILENCE, _DAY, _REAL_TIME = 3.0, 86400.0, 1e9  # s; a clock that says less counts from a simulator's start
_SHOWN = 100  # entries of the queue


def _refuse_change(_: ExecutorParameters) -> None:
    raise EstimatorError("the mission executor reads its parameters at start only. Restart it: its queue is kept.")


class MissionExecutorNode(Node):
    def __init__(self) -> None:
        super().__init__("mission_executor")
        self._given = given = NodeParameters(self, ExecutorParameters(), _refuse_change).value
        missions = load_missions(Path(given.missions_file)) if given.missions_file else {}
        floors = load_building(Path(given.graph_file)) if given.graph_file else {}
        maps = {floor: str(graph.files["map_file"]) for floor, graph in floors.items() if "map_file" in graph.files}
        maps |= {next(iter(floors), ""): str(Path(given.map_file).expanduser().absolute())} if given.map_file else {}
        self._journal = journal = Journal(journal_path(given.journal_file, self.get_namespace()))
        journal.time = time.time()
        journal.store("maps", maps)
        self._missions, self._chronicle = Executor(journal, missions, given.battery), Chronicle(journal)
        self._incidents = Incidents(self, journal, given)
        self._heard_at, self._pruned_at, self._shown, self._findings = -_SILENCE, 0.0, "", set[str]()
        self._alert = journal.load("alert")
        self._orders = self.create_publisher(String, orders.ORDER_TOPIC, 1)
        self._notices = self.create_publisher(String, orders.NOTICE_TOPIC, 10)
        self._queue = self.create_publisher(String, "mission_queue", messages.LATCHED)
        self._refusals = self.create_publisher(String, "mission_refused", 10)
        subscribe = self.create_subscription
        subscribe(String, orders.STATUS_TOPIC, self._on_status, 10)
        subscribe(String, "start_mission", partial(self._obey, self._start), 100)
        subscribe(String, "cancel_mission", partial(self._obey, lambda number: self._missions.cancel(number.data)), 100)
        subscribe(KeyValue, "move_mission", partial(self._obey, self._move), 100)
        subscribe(String, "answer", lambda text: self._missions.answer(text.data), 10)
        subscribe(String, "help_request", lambda text: journal.add("help", text.data), 10)
        subscribe(String, "alert", self._on_alert, messages.LATCHED)
        subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)
        Diagnostics(self, self._diagnose)
        self._show()

    def before_shutdown(self) -> None:
        self._incidents.close()
        self._journal.close()

    def _on_status(self, message: String) -> None:
        if not (status := orders.from_message(message, Status())) or len(status.pose) != 3:
            return
        now, self._heard_at = self.get_clock().now().nanoseconds * 1e-9, time.monotonic()
        self._journal.time = now if now > _REAL_TIME else time.time()
        incident = self._chronicle.observe(status)
        self._orders.publish(orders.to_message(self._missions.step(now, status)))
        while self._missions.notices:
            self._notices.publish(orders.to_message(self._missions.notices.pop(0)))
        self._incidents.follow(now, status, incident)
        self._show()

    def _obey(self, act: Callable[[Any], None], message: Any) -> None:
        try:
            act(message)
        except EstimatorError as error:
            self._refusals.publish(String(data=str(error)))
            self.get_logger().warning(f"mission refused: {error}")
        self._show()

    def _start(self, message: String) -> None:
        """The file is read anew, so that an edit needs no restart."""
        if not self._given.missions_file:
            raise EstimatorError("there are no missions. Set missions_file.")
        self._missions.missions = load_missions(Path(self._given.missions_file))
        self._missions.start(message.data)

    def _move(self, message: KeyValue) -> None:
        if not message.value.strip().isdecimal():
            raise EstimatorError("give the mission's number as the key, and its new place, from 0, as the value.")
        self._missions.move(message.key, int(message.value.strip()[:9]))

    def _on_alert(self, message: String) -> None:
        """The last one is latched, and comes again after each restart."""
        if message.data != self._alert:
            self._journal.add("alert", message.data)
        self._journal.store("alert", message.data)
        self._alert = None

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in (one for one in message.status if one.name.rpartition("/")[0] == self.get_namespace().strip("/")):
            for pair in status.values:
                if pair.key.startswith("finding ") and pair.key not in self._findings:
                    self._findings.add(pair.key)
                    self._journal.add("finding", pair.value, code=pair.key.removeprefix("finding "))

    def _show(self) -> None:
        executor = self._missions
        queue = [
            {"number": one.number, "name": one.name, "priority": one.priority, "rounds": one.rounds}
            | {"has_begun": one.has_begun, "step": one.step, "steps": len(one.steps)}
            for one in executor.queue.entries[:_SHOWN]
        ]
        shown = {
            "doing": executor.doing,
            "question": executor.question,
            "queue": queue,
            "waiting": len(executor.queue.entries),
        }
        if (text := json.dumps(shown)) != self._shown:
            self._shown = text
            self._queue.publish(String(data=text))

    def _diagnose(self) -> Finding:
        journal = self._journal
        if abs(journal.time - self._pruned_at) > _DAY:
            self._pruned_at = journal.time
            journal.drop_before(journal.time - self._given.journal_days * _DAY)
        journal.commit()
        if problem := journal.problem or self._incidents.problem:
            return Finding(ERROR, problem)
        if time.monotonic() - self._heard_at > _SILENCE:
            return Finding(WARN, "the navigator is silent. Check that it runs.")
        return Finding(OK, self._missions.doing)


def main(arguments: list[str] | None = None) -> int:
    return spin(MissionExecutorNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
