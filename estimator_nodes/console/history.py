"""The journal as the page reads it, and the replay of an incident."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.missions.day import read_day
from estimator_nodes.missions.flight_recorder import NAME
from estimator_nodes.missions.journal import reading

_MAX_EVENTS, _PATIENCE = 2000, 300.0  # and s


class History:
    def __init__(self, journal: Path) -> None:
        self._journal, self._one_at_a_time = journal, threading.Lock()
        self.report = lru_cache(2)(self._replay)

    def day(self, date: str | None) -> dict[str, Any]:
        if not self._journal.exists():
            return {"days": [], "events": [], "figures": None}
        with reading(self._journal) as reader:
            day, days = read_day(reader, date), reader.days()
        events = [event._asdict() for event in day.events[-_MAX_EVENTS:]]
        return {"days": days, "events": events, "figures": day.figures(), "left_out": len(day.events) - len(events)}

    def _replay(self, name: str) -> bytes:
        """In a process of its own, which yields to the robot's."""
        bag = self._journal.with_name("incidents") / name
        with reading(self._journal) as reader:
            event, maps = reader.incident(name) if NAME.fullmatch(name) else None, reader.state("maps") or {}
        if not (event and bag.is_dir()):
            raise EstimatorError("that recording is gone. Newer ones take the place of the oldest.")
        if event.floor not in maps:
            raise EstimatorError(f"the journal names no map. Run: estimator-nodes replay {bag} --map MAP --out DIR")
        start = (
            ["--initial-pose", *(f"{value:.3f}" for value in event.data["start"])] if event.data.get("start") else []
        )
        with self._one_at_a_time, tempfile.TemporaryDirectory() as out:
            words = [
                "nice",
                sys.executable,
                "-m",
                "estimator_nodes.tools.cli",
                "replay",
                str(bag),
                "--out",
                out,
                *start,
            ]
            try:
                done = subprocess.run(
                    [*words, f"--map={maps[event.floor]}"], capture_output=True, text=True, timeout=_PATIENCE
                )
            except subprocess.TimeoutExpired:
                raise EstimatorError("its replay took too long.") from None
            if done.returncode:
                raise EstimatorError(done.stderr.rpartition("error: ")[2][-500:])
            return Path(out, "report.html").read_bytes()
