"""Carries missions out, step by step, and goes to charge between them. What it must not forget is in the journal."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from dataclasses import dataclass

from estimator_nodes.errors import EstimatorError
from estimator_nodes.missions.energy import Energy
from estimator_nodes.missions.journal import Journal
from estimator_nodes.missions.mission_file import Mission
from estimator_nodes.missions.queue import Entry, Queue
from estimator_nodes.missions.settings import BatteryParameters
from estimator_nodes.navigation.context import Notice
from estimator_nodes.navigation.orders import Order, Outcome, Status
from estimator_nodes.parameter_file import nearest

_RETRY_AFTER, _DOCK_AGAIN_AFTER, _SAVED_EVERY = 5.0, 30.0, 5.0  # s
_FULL, _SPARE = 0.95, 0.1  # charge that every battery reaches, and that it takes on beyond the next task's need
_LONGEST_STEP = 1.0  # s that one step counts for


@dataclass
class _Memory:
    """`session` is the navigator's. `target` is the charge that it has gone to get, or 0."""

    session: str = ""
    is_paused: bool = False
    is_on_duty: bool = False  # it has been asked for something since the last power cut
    cancellations: int = 0
    confirmations: int = 0
    target: float = 0.0
    dock_ticket: str = ""
    rate: float | None = None


