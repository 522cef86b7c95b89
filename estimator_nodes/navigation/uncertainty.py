"""How far off the pose may be, and what that leaves of a corridor."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.navigation.planners.route import OFF_GRAPH, Leg, Route

MIN_MARGIN = 0.1  # m kept free on each side of a corridor, however sure the localizer is


class PoseError(NamedTuple):
    """The ellipse about the estimate that holds the true position, as a covariance along the map's axes."""

    xx: float = 0.0
    xy: float = 0.0
    yy: float = 0.0

    @staticmethod
    def of(covariance: Floats | None, sigmas: float) -> PoseError:
        """With no covariance the ellipse is a point. One that is not finite allows any error."""
        if covariance is None or not sigmas:
            return PoseError()
        if not np.all(np.abs(covariance[:2, :2]) < 1e100):
            return PoseError(math.inf, 0.0, math.inf)
        (xx, xy), (_, yy) = (sigmas**2 * covariance[:2, :2]).tolist()
        return PoseError(xx, xy, yy)

    def towards(self, bearing: float) -> float:
        """Metres that the ellipse reaches in a direction."""
        c, s = math.cos(bearing), math.sin(bearing)
        square = c * c * self.xx + 2 * c * s * self.xy + s * s * self.yy
        return math.inf if math.isnan(square) else math.sqrt(max(square, 0.0))

    @property
    def largest(self) -> float:
        """Along the ellipse's long axis."""
        return self.towards(math.atan2(2 * self.xy, self.xx - self.yy) / 2)

    def margin(self, leg: Leg) -> float:
        """What to keep free on each side of a leg's corridor. An error along the leg takes nothing."""
        return max(self.towards(leg.heading + math.pi / 2), MIN_MARGIN)


def lack_of_room(route: Route, progress: float, stopping: float, radius: float, error: PoseError) -> str:
    """Why the robot may stick out of its corridor even on the middle line, before it could stop, if it may.

    It may be further on than it thinks, so a turn or a narrow edge counts that much earlier.
    """
    if route.is_open:
        return "" if math.isfinite(error.largest) else "the pose's covariance is not finite. Give the localizer a pose."
    further = error.towards(route.legs[route.index_at(progress)].heading)
    for index in range(route.index_at(progress), route.index_at(progress + further + stopping) + 1):
        leg = route.legs[index]
        margin, room = error.margin(leg), max(leg.width / 2 - radius, MIN_MARGIN)
        if margin > room and _has_own_sides(route, index, radius):
            return (
                f"the pose may be {margin:.2f} m off across the way, which has room for {room:.2f} m. "
                "Drive by hand to a distinctive place, give the localizer a pose, or widen the edge."
            )
    return ""


def _has_own_sides(route: Route, index: int, radius: float) -> bool:
    """The step onto the graph has none, nor has that to a goal within the last edge's corridor."""
    leg = route.legs[index]
    return leg.edge != OFF_GRAPH or (index > 0 and leg.length > route.legs[index - 1].width / 2 - radius)
