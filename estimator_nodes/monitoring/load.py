"""Whether the computer is overloaded: this process has lately had to wait for a core much of the time."""

from __future__ import annotations

import time
from contextlib import suppress
from pathlib import Path

_PERIOD = 0.5  # s
_WAITING = 1.0  # s spent waiting for a core, for each second of running


class Load:
    """By Linux's scheduler statistics. Where there are none, it never says so."""

    def __init__(self, statistics: Path = Path("/proc/self/schedstat")) -> None:
        self._statistics, self._read_at, self._last, self._is_overloaded = statistics, 0.0, (0, 0), False

    def is_overloaded(self) -> bool:
        if (now := time.monotonic()) - self._read_at > _PERIOD:
            self._read_at = now
            with suppress(OSError, ValueError):
                ran, waited = map(int, self._statistics.read_text().split()[:2])
                self._is_overloaded = waited - self._last[1] > _WAITING * (ran - self._last[0])
                self._last = (ran, waited)
        return self._is_overloaded
