"""The followed pose, given or verified, against a place that fits better but that the robot did not drive to.

Either that pose is wrong, or the building has changed there and the other place is a look-alike. One view cannot tell
which, since buildings repeat themselves. A drive can: a look-alike soon needs a change of its own as an excuse.
"""

from __future__ import annotations

from estimator_nodes.localization.models.beam import Counts
from estimator_nodes.localization.models.keyframes import Keyframe
from estimator_nodes.localization.models.verification import HOPELESS

_VIEWS = 2.8  # new views in a row that the other place must fit as mapped
_POOR, _GOOD = 0.82, 0.92  # shares of mapped surfaces that are there, at which a view counts nothing and in full
_AT_REST, _WAITING = 0.02, 0.25  # a keyframe with less novelty than the first counts for the second


class Continuity:
    """While it `holds`, no other place is likelier than the followed one, however much better it has fitted."""

    def __init__(self) -> None:
        self._views = self._against = 0.0

    @property
    def holds(self) -> bool:
        return self._views < _VIEWS and self._against < HOPELESS

    def update(self, frame: Keyframe, evidence: float, other: Counts | None, verified: bool) -> None:
        """`evidence` is that for the followed pose. At rest no new view comes to verify an initial pose, so time does."""
        self._against = max(self._against - evidence, 0.0)
        if other is None:
            self._views = 0.0
        elif seen := other.on + other.short + other.through:
            views = frame.novelty if verified or frame.novelty > _AT_REST else _WAITING
            self._views += views * min((other.on / seen - _POOR) / (_GOOD - _POOR), 1.0)
            self._views = min(max(self._views, 0.0), 2 * _VIEWS)
