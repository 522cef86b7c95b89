"""What the mission executor asks of the navigator, and what the navigator tells it and the console.

An order is repeated for as long as it holds, and has a ticket. So either node may be restarted at any moment.
"""

from __future__ import annotations

import math
import uuid
from enum import Enum
from typing import NamedTuple

from estimator_nodes.navigation.context import Phase
from estimator_nodes.navigation.failure import Failure, Unreachable
from estimator_nodes.navigation.floors import Goal, find_place
from estimator_nodes.navigation.navigator import CANCELLED, Navigator
from estimator_nodes.navigation.tasks.dock import DockRobot
from estimator_nodes.navigation.tasks.navigate import Navigate
from estimator_nodes.navigation.tasks.task import Task
from estimator_nodes.navigation.travel_time import TravelTimes

_AWAITS_READINESS, _WAY_BACK_PERIOD = 15.0, 10.0  # s


class Order(NamedTuple):
    """With no ticket, the last order is withdrawn. `hold` pauses the robot.

    It asks how long a drive would take through `places`, and then to the dock.
    """

    ticket: str = ""
    docks: bool = False
    name: str = ""  # of a place or a dock. With none, the nearest dock
    hold: bool = False
    question: str = ""
    places: tuple[str, ...] = ()


class Outcome(str, Enum):
    WORKING = "working"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"
    REPLACED = "replaced"


class Status(NamedTuple):
    """`session` names this process. `endings` counts the tasks that have ended, and `ending` is the last one's state.

    A number that is not known is negative.
    """

    session: str = ""
    ticket: str = ""
    outcome: str = Outcome.WORKING.value
    detail: str = ""
    phase: str = Phase.IDLE.value
    text: str = ""
    is_busy: bool = False
    is_paused: bool = False
    fault: str = ""
    fault_text: str = ""
    restraint: str = ""
    localization: str = ""
    floor: str = ""
    pose: tuple[float, ...] = (0.0, 0.0, 0.0)
    goal: tuple[float, ...] = ()
    people: tuple[float, ...] = ()  # x, y, vx and vy of each
    charge: float = -1.0
    is_charging: bool = False
    cancellations: int = 0
    confirmations: int = 0
    endings: int = 0
    ending: str = ""
    seconds_to_dock: float = -1.0
    question: str = ""
    seconds: float = -1.0


def dock_task(navigator: Navigator, name: str, staging_time: float | None = math.inf) -> DockRobot:
    docks = navigator.docks
    if not docks or (name and name not in docks):
        known = f"There are: {', '.join(docks)}." if docks else "Set dock_database."
        raise Unreachable(
            f"no dock is named {name[:60]!r}. {known}" if name else f"there is no dock. {known}", Failure.UNKNOWN_DOCK
        )
    dock = docks[name or TravelTimes(navigator).nearest_dock(navigator.here)[1]]
    return DockRobot(dock, navigator.parameters.dock.staging_distance, staging_time)


class OrderDesk:
    """The navigator's side."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._session, self._times = navigator, uuid.uuid4().hex, TravelTimes(navigator)
        self._ticket, self._refusal, self._heard_at = "", "", 0.0
        self._task: Task | None = None
        self._answer, self._way_back = ("", -1.0), (-math.inf, -1.0)

    def hear(self, order: Order) -> None:
        navigator = self._navigator
        navigator.is_paused |= order.hold
        if order.ticket != self._ticket:
            if self._task and self._task is navigator.task:
                navigator.end(Phase.IDLE, CANCELLED)
            self._ticket, self._task, self._refusal, self._heard_at = (
                order.ticket,
                None,
                "",
                navigator.gate.evidence.time,
            )
        has_waited = navigator.gate.evidence.time - self._heard_at > _AWAITS_READINESS
        is_ready = bool(navigator.floors) and navigator.phase is not Phase.PREPARING and not navigator.gate.fault
        if (
            order.ticket
            and not (self._task or self._refusal or navigator.task)
            and navigator.floors
            and (is_ready or has_waited)
        ):
            try:
                task = dock_task(navigator, order.name) if order.docks else Navigate(self._goal(order.name))
                navigator.start(task)
                self._task = task
            except Unreachable as error:
                self._refusal = str(error)
        if order.question and order.question != self._answer[0] and is_ready:
            self._answer = (order.question, self._seconds(order.places))

    def status(self) -> Status:
        navigator = self._navigator
        gate, battery, goal, now = navigator.gate, navigator.battery, navigator.goal, navigator.gate.evidence.time
        if navigator.floors and navigator.docks and now - self._way_back[0] > _WAY_BACK_PERIOD and not gate.fault:
            self._way_back = (now, self._seconds(()))
        people = navigator.costmap.tracker.rows(navigator.now)[:30, :4].copy()
        people[:, :2] = navigator.map_from_odom.apply(people[:, :2])
        people[:, 2:] = navigator.map_from_odom._replace(x=0.0, y=0.0).apply(people[:, 2:])
        outcome, detail = self._outcome()
        return Status(
            session=self._session,
            ticket=self._ticket,
            outcome=outcome.value,
            detail=detail,
            phase=navigator.phase.value,
            text=navigator.text,
            is_busy=navigator.task is not None,
            is_paused=navigator.is_paused,
            fault=gate.fault.cause.value if gate.fault else "",
            fault_text=str(gate.fault or ""),
            restraint=str(gate.restraint or ""),
            localization=gate.evidence.state.value,
            floor=navigator.floor,
            pose=tuple(round(value, 3) for value in navigator.pose),
            goal=tuple(goal.pose) if goal and goal.floor == navigator.floor else (),
            people=tuple(people.round(2).ravel().tolist()),
            charge=battery.charge if battery and math.isfinite(battery.charge) else -1.0,
            is_charging=bool(battery and battery.is_charging),
            cancellations=navigator.cancellations,
            confirmations=navigator.confirmations,
            endings=navigator.endings,
            ending=navigator.last_ending,
            seconds_to_dock=self._way_back[1] if navigator.docks else -1.0,
            question=self._answer[0],
            seconds=self._answer[1],
        )

    def _outcome(self) -> tuple[Outcome, str]:
        if not (ending := self._task.ending if self._task else None):
            return Outcome.FAILED if self._refusal else Outcome.WORKING, self._refusal
        others = Outcome.CANCELLED if ending.text == CANCELLED else Outcome.REPLACED
        return {Phase.ARRIVED: Outcome.DONE, Phase.FAILED: Outcome.FAILED}.get(ending.phase, others), ending.text

    def _goal(self, name: str) -> Goal:
        return find_place(self._navigator.floors, self._navigator.floor, name)

    def _seconds(self, places: tuple[str, ...]) -> float:
        """A place that cannot be reached takes no time, since its step will fail at once."""
        at, total = self._navigator.here, 0.0
        for name in places:
            try:
                goal = find_place(self._navigator.floors, at.floor, name)
            except Unreachable:
                continue
            if math.isfinite(seconds := self._times.between(at, goal)):
                at, total = goal, total + seconds
        back = self._times.nearest_dock(at)[0]
        return total + back if math.isfinite(back) else -1.0
