"""Whether one source's messages are fresh: in time, rightly stamped, and no repeats."""

from __future__ import annotations

import math
from collections import deque

from estimator_nodes.geometry.pose import Pose

MAX_STAMP_AGE = 0.5  # s between a message's stamp and its arrival
_MAX_PERIOD = 0.5  # s between messages; a slower source is overdue part of the time
_MOVED = 0.02  # m or rad after which a sensor that still measures cannot read the same to the last bit
_REMEMBERED = 64  # readings, since a driver may cycle through a buffer


class Watchdog:
    """`age` is that of the last message when it arrived. `repeats` says that it was an old reading."""

    def __init__(self) -> None:
        self.last, self.age, self.repeats = -math.inf, 0.0, False
        self._gaps: deque[float] = deque(maxlen=15)
        self._read_at: dict[int, Pose] = {}

    def beat(self, now: float, stamp: float) -> None:
        if now > self.last > -math.inf:
            self._gaps.append(now - self.last)
        self.last, self.age = now, now - stamp

    def is_new(self, checksum: int | None, odom_from_base: Pose) -> bool:
        """At rest, a sensor without noise may well read the same again. So does any that sees nothing: None."""
        step = (
            Pose() if checksum is None else self._read_at.setdefault(checksum, odom_from_base).step_to(odom_from_base)
        )
        if len(self._read_at) > _REMEMBERED:
            del self._read_at[next(iter(self._read_at))]
        self.repeats = max(step.distance, abs(step.yaw)) > _MOVED
        return not self.repeats

    @property
    def period(self) -> float:
        """An upper quartile, since messages may come in bursts. Infinite before the second message."""
        return sorted(self._gaps)[3 * len(self._gaps) // 4] if self._gaps else math.inf

    def is_overdue(self, now: float, grace: float) -> bool:
        return not self._gaps or not 0 <= now - self.last <= min(self.period, _MAX_PERIOD) + grace
