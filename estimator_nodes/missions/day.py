"""One day of a journal, added up."""

from __future__ import annotations

import datetime
from collections import Counter
from typing import Any, NamedTuple

from estimator_nodes.errors import EstimatorError
from estimator_nodes.missions.journal import Event, Reader

ERRORS = ("stop", "lost", "goal failed", "step failed", "alert", "finding", "incident")


class Day(NamedTuple):
    """`track` has rows of time, floor, x, y and metres. `maps` are files, by floor."""

    date: str
    events: list[Event]
    track: list[tuple[float, str, float, float, float]]
    maps: dict[str, str]

    def figures(self) -> dict[str, Any]:
        kinds = Counter(event.kind for event in self.events)
        outcomes = Counter(event.data.get("outcome") for event in self.events if event.kind == "task")
        return {
            "day": self.date,
            "tasks": {outcome: outcomes[outcome] for outcome in ("done", "failed", "cancelled")},
            "places": dict(Counter(event.text for event in self.events if event.kind == "place").most_common()),
            "metres": round(sum(row[-1] for row in self.track), 1),
            "calls_for_help": kinds["help"],
            "errors": {kind: kinds[kind] for kind in ERRORS if kinds[kind]},
        }


def read_day(reader: Reader, date: str | None) -> Day:
    """In local time. With no date, the last day that has an entry."""
    today = datetime.date.today()
    date = {"today": str(today), "yesterday": str(today - datetime.timedelta(1))}.get(date or "", date)
    date = date or next(iter(reader.days()), str(today))
    try:
        midnight = datetime.datetime.strptime(date, "%Y-%m-%d")
        start, end = midnight.timestamp(), (midnight + datetime.timedelta(1)).timestamp()
    except (ValueError, OverflowError):
        raise EstimatorError(f"{date[:40]!r} is no day. Give YYYY-MM-DD, today or yesterday.") from None
    return Day(date, reader.events(start, end), reader.track(start, end), reader.state("maps") or {})
