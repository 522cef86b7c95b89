"""After a restart, the saved pose on one floor against the initial pose on another."""

from __future__ import annotations

import math

from estimator_nodes.localization.filter import State
from estimator_nodes.localization.localizer import Localization, Localizer
from estimator_nodes.localization.models.beam import MAP_NOISE, Condition
from estimator_nodes.localization.models.keyframes import Keyframes
from estimator_nodes.localization.models.verification import SURE
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.points import SensorFault
from estimator_nodes.registration.matcher import Features


class FloorContest:
    """Each has a localizer of its own, and both are put to the same test against their maps."""

    def __init__(self, saved: Localizer, initial: Localizer) -> None:
        self._localizers, self._conditions = (saved, initial), [Condition(), Condition()]
        self._keyframes, self._lead = Keyframes(), 0.0  # in nats, of the saved pose

    def observe(self, placed: Placed) -> tuple[Localization | None, Localizer | None]:
        """The saved pose's result, which is not `tracking`, or else the winner's result and the winner."""
        first, second = (localizer.observe(placed) for localizer in self._localizers)
        if first and second:
            self._weigh(first, second)
        if abs(self._lead) > math.log(SURE / (1 - SURE)):
            return (first, self._localizers[0]) if self._lead > 0 else (second, self._localizers[1])
        return first._replace(state=State.SEARCHING) if first and first.state is State.TRACKING else first, None

    def _weigh(self, *results: Localization) -> None:
        odometry, keyframes = results[0].odom_from_base, self._keyframes
        keyframes.time = results[0].stamp
        try:
            scan = Features(self._localizers[0].last_points())
        except SensorFault:
            return
        if keyframes.is_due(scan.points.sensor, odometry):
            frame, evidence = keyframes.assess(scan, odometry), []
            keyframes.add(frame, odometry)
            for k, (localizer, result) in enumerate(zip(self._localizers, results, strict=True)):
                counts = localizer.beams.count(scan, result.map_from_base)
                self._conditions[k], ratio = self._conditions[k].after(counts, frame.novelty)
                evidence.append(ratio)
            lead, noise = evidence[0] - evidence[1], MAP_NOISE * scan.weight * frame.novelty
            self._lead += lead - min(max(lead, -noise), noise)
