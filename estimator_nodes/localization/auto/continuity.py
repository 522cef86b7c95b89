"""The followed pose, given or verified, against a place that fits better but that the robot did not drive to.

Either that pose is wrong, or the building has changed there and the other place is a look-alike. One view cannot tell
which, since buildings repeat themselves. A drive can: a look-alike soon needs a change of its own as an excuse.
"""

from __future__ import annotations

from estimator_nodes.localization.auto.hypothesis import Hypothesis
from estimator_nodes.localization.models.keyframes import Keyframe
from estimator_nodes.localization.models.verification import HOPELESS

_VIEWS = 2.2  # new views in a row that the other place must fit as mapped
_REFUTED = 3 * HOPELESS  # nats against the followed pose in a row, which end the matter too
_POOR, _GOOD = 0.82, 0.92  # shares of a scan on mapped surfaces, at which a view counts nothing and in full
_WAITING = 0.75  # views that a keyframe at rest counts for
_MARGIN = 1.0  # nats by which the followed pose is kept ahead


def views_of(frame: Keyframe, verified: bool) -> float:
    """At rest no new view comes to settle a doubt about an initial pose, so time does."""
    return max(frame.novelty, _WAITING * (frame.at_rest and not verified))


class Continuity:
    """It lends the followed pose the weight to stay likeliest. The loan is called in if the other place proves itself,
    and written off if it does not."""

    def __init__(self) -> None:
        self._views = self._against = self._lent = 0.0

    @property
    def is_lending(self) -> bool:
        return self._lent > 0

    def update(self, views: float, followed: Hypothesis, other: Hypothesis | None) -> None:
        """A view that leaves a direction open proves nothing, since any corridor fits it."""
        self._against = max(self._against - followed.evidence, 0.0)
        if other is None:
            self._views = self._lent = 0.0
        elif other.match is not None and (seen := sum(other.counts[:5]) - other.counts.near):
            worth = min((other.counts.on / seen - _POOR) / (_GOOD - _POOR), float(not other.match.degenerate))
            worth = min(worth, 1 - other.movable)
            self._views = min(max(self._views + views * worth, 0.0), 2 * _VIEWS)
            self._lent *= self._views > 0 or other.evidence > followed.evidence

    def loan(self, lead: float) -> float:
        """The nats to add to the followed pose, when another place leads it so."""
        holds = self._views < _VIEWS and self._against < _REFUTED
        nats = max(lead + _MARGIN, 0.0) if holds else -self._lent
        self._lent += nats
        return nats
