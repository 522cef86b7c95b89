"""Picks pairs of one laser's scans, matches them, and keeps the fit of its set-up current."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.calibration.fit import BRISK, Fitted, Setup, fit, pair_row, unknown
from estimator_nodes.calibration.scan_pair import PairMatch, Swept, flat_features, match_pair, with_sweep
from estimator_nodes.calibration.trail import Trail, step_of, twists
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.geometry.transform import Transform
from estimator_nodes.perception.feed import Placed
from estimator_nodes.perception.laser import LaserParameters, Scan
from estimator_nodes.perception.points import Cloud
from estimator_nodes.registration._submap_kernel import Submap
from estimator_nodes.registration.matcher import Features

_FIRST_STEP = 0.03  # m or rad between two scans, until the mount's direction is known: a robot must be stopped early
_SECONDS, _MIN_STEP, _MAX_STEP = 0.35, 0.06, 0.8  # and after that
_LONGEST = 3.0  # s between two scans of a pair
_WAIT = 0.15  # s past a sweep's middle for which the odometry must be there
_KNOWN = 0.08  # rad or share, as a deviation, at which a value serves to predict the laser's motion
_GOOD, _POOR = 0.75, 0.4  # shares of points that fit, above which no other guess is tried, and below which none is kept
_EAGER, _LAZIEST = 5, 40  # pairs of a kind after which ever more are passed over, and the most that are
_WIDE_VIEW = 2.0  # rad; a narrower cloud is a camera's, whose motion is too unsure
_TRAIL, _MAX_PAIRS = 6000, 200


def is_upside_down(mount: Transform) -> bool:
    return mount.qx**2 + mount.qy**2 > 0.5


class Watch:
    """A `thorough` one matches every pair and keeps them all. `latest` is the last scan that it looked at."""

    def __init__(
        self, first: Placed, laser: LaserParameters, claimed: Callable[[Placed], Setup], thorough: bool = False
    ) -> None:
        self._laser, self._claimed, self._thorough, self.latest = laser, claimed, thorough, first
        self.fitted = unknown(claimed(first), is_upside_down(first.base_from_sensor))
        self._urgent = 0  # pairs that were taken at once, to learn which way the laser faces
        self.knows_direction = False
        self.restart()

    def restart(self) -> None:
        """After a jump in time. The fit stands until as many new pairs replace it."""
        self.trail = Trail(_TRAIL * (1000 if self._thorough else 1))
        self._pairs: deque[Floats] = deque(maxlen=_MAX_PAIRS * (100 if self._thorough else 1))
        self._first: Placed | None = None
        self._waiting: deque[tuple[Placed, Placed, bool]] = deque()
        self._taken, self._passed = [0, 0, 0], [0, 0, 0]
        self._turn_rate, self._news, self._awaited = 0.0, 0, self.fitted.pairs // 2

    @property
    def can_match(self) -> bool:
        return self._first is not None and self._features(self._first, np.zeros(3)) is not None

    def resume(self, fitted: Fitted) -> None:
        self.fitted, self._awaited, self.knows_direction = fitted, fitted.pairs, fitted.sigma.yaw <= _KNOWN

    def add(self, placed: Placed) -> bool:
        """Returns whether the fit has changed."""
        stamp, first = placed.measurement.stamp, self._first
        self.trail.add(stamp, placed.odom_from_base)
        seconds = stamp - first.measurement.stamp if first else math.inf
        if first is None or not 0 <= seconds < _LONGEST:
            self._first = placed
        elif seconds >= _SECONDS or not self.knows_direction or self.fitted.sigma.turn_scale > _KNOWN:
            self._consider(first, placed, seconds)
        if self._waiting:
            early = not self.knows_direction or self.fitted.sigma.turn_scale > _KNOWN
            if early or stamp - self._waiting[0][1].measurement.stamp > self.fitted.value.middle + _WAIT:
                first, second, urgent = self._waiting.popleft()
                self._match(first, second)
                if self._news > max(0 if urgent else len(self._pairs) // (6 if early else 3), self._awaited):
                    self.refit()
                    return True
        return False

    def refit(self) -> None:
        while self._pairs and self._pairs[0][0] < self.trail.start:
            self._pairs.popleft()
        if self._pairs:
            self.fitted = fit(self._pairs, self.trail, self._claimed(self.latest), self.fitted)
            self.knows_direction = (
                self.fitted.sigma.yaw <= 1.5 * _KNOWN and self._urgent > 1
            )  # turning alone cannot show it
        self._news = self._awaited = 0

    def _consider(self, first: Placed, second: Placed, seconds: float) -> None:
        """Driving, turning and a change of turn each show something else, and each less as more of it has been seen."""
        step, sigma = first.odom_from_base.step_to(second.odom_from_base), self.fitted.sigma
        distance, turn = step.distance, abs(step.yaw)
        urgent = distance >= _FIRST_STEP and not self.knows_direction and self._urgent < 4 * _EAGER
        early = urgent or (distance >= _FIRST_STEP and sigma.yaw > _KNOWN and seconds >= _SECONDS)
        if turn >= 2 * _FIRST_STEP and sigma.turn_scale > _KNOWN:
            early |= len(self._pairs) < 4 * _EAGER or seconds >= _SECONDS
        if not early and (seconds < _SECONDS or max(distance, turn) < _MIN_STEP):
            return
        self._first, rate = second, step.yaw / seconds
        kind = 2 if abs(rate - self._turn_rate) > 0.3 else int(turn > distance / 2)
        self._turn_rate = rate
        self._passed[kind] += 1
        rounds = self._taken[kind] // (_EAGER * (1 + kind))
        due = self._thorough or urgent or self._passed[kind] > min(max(rounds, (rounds - 3) ** 3), _LAZIEST)
        if due and max(distance, turn) < _MAX_STEP:
            self._taken[kind], self._passed[kind] = self._taken[kind] + 1, 0
            self._waiting.append((first, second, urgent))
            self._urgent += urgent

    def _match(self, first: Placed, second: Placed) -> None:
        start, end, (value, sigma, *_) = first.measurement.stamp, second.measurement.stamp, self.fitted
        a, b = start + value.middle, end + value.middle
        wheels = twists(self.trail.steps(np.array([a, a - 0.05, b - 0.05]), np.array([b, a + 0.05, b + 0.05])))
        own = wheels @ self._from_wheels().T
        guess, size = step_of(*own[0].tolist()), math.hypot(*wheels[0, :2]) + abs(wheels[0, 2]) / 4
        sure = sigma.yaw <= _KNOWN
        sigmas = (0.04 + size * (0.2 if sure else 1.0), 0.03 + 0.2 * abs(guess.yaw))
        velocities = own[1:] * 10
        reference, scan = self._features(first, velocities[0]), self._features(second, velocities[1])
        if reference is None or scan is None:
            return
        target = Submap.of(reference)

        def attempt(guess: Pose) -> PairMatch:
            return match_pair(target, scan, guess, sigmas)._replace(sweep=value.sweep)

        found = attempt(guess if sure else Pose(yaw=guess.yaw))
        if found.share < _GOOD or sigma.turn_scale > _KNOWN:
            others = (Pose(yaw=-guess.yaw), Pose(yaw=guess.yaw / 2), Pose(-guess.x, -guess.y, guess.yaw))
            tried = map(attempt, others[: 3 if found.share < _GOOD else abs(guess.yaw) > 0.05])
            found = max([found, *(one._replace(share=one.share - 0.03) for one in tried)], key=lambda one: one.share)
        one, other = first.measurement, second.measurement
        if isinstance(one, Scan) and isinstance(other, Scan) and abs(velocities[1, 2] - velocities[0, 2]) > BRISK:
            found = with_sweep(Swept(one, velocities[0]), Swept(other, velocities[1]), found, self._laser)
        if found.share > _POOR:
            self._pairs.append(pair_row(start, end, found))
            self._news, self.latest = self._news + 1, second

    def _from_wheels(self) -> Floats:
        """The matrix that takes the odometry's twist to the laser's."""
        x, y, yaw, distance_scale, turn_scale, *_ = self.fitted.value
        c, s, sign = math.cos(yaw), math.sin(yaw), -1 if self.fitted.flipped else 1
        matrix = np.array([[c, s, s * x - c * y], [-s * sign, c * sign, (c * x + s * y) * sign], [0, 0, sign]])
        return matrix / np.maximum([distance_scale, distance_scale, turn_scale], 0.01)

    def _features(self, placed: Placed, velocity: Floats) -> Features | None:
        """In the measurement's own frame."""
        measurement = placed.measurement
        if isinstance(measurement, Scan):
            return Swept(measurement, velocity).features(self.fitted.value.sweep, self._laser)
        assert isinstance(measurement, Cloud)
        points = measurement.points
        seen = np.unique(np.arctan2(*(points.xy - points.origin).T) // 0.25)
        return flat_features(points) if 0.25 * len(seen) > _WIDE_VIEW else None
