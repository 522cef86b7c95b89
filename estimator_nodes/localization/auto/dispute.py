"""A pose that the user gave, against a place that fits better.

Either the user is wrong, or the building has changed and the rival is a look-alike. One sight cannot tell which,
since buildings repeat themselves. A drive can: a look-alike soon needs a change of its own as an excuse.
"""

from __future__ import annotations

_GAIN = 1.5  # nats for each new sight in which the rival is as mapped
_LOSS = 3 * _GAIN  # and in which it is not
_NO_NEWS, _WAITED = 0.02, 0.5  # a keyframe at rest soon has no news. It counts for this much, so that doubt ends
_LEAST_LEAD, _MOST_LEAD, _LONGEST = -2.0, 25.0, 30.0  # nats, and new sights after which the sights alone decide


class Dispute:
    """`_lead` is the most by which any other place may lead the given one, in nats."""

    def __init__(self, is_open: bool) -> None:
        self.is_open, self._waits = is_open, False
        self._lead = self._news = self._lent = 0.0

    def hear(self, novelty: float, rearranged: float) -> None:
        """`rearranged` is the chance of that at the best rival."""
        self._waits = novelty < _NO_NEWS
        novelty = _WAITED if self._waits else novelty
        self._news += novelty
        self._lead = max(self._lead + novelty * (_GAIN * (1 - rearranged) - _LOSS * rearranged), _LEAST_LEAD)
        self.is_open &= self._lead < _MOST_LEAD and self._news < _LONGEST

    def owed(self, lead: float) -> float:
        """The nats to add to the given place, when a rival leads so. At rest, with no drive to wait for, it repays."""
        nats = max(lead - self._lead, -self._lent * self._waits)
        self._lent += nats
        return nats
