# cython: infer_types=True
"""How far odometry can be believed: its noise, and the ways in which it fails. Both are learned on the way.

A guess is a step in one regime, its variances, and the motion on which the wheels' biases act.
"""

import cython
from cython.cimports.libc.math import exp, fabs, hypot

# Odometry is sound; or it is off, as over a sill; or it has the wrong sign, as from wheels that count with no
# direction; or it says nothing, and the robot stands (the wheels spin) or goes on as before (the counter stalls).
SOUND, ROUGH, REVERSED, SPINNING, STALLED = range(5)
ALL_SOUND = (1.0, 0.0, 0.0, 0.0, 0.0)
_PERSISTENCE = (0.0, 0.3, 0.9, 0.9, 0.7)  # chances that a fault outlasts a scan
_FIRST_ONSETS = (0.0, 1e-2, 1e-4, 1e-4, 1e-3)  # that one begins, for each scan
_LEAST_ONSET = cython.declare(cython.double, 1e-5)
_ONSET_RATE = cython.declare(cython.double, 0.002)
# Deviations of (forward, left, turn) after a metre and after a radian, as shares of the given ones.
_FIRST_NOISE = ((1.0, 0.75), (0.5, 0.75), (2.0 / 3, 1.0))
_LEAST_NOISE = cython.declare(cython.double, 0.008)
_MOST_NOISE = cython.declare(cython.double, 0.3)
_NOISE_RATE = cython.declare(cython.double, 0.06)
_TURNABOUT = cython.declare(cython.double, 0.4)  # m/s by which the speed may change between two scans
_LASTING = cython.declare(cython.double, 3.0)  # s for which an unnoticed change of speed holds
_SMOOTHING = cython.declare(cython.double, 0.4)  # s
_LARGEST_GUESS = cython.declare(cython.double, 0.5)  # m or rad; a longer step says nothing about a faulty one's length


@cython.final
@cython.cclass
class Wheels:
    """`shares` are the chances of the regimes after the last scan. `pace` is in m or rad a second, as scans saw it."""

    shares = cython.declare(tuple, visibility="readonly")
    pace = cython.declare(cython.double, visibility="readonly")
    _omnidirectional: cython.bint
    _noise: cython.double[6]
    _onsets: cython.double[5]
    _velocity: cython.double[3]
    _lag: cython.double[3]
    _distance: cython.double  # since the last lesson
    _angle: cython.double

    def __init__(self, omnidirectional: bool, distance_noise: float, turn_noise: float) -> None:
        self._omnidirectional, self._onsets = omnidirectional, _FIRST_ONSETS
        for a in range(3):
            first = _FIRST_NOISE[0 if omnidirectional and a == 1 else a]
            for k in range(2):
                self._noise[2 * a + k] = (first[k] * (turn_noise if a == 2 else distance_noise)) ** 2
        self.forget()

    def forget(self) -> None:
        """All but what was learned."""
        self.shares, self._velocity = ALL_SOUND, [0.0, 0.0, 0.0]
        self.pace = self._distance = self._angle = 0

    def sound(self, step: object, seconds: cython.double, doubt: cython.double) -> tuple:
        """Call it once for each step. A bias is learned against smoothed motion, or noise would pass for one."""
        share = min((seconds + 0.01) / _SMOOTHING, 1.0)
        moved = cython.declare(cython.double[3], step)
        biased = cython.declare(cython.double[3])
        spread = cython.declare(cython.double[3])
        distance, angle = hypot(moved[0], moved[1]), fabs(moved[2])
        self._distance += distance
        self._angle += angle
        moved[1] *= self._omnidirectional
        unseen = doubt * doubt * _LASTING / max(seconds, 0.01)
        for a in range(3):
            biased[a] = share * self._lag[a] + share * share * moved[a]
            self._lag[a] += moved[a] - biased[a]
            spread[a] = self._noise[2 * a] * (distance + 1e-4) + self._noise[2 * a + 1] * (angle + 1e-4)
            spread[a] += unseen * (a < 2)
        return step, (spread[0], spread[1], spread[2]), (biased[0], biased[1], biased[2])

    def guesses(self, sound: tuple, seconds: cython.double) -> list:
        """For each regime, its chance and what the robot then did."""
        step, variances, biased = sound
        told, least = cython.declare(cython.double[3], step), cython.declare(cython.double[3], variances)
        coast = cython.declare(cython.double[3])
        for a in range(3):
            coast[a] = self._velocity[a] * min(seconds, 1.0)
        distance = min(max(hypot(coast[0], coast[1]), hypot(told[0], told[1])), _LARGEST_GUESS)
        angle = min(max(fabs(coast[2]), fabs(told[2])), _LARGEST_GUESS)
        forward, turn = 0.03 + 0.5 * distance, 0.03 + 0.5 * angle + 0.3 * distance
        left = forward if self._omnidirectional else 0.02 + 0.2 * distance
        wide, none = (forward**2 + least[0], left**2 + least[1], turn**2 + least[2]), (0.0, 0.0, 0.0)
        guesses = [
            sound,
            (step, wide, biased),
            ((-told[0], -told[1], told[2]), variances, (-biased[0], -biased[1], biased[2])),
            (none, variances, none),
            ((coast[0], coast[1], coast[2]), wide, none),
        ]
        chances = [self.shares[k] * _PERSISTENCE[k] + self._onsets[k] for k in range(5)]
        chances[REVERSED] *= exp(-min(((told[0] + coast[0]) / (_TURNABOUT * seconds + 0.01)) ** 2, 30.0))
        chances[SOUND] = max(1 - sum(chances), 1e-3)
        return list(zip(chances, guesses, strict=True))

    def note(self, shares: tuple, moved: object, seconds: cython.double) -> None:
        """Take in what one scan showed."""
        step = cython.declare(cython.double[3], moved)
        for regime in range(1, 5):
            began: cython.bint = shares is not ALL_SOUND and shares[regime] > 0.9 >= self.shares[regime]
            self._onsets[regime] = max(self._onsets[regime] * (1 - _ONSET_RATE) + _ONSET_RATE * began, _LEAST_ONSET)
        rate = 1 / max(seconds, 0.15)  # over a shorter time, the pose's jitter would swamp it
        for a in range(3):
            self._velocity[a] = (1 - rate * seconds) * self._velocity[a] + rate * step[a]
        self.shares, self.pace = shares, max(hypot(self._velocity[0], self._velocity[1]), fabs(self._velocity[2]))

    def learn(self, ratios: object) -> None:
        """A step of expectation maximization, by the squared errors since the last call over those expected.

        With None, that stretch is passed over.
        """
        amounts = cython.declare(cython.double[2], [self._distance, self._angle])
        for a in range(3 if ratios is not None and self._distance + self._angle > 0.05 else 0):
            row: cython.p_double = cython.address(self._noise[2 * a])
            ratio: cython.double = ratios[a]
            total = row[0] * amounts[0] + row[1] * amounts[1] + 1e-6
            for k in range(2):
                change = exp(_NOISE_RATE * (min(ratio, 12.0) - 1) * row[k] * amounts[k] / total)
                row[k] = min(max(row[k] * change, _LEAST_NOISE**2), _MOST_NOISE**2)
        self._distance = self._angle = 0
