"""Those who move: a Kalman filter of constant velocity for each, in the odometry's frame.

A track begins only where a laser has just seen free floor, so furniture that comes into view starts none.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose

BODY = 0.25  # m, the radius of a person about the middle of their legs
_STRIDE = 0.55  # m from the middle within which a piece of a scan belongs to a person
_NOISE, _AGILITY, _PACE = 0.09, 0.5, 1.0  # m of a measurement, m/s that the velocity wanders in a second, m/s at first
_DEPTH = 0.04  # m from what a laser sees of a leg to its middle
_WALKING, _FASTEST = 0.25, 3.0  # m/s
_UNSEEN, _STILL = 2.0, 15.0  # s after which a track ends that is not seen, or is seen and does not move
_SURE, _WALKED = 3, 0.5  # sightings, and m after which it stays a person while it stands
_STRIDE_LASTS, _SWAY = 1.0, 0.45  # s, and m/s of change that is surely no sway
_MOST = 40


@dataclass
class _Track:
    """Places and velocities are complex numbers. Both axes have the same covariance (pp, pv, vv)."""

    place: complex
    stamp: float
    seen_at: float
    moved_at: float
    velocity: complex = 0j
    course: complex = 0j  # the velocity without the sway of each step, which would tell over seconds of prediction
    covariance: tuple[float, float, float] = (_NOISE**2, 0.0, _PACE**2)
    sightings: int = 1
    walked: float = 0.0  # m

    @property
    def walks(self) -> bool:
        lately = self.seen_at - self.moved_at < _UNSEEN
        return lately and self.sightings >= _SURE and _WALKING < abs(self.velocity) < _FASTEST

    def lasts(self, stamp: float) -> bool:
        unseen, still = (_UNSEEN if self.walks else 0.3), (_STILL if self.walked > _WALKED else 1.0)
        return abs(stamp - self.seen_at) < unseen and self.seen_at - self.moved_at < still

    def is_twin(self, other: _Track) -> bool:
        """Of one person's other leg."""
        return abs(self.place - other.place) < 1.5 * BODY and abs(self.velocity - other.velocity) < _PACE

    def predict(self, stamp: float) -> None:
        dt, (pp, pv, vv), q = max(stamp - self.stamp, 0.0), self.covariance, _AGILITY**2
        self.place, self.stamp = self.place + dt * self.velocity, max(stamp, self.stamp)
        self.covariance = (pp + 2 * dt * pv + dt * dt * vv + q * dt**3 / 3, pv + dt * vv + q * dt * dt / 2, vv + q * dt)

    def correct(self, place: complex) -> None:
        (pp, pv, vv), error = self.covariance, place - self.place
        total = pp + _NOISE**2
        self.place, self.velocity = self.place + pp / total * error, self.velocity + pv / total * error
        self.covariance = (pp - pp * pp / total, pv - pp * pv / total, vv - pv * pv / total)
        change = self.velocity - self.course
        self.course += change * min((self.stamp - self.seen_at) / _STRIDE_LASTS + (abs(change) / _SWAY) ** 4, 1.0)
        self.walked += self.walks * abs(self.velocity) * (self.stamp - self.seen_at)
        self.seen_at, self.sightings = self.stamp, self.sightings + 1


class Movers:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []

    def move(self, correction: Pose) -> None:
        turn = complex(math.cos(correction.yaw), math.sin(correction.yaw))
        for track in self._tracks:
            track.place = track.place * turn + complex(*correction[:2])
            track.velocity, track.course = track.velocity * turn, track.course * turn

    def rows(self, now: float) -> Floats:
        """(x, y, vx, vy, radius) of each who walks, as predicted for now."""
        rows = []
        for track in self._tracks:
            if track.walks and abs(now - track.seen_at) < _UNSEEN:
                place = track.place + (now - track.stamp) * track.velocity
                rows.append((place.real, place.imag, track.course.real, track.course.imag, BODY))
        return np.array(rows).reshape(-1, 5)

    def standing(self) -> list[tuple[float, float]]:
        """Those who have walked, and stopped."""
        return [(one.place.real, one.place.imag) for one in self._tracks if one.walked > _WALKED and not one.walks]

    def update(self, stamp: float, eye: Pose, pieces: Floats, moved: Array) -> Array:
        """`pieces` are rows (x, y, length). Returns which of them lie within the body of someone who walks."""
        tracks = [track for track in self._tracks if track.lasts(stamp)]
        self._tracks = [track for k, track in enumerate(tracks) if not any(map(track.is_twin, tracks[:k]))]
        taken = np.zeros(len(pieces), bool)
        if not (self._tracks or moved.any()):
            return taken
        rays = pieces[:, 0] - eye.x + 1j * (pieces[:, 1] - eye.y)
        places, free = complex(eye.x, eye.y) + rays * (1 + _DEPTH / (np.abs(rays) + 1e-9)), ~taken
        for track in self._tracks:
            track.predict(stamp)
        apart = np.abs(places - np.array([track.place for track in self._tracks])[:, None])
        for track, off in zip(self._tracks, apart, strict=True):
            near = free & (off < _STRIDE) & (off <= apart.min(axis=0) + 0.1)
            if (near & moved).any():
                near, track.moved_at = near & (moved | (off < BODY + 0.05)), stamp
            else:
                near &= off < BODY + 0.1
            if near.any():
                track.correct(complex(places[near].mean()))
                free &= ~near
                if track.walks:
                    taken |= near & (np.abs(places - track.place) + pieces[:, 2] / 2 < BODY + 0.2)
        while (new := free & moved).any() and len(self._tracks) < _MOST:
            near = new & (np.abs(places - places[np.argmax(new)]) < _STRIDE)
            self._tracks.append(_Track(complex(places[near].mean()), stamp, stamp, stamp))
            free &= ~near
        return taken
