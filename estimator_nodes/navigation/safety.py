"""The reasons not to move."""

from __future__ import annotations

import math
from collections import deque

from estimator_nodes.localization.filter import State

_SLOWEST = 0.5  # s between messages; a slower source is always overdue part of the time
_OLDEST = 0.5  # s between a message's stamp and its arrival
LASER, CAMERA, ODOMETRY, POSE = "laser", "camera", "odometry", "pose"
_CURES = {
    LASER: "no usable scan arrives. Check that the laser runs and is not covered, and that laser_filter runs.",
    CAMERA: "no obstacles arrive from the camera. Check its driver and depth_filter, or set use_camera to false.",
    ODOMETRY: "no odometry arrives on tf. Check the base's driver, odom_frame_id and base_frame_id.",
    POSE: "no map -> odom arrives on tf. Check that the localizer runs and is active.",
}


class Pulse:
    """When a source was last heard, and its usual period."""

    def __init__(self) -> None:
        self.last, self.age = -math.inf, 0.0
        self._gaps: deque[float] = deque(maxlen=15)

    def beat(self, now: float, stamp: float) -> None:
        if now > self.last > -math.inf:
            self._gaps.append(now - self.last)
        self.last, self.age = now, now - stamp

    @property
    def period(self) -> float:
        """An upper quartile, since messages may come in bursts. Infinite before the second message."""
        return sorted(self._gaps)[3 * len(self._gaps) // 4] if self._gaps else math.inf

    def is_overdue(self, now: float, grace: float) -> bool:
        return not self._gaps or not 0 <= now - self.last <= min(self.period, _SLOWEST) + grace


class Safety:
    """Each laser has a pulse of its own, so that one of two cannot fail unnoticed."""

    def __init__(self, use_camera: bool, stale_after: float) -> None:
        self.use_camera, self.stale_after = use_camera, stale_after
        self.emergency_stop = self.odometry_jumped = False
        self.state = State.SEARCHING
        self.problem = ""  # any other that the caller knows of
        self._pulses: dict[str, dict[object, Pulse]] = {kind: {} for kind in _CURES}

    def heard(self, kind: str, now: float, stamp: float, which: object = None) -> None:
        self._pulses[kind].setdefault(which, Pulse()).beat(now, stamp)

    def expect(self, kind: str, which: object) -> None:
        """A source that exists, though it has said nothing usable."""
        self._pulses[kind].setdefault(which, Pulse())

    def reason_to_stop(self, now: float) -> str:
        if self.emergency_stop:
            return "the emergency stop is on. Publish false on emergency_stop to release it."
        for kind, pulses in self._pulses.items():
            if kind == CAMERA and not self.use_camera:
                continue
            if not pulses or any(pulse.is_overdue(now, self.stale_after) for pulse in pulses.values()):
                return _CURES[kind]
            if abs(age := max((pulse.age for pulse in pulses.values()), key=abs)) > _OLDEST:
                return f"the {kind}'s stamps are {age:.1f} s behind our clock. Check the clocks and use_sim_time."
        if self.odometry_jumped:
            return "the odometry has jumped. Waiting for the localizer to follow."
        if self.state is not State.TRACKING:
            return f"the localizer is {self.state.value}. Drive by hand to a distinctive place, or give it a pose."
        return self.problem
