"""When to look for other places: when one that fits as the track usually does would stand a chance."""

from __future__ import annotations

import math

from estimator_nodes.localization.auto.chart import Chart
from estimator_nodes.localization.auto.places import BASIN, LOG_SIZE, NEVER, Hindsight, Place, Places, log_add
from estimator_nodes.localization.auto.search import Search
from estimator_nodes.maps.grid import OccupancyGrid

_WORTH_A_LOOK = -6.0  # log of a chance
_FIRST_USUAL, _SETTLING = 1.4, 300.0  # nats for each unit, and the units over which that is averaged
_REST, _LONGEST_REST = 1.0, 8.0  # new sights for which a futile search rests: twice as many each time, up to these
_IDLE = 0.05  # that a keyframe counts for in this, at least
_MOST_NEAR = 6  # places beside the track that one look proposes
_FUTILE_LOOKS = 8  # in a row that find no likely place, after which the search starts over


class Lookout:
    """`_near` and `_far` are the logs of the weights that such a place would have, beside the track and anywhere."""

    def __init__(self, chart: Chart, search: Search) -> None:
        self._chart, self.search, self._usual = chart, search, _FIRST_USUAL
        self.reset()

    def reset(self) -> None:
        self._near = self._far = NEVER
        self._rest, self._next_rest = 0.0, _REST
        self._begin_anew()

    @property
    def unexplored(self) -> float:
        """The weight of places that have not been looked at yet."""
        return math.exp(min(self._far + self._unseen, 50))

    def watch(self, places: Places, sure: bool) -> None:
        """Call it at each keyframe. It adds what it finds to the places."""
        self._expect(places, sure)
        if self._near > _WORTH_A_LOOK:
            self._look_around(places)
        if places.past[-1].frame.log_carried > math.log(0.5) or self._futile >= _FUTILE_LOOKS:
            self._begin_anew()
        self._rest -= max(places.past[-1].frame.novelty, _IDLE)
        if places.past[-1].frame.log_carried > _WORTH_A_LOOK:
            self._rest, self._next_rest = 0.0, _REST
        if self._rest > 0:
            return
        if self.search.is_busy or max(places.elsewhere, self._far + self._unseen) > _WORTH_A_LOOK or not places.held:
            self._look_everywhere(places)
        elif self.search.looks:
            self._far = NEVER
            self._begin_anew()
        else:
            self._next_rest = max(self._next_rest - _IDLE, _REST)

    def _begin_anew(self) -> None:
        self.search.stop()
        self._unseen, self._futile = 0.0, 0
        self.picture: OccupancyGrid | None = None

    def _expect(self, places: Places, sure: bool) -> None:
        moment = places.past[-1]
        amount = moment.frame.novelty * moment.frame.sight.units
        usual = self._usual * amount
        self._usual += sure * (moment.own - usual) / _SETTLING
        gain = moment.far_gain(usual)
        self._far = log_add(self._far, moment.stray + LOG_SIZE - self._chart.log_size)
        self._far += max(gain, 0.0) if self.search.looks else gain
        if moment.expected:  # in unmapped space, a place nearby would see no more than the track
            usual = min(0.8 * usual, moment.mapped * self._usual)
            self._near = log_add(self._near, moment.expected.weight - 3) + usual - moment.total

    def _look_around(self, places: Places) -> None:
        past, self._near = list(places.past), NEVER
        expected, fresh = past[-1].expected, list[Place]()
        assert expected is not None
        fits = self._chart.fit_in_parts(
            past[-1].frame.sight, expected.pose, expected.covariance + BASIN, expected.condition
        )
        for fit in sorted(fits, key=lambda fit: -fit.log_evidence)[:_MOST_NEAR]:
            place = Place(fit.pose, fit.covariance, expected.condition, 0.0)
            if not any(other.covers(place) for other in places.all + fresh):
                fresh.append(place)
        places.admit(map(Hindsight(self._chart, past).weighed, fresh), places.count)

    def _look_everywhere(self, places: Places) -> None:
        if finding := self.search.look(places):
            total = places.past[-1].total
            places.admit(finding.places, finding.keyframes)
            best = max([self._far, *(place.weight for place in finding.places)])
            self._far = min(best + total - places.past[-1].total, 0.0)
            self._unseen, self.picture = finding.unseen, finding.picture
            self._futile = (self._futile + 1) * (places.elsewhere > math.log(0.5) or places.held)
            if self._futile >= _FUTILE_LOOKS:
                self._rest, self._next_rest = self._next_rest, min(2 * self._next_rest, _LONGEST_REST)
