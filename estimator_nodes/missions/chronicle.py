"""Turns the navigator's statuses into the journal's entries, and says which of them are incidents."""

from __future__ import annotations

import math

from estimator_nodes.localization.filter import State
from estimator_nodes.missions.journal import Journal
from estimator_nodes.navigation.context import Phase
from estimator_nodes.navigation.orders import Status
from estimator_nodes.safety.reasons import Cause

_CHORD, _TRACK_STEP = 0.15, 1.0  # m between the places whose distances add up, and between the track's rows
_JUMP = 1.5  # m between two statuses, which no robot drives


class Chronicle:
    def __init__(self, journal: Journal) -> None:
        self._journal, self._metres, self._was_lost = journal, 0.0, False
        self._last: Status | None = None
        self._place: tuple[float, ...] | None = None

    def observe(self, status: Status) -> str:
        """Returns what has happened, if that is worth a recording."""
        journal, last, self._last = self._journal, self._last or Status(), status
        is_tracking, incident = status.localization == State.TRACKING.value, ""
        self._add_up(status if is_tracking else None, last)
        if status.session != last.session:
            journal.add("start", "the navigator has started, or was found running")
            last = status._replace(fault="", is_paused=False)
        if status.is_paused != last.is_paused:
            journal.add("pause", "paused" if status.is_paused else "resumed")
        is_emergency = status.fault == Cause.EMERGENCY_STOP.value
        if (
            status.fault
            and (status.is_busy or is_emergency)
            and (status.fault, True) != (last.fault, last.is_busy or is_emergency)
        ):
            journal.add("stop", status.fault_text, cause=status.fault)
            incident = "an emergency stop" * is_emergency
        if status.phase == Phase.BLOCKED.value != last.phase:
            journal.add("blocked", status.text)
        if last.localization == State.TRACKING.value and not is_tracking:
            journal.add("lost", f"the localizer is {status.localization}")
            self._was_lost, incident = True, "the pose was lost"
        elif is_tracking and self._was_lost:
            journal.add("relocalized", "the pose was found again")
            self._was_lost = False
        if status.endings != last.endings:
            has_failed = status.ending.startswith(Phase.FAILED.value)
            journal.add("goal failed" if has_failed else "goal", status.ending)
            incident = status.ending if has_failed else incident
        return incident

    def _add_up(self, status: Status | None, last: Status) -> None:
        journal = self._journal
        moved = math.dist(self._place[:2], status.pose[:2]) if status and self._place else 0.0
        is_broken = not status or status.floor != last.floor or moved > _JUMP
        if self._metres and (
            is_broken or self._metres >= _TRACK_STEP or (last.is_busy and status and not status.is_busy)
        ):
            journal.add_track(self._metres)
            self._metres = 0.0
        if status:
            journal.floor, journal.pose = status.floor, status.pose
        if is_broken or not self._place or moved >= _CHORD:
            self._metres += moved * (not is_broken)
            self._place = status.pose if status else None
