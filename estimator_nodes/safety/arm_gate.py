"""The arm's safety gate: whoever asks for a motion, the arm's controller gets what `ArmGate` sends."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats

CYCLE = 0.01  # s: the shortest motion, and the least time between two rounds of feedback


class Segment(NamedTuple):
    """A straight line in joint space. The arm rests at its end, unless another segment replaces it."""

    start: Floats
    end: Floats
    seconds: float

    def at(self, elapsed: float) -> Floats:
        return self.start + min(max(elapsed / self.seconds, 0.0), 1.0) * (self.end - self.start)


class ArmGate:
    """It passes only finite motions within the joints' ranges and speeds, and only while it is enabled.

    An emergency stop holds the arm and disables the gate. Releasing the stop does not enable it.
    """

    def __init__(self, low: Floats, high: Floats, speeds: Floats, send: Callable[[Segment], None]) -> None:
        self._low, self._high, self._speeds, self._send = low, high, speeds, send
        self.is_stopped = self.is_enabled = False
        self._segment, self._sent_at = Segment(low, low, CYCLE), 0.0

    def position(self, now: float) -> Floats:
        """Where the controller has been told to be by now."""
        return self._segment.at(now - self._sent_at)

    def enable(self, joints: Floats, now: float) -> None:
        """Motions begin at `joints`. It has no effect during an emergency stop."""
        if not self.is_stopped and np.isfinite(joints).all():
            joints = np.clip(joints, self._low, self._high)  # an arm may have been forced past a limit
            self.is_enabled, self._segment, self._sent_at = True, Segment(joints, joints, CYCLE), now

    def disable(self) -> None:
        """The last segment runs to its end."""
        self.is_enabled = False

    def set_emergency_stop(self, is_on: bool, joints: Floats | None, now: float) -> None:
        """The hold is at `joints`, where the arm is, so that it presses on nothing, or failing that at the command."""
        is_moving = abs(now - self._sent_at) < self._segment.seconds and self._segment.start is not self._segment.end
        if is_on and not self.is_stopped and (self.is_enabled or is_moving):
            is_known = joints is not None and np.isfinite(joints).all()
            here = np.clip(joints, self._low, self._high) if joints is not None and is_known else self.position(now)
            self._pass(Segment(here, here, CYCLE), now)
        self.is_stopped, self.is_enabled = is_on, self.is_enabled and not is_on

    def move(self, end: Floats, seconds: float, now: float, shift: Floats | float = 0.0) -> None:
        """To `end`, in that time or as soon as the joints can. `shift` is a part of the way that is due at once."""
        if not (self.is_enabled and np.isfinite(end + shift + seconds).all()):
            return
        most = self._speeds * CYCLE
        start = np.clip(self.position(now) + np.clip(shift, -most, most), self._low, self._high)
        end = np.clip(end, self._low, self._high)
        self._pass(Segment(start, end, max(seconds, CYCLE, float(np.max(np.abs(end - start) / self._speeds)))), now)

    def _pass(self, segment: Segment, now: float) -> None:
        self._segment, self._sent_at = segment, now
        self._send(segment)
