"""Simulated time that waits for the nodes, so that a busy computer slows a run down and does not change it."""

from __future__ import annotations

import time

_PATIENCE = 4.0  # s of wall time, after which a source counts as gone


class Lockstep:
    """Each source answers once in its period. Time goes no further than that past its last answer."""

    def __init__(self) -> None:
        self._due: dict[str, float] = {}
        self._waiting_since: float | None = None

    def hear(self, source: str, now: float, period: float) -> None:
        self._due[source] = now + period

    def may_reach(self, later: float) -> bool:
        late = [source for source, due in self._due.items() if due < later - 1e-6]
        if late and self._waiting_since is None:
            self._waiting_since = time.monotonic()
        if late and time.monotonic() - (self._waiting_since or 0.0) < _PATIENCE:
            return False
        for source in late:
            del self._due[source]
        self._waiting_since = None
        return True