class Executor:
    """Call `step` with each status of the navigator, and send that the order. The caller empties `notices`."""

    def __init__(self, journal: Journal, missions: Mapping[str, Mission], battery: BatteryParameters) -> None:
        self.missions, self._journal, self._battery = missions, journal, battery
        self.queue, self._memory = Queue.from_plain(journal.load("queue")), _Memory(**journal.load("executor") or {})
        self.notices: list[Notice] = []
        self.doing, self._energy = "waiting for the navigator", Energy(battery, self._memory.rate)
        self._is_new, self._must_hold, self._now, self._rest, self._unsaved = True, False, 0.0, 0.0, 0.0
        self._question, self._asked, self._answer, self._complaint = ("", -1), False, "", ""

    @property
    def question(self) -> str:
        """To a person, while it waits for the answer."""
        return self.queue.entries[0].steps[self.queue.entries[0].step].text if self._asked else ""

    def start(self, name: str) -> None:
        if (name := name.strip()) not in self.missions:
            meant = nearest(name, self.missions)
            raise EstimatorError(f"no mission is named {name[:60]!r}." + f" Did you mean {meant}?" * bool(meant))
        entry = self.queue.add(self.missions[name])
        self._memory.is_on_duty = True
        self._journal.add("queued", name, number=entry.number)
        self._save()

    def cancel(self, number: str) -> None:
        """With no number, the first."""
        entries = self.queue.entries
        self._end(entries[0] if entries and not number.strip() else self.queue.find(number), "cancelled")
        self._save()

    def move(self, number: str, index: int) -> None:
        self.queue.move(self.queue.find(number), index)
        self._save()

    def answer(self, text: str) -> None:
        if self._asked:
            self._answer = text.strip() or "yes"

    def step(self, now: float, status: Status) -> Order:
        seconds, self._now = min(max(now - self._now, 0.0), _LONGEST_STEP), now
        before = self._gist()
        self._follow_navigator(status)
        self._energy.observe(status, seconds)
        self._memory.rate, self._rest = self._energy.rate, max(self._rest - seconds, 0.0)
        order = Order(hold=True) if self._must_hold else self._decide(status, seconds * (not status.is_paused))
        if status.is_paused and (self.queue.entries or self._memory.target):
            self.doing = "paused. Call resume_navigation to carry on"
        self._unsaved += seconds
        if before != self._gist() or self._unsaved > _SAVED_EVERY:
            self._save()
        return order

    def _gist(self) -> object:
        """All that must be written at once when it changes."""
        return repr(self._memory), [(one.number, one.step, one.ticket, one.failures) for one in self.queue.entries[:1]]

    def _save(self) -> None:
        """Before any order that follows from it is sent."""
        self._journal.store("queue", self.queue.plain())
        self._journal.store("executor", vars(self._memory))
        self._journal.commit()
        self._unsaved = 0.0

    def _follow_navigator(self, status: Status) -> None:
        """If both nodes are new, the power was cut, and the robot stays until someone resumes it."""
        memory, entries = self._memory, self.queue.entries
        if status.session != memory.session:
            was_cut = self._is_new and bool(memory.session)
            memory.is_paused |= was_cut and bool(entries or memory.target)
            memory.is_on_duty &= not was_cut or memory.is_paused
            self._must_hold, memory.session = memory.is_paused, status.session
            memory.cancellations, memory.confirmations = status.cancellations, status.confirmations
            if was_cut and memory.is_paused:
                self._alert("The robot was restarted with work in its queue. Call resume_navigation to carry on.")
        self._must_hold = (self._must_hold or (self._is_new and memory.is_paused)) and not status.is_paused
        self._is_new, memory.is_paused = False, status.is_paused or self._must_hold
        if status.cancellations != memory.cancellations:
            self._rest = _DOCK_AGAIN_AFTER * bool(memory.target)
            if entries and entries[0].has_begun:
                self._end(entries[0], "cancelled")
        if status.confirmations != memory.confirmations:
            self.answer("")
        memory.cancellations, memory.confirmations = status.cancellations, status.confirmations

    def _decide(self, status: Status, seconds: float) -> Order:
        entry, memory = next(iter(self.queue.entries), None), self._memory
        can_charge = status.charge >= 0 and status.seconds_to_dock >= 0
        if can_charge and memory.is_on_duty and not (memory.target or status.is_charging):
            reserve = 0.5 if entry and entry.has_begun else 1.0
            if status.charge < self._energy.needed(status.seconds_to_dock, reserve):
                self._go_to_charge(0.0, "the way back")
        if memory.target:
            return self._charge(status)
        if entry is None:
            self.doing = "no mission"
            return Order()
        if not entry.has_begun:
            return self._begin(entry, status, can_charge)
        return self._carry_on(entry, status, seconds)

    def _begin(self, entry: Entry, status: Status, can_charge: bool) -> Order:
        self.doing = f"about to begin {entry.name}"
        if status.is_busy or status.is_paused or self._rest:
            return Order()
        if can_charge:
            if self._question[1] != entry.number:
                self._question = (uuid.uuid4().hex, entry.number)
            if status.question != self._question[0]:
                return Order(
                    question=self._question[0], places=tuple(one.text for one in entry.steps if one.kind == "go")
                )
            need, self._question = (
                self._energy.needed(status.seconds + sum(one.seconds for one in entry.steps)),
                ("", -1),
            )
            if status.charge < min(need, _FULL) and [one.kind for one in entry.steps] != ["dock"]:
                self._go_to_charge(need, f"{entry.name} and the way back")
                return Order()
        entry.has_begun = True
        self._journal.add("begun", entry.name, number=entry.number)
        self._save()
        return Order()

    def _carry_on(self, entry: Entry, status: Status, seconds: float) -> Order:
        step = entry.steps[entry.step]
        if entry.must_return:
            step = next((one for one in reversed(entry.steps[: entry.step]) if one.kind == "go"), step)
        self.doing = f"{entry.name}: {step}"
        if self._rest:
            return Order()
        if step.kind in ("go", "dock"):
            entry.ticket = entry.ticket or uuid.uuid4().hex
            outcome = Outcome(status.outcome) if status.ticket == entry.ticket else Outcome.WORKING
            if outcome is Outcome.DONE and entry.must_return:
                entry.must_return, entry.ticket = False, ""
            elif outcome is Outcome.DONE:
                self._journal.add("place" if step.kind == "go" else "docked", step.text)
                self._next_step(entry)
            elif outcome is Outcome.FAILED:
                self._fail(entry, status.detail)
            elif outcome is not Outcome.WORKING:
                entry.ticket = ""
            return Order(entry.ticket, step.kind == "dock", step.text) if outcome is Outcome.WORKING else Order()
        entry.waited += seconds
        if step.kind == "ask" and not self._asked:
            self._asked = True
            self.notices.append(Notice("request", step.text))
        if self._answer:
            self._journal.add("answer", self._answer, question=step.text)
        if self._answer.lower() == "no":
            self._fail(entry, "the answer was no")
        elif self._answer or (step.kind == "wait" and entry.waited >= step.seconds):
            self._next_step(entry)
        elif entry.waited >= step.seconds:
            self._fail(entry, f"nobody answered within {step.seconds:g} s")
        return Order()

    def _next_step(self, entry: Entry) -> None:
        entry.step, entry.failures, entry.must_return = entry.step + 1, 0, False
        self._reset(entry)
        if entry.step == len(entry.steps):
            self._end(entry, "done")

    def _fail(self, entry: Entry, why: str) -> None:
        step = entry.steps[entry.step]
        self._journal.add("step failed", f"{entry.name}: {step}: {why}", number=entry.number)
        entry.failures, self._rest = entry.failures + 1, _RETRY_AFTER
        self._reset(entry)
        if entry.failures > step.retries and step.skips:
            entry.skipped += 1
            self._next_step(entry)
        elif entry.failures > step.retries:
            self._end(entry, "failed", f"{step}: {why}")
            self._alert(f"The mission {entry.name} has failed. It could not {step}: {why}")

    def _reset(self, entry: Entry) -> None:
        entry.ticket, entry.waited, self._asked, self._answer = "", 0.0, False, ""

    def _end(self, entry: Entry, outcome: str, why: str = "") -> None:
        if entry.has_begun:
            self._reset(entry)
        self._journal.add("task", entry.name, number=entry.number, outcome=outcome, why=why, skipped=entry.skipped)
        self.queue.end_round(entry, repeats=outcome == "done")
        self._save()

    def _go_to_charge(self, need: float, what: str) -> None:
        self._memory.target = max(min(need + _SPARE, _FULL), self._battery.charged)
        self._journal.add("charge", f"the battery would not cover {what}")
        for entry in self.queue.entries[:1]:
            entry.must_return = entry.has_begun and entry.steps[entry.step].kind in ("ask", "wait")
            self._reset(entry)

    def _charge(self, status: Status) -> Order:
        memory = self._memory
        self.doing = f"charging to {100 * memory.target:.0f} %" if status.is_charging else "going to charge"
        if status.charge >= memory.target:
            memory.target, memory.dock_ticket, self._complaint, self._rest = 0.0, "", "", 0.0
            self._journal.add("charge", f"charged to {100 * status.charge:.0f} %")
            return Order()
        outcome = Outcome(status.outcome) if status.ticket == memory.dock_ticket != "" else Outcome.WORKING
        if outcome is not Outcome.WORKING or (status.is_charging and not status.is_busy):
            memory.dock_ticket, self._rest = "", _DOCK_AGAIN_AFTER
        if outcome is Outcome.FAILED and status.detail != self._complaint:
            self._complaint = status.detail
            self._alert(f"The robot cannot charge: {status.detail}")
        if self._rest and not memory.dock_ticket:
            return Order()
        memory.dock_ticket = memory.dock_ticket or uuid.uuid4().hex
        return Order(memory.dock_ticket, docks=True)

    def _alert(self, text: str) -> None:
        self.notices.append(Notice("alert", text))
