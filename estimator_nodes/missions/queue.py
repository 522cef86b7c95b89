"""The missions that wait, and the one under way."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.missions.mission_file import FOREVER, Mission, Step

_MAX_QUEUED = 1000


@dataclass
class Entry:
    """It keeps its own steps, so that an edit of the file does not change a mission that is half done."""

    number: int
    name: str
    steps: list[Step]
    priority: int
    rounds: int  # that are left, with this one
    has_begun: bool = False
    step: int = 0
    failures: int = 0  # of this step
    waited: float = 0.0  # s
    ticket: str = ""
    skipped: int = 0
    must_return: bool = False  # to where it was waiting, from the dock


@dataclass
class Queue:
    """In the order in which they will run. A round that has begun stays first until it ends."""

    entries: list[Entry] = field(default_factory=list)
    issued: int = 0

    @staticmethod
    def from_plain(plain: dict[str, Any] | None) -> Queue:
        rows = plain["entries"] if plain else []
        entries = [Entry(**row | {"steps": [Step(*step) for step in row["steps"]]}) for row in rows]
        return Queue(entries, plain["issued"] if plain else 0)

    def plain(self) -> dict[str, Any]:
        return {"entries": [vars(entry) for entry in self.entries], "issued": self.issued}

    def add(self, mission: Mission) -> Entry:
        if len(self.entries) >= _MAX_QUEUED:
            raise EstimatorError(f"{_MAX_QUEUED} missions are waiting already.")
        self.issued += 1
        return self._insert(Entry(self.issued, mission.name, list(mission.steps), mission.priority, mission.rounds))

    def find(self, number: str) -> Entry:
        for entry in self.entries:
            if str(entry.number) == number.strip():
                return entry
        raise EstimatorError(f"no mission in the queue has the number {number[:20]!r}.")

    def move(self, entry: Entry, index: int) -> None:
        """It takes on a priority that fits its new place."""
        if entry.has_begun:
            raise EstimatorError(f"{entry.name} is under way. Cancel it, or let it finish.")
        self.entries.remove(entry)
        begun = sum(one.has_begun for one in self.entries)
        index = min(max(index, begun), len(self.entries))
        entry.priority = min([entry.priority, *(one.priority for one in self.entries[begun:index])])
        entry.priority = max([entry.priority, *(one.priority for one in self.entries[index:])])
        self.entries.insert(index, entry)

    def end_round(self, entry: Entry, repeats: bool) -> None:
        """The next round goes behind all of its priority."""
        self.entries.remove(entry)
        if repeats and entry.rounds != 1:
            rounds = FOREVER if entry.rounds == FOREVER else entry.rounds - 1
            self._insert(Entry(entry.number, entry.name, entry.steps, entry.priority, rounds))

    def _insert(self, entry: Entry) -> Entry:
        index = sum(one.has_begun or one.priority >= entry.priority for one in self.entries)
        self.entries.insert(index, entry)
        return entry
