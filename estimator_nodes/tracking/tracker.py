"""Those who move, each as a line through their last sightings, in the odometry's frame.

A track begins only where a laser has just seen free floor, so furniture that comes into view starts none.
"""

from __future__ import annotations

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.tracking.drift import Drift

BODY = 0.25  # m, the radius of a person about the middle of their legs
_STRIDE = 0.55  # m from the middle within which a piece of a scan belongs to a person
_NOISE, _PACE = 0.09, 1.0  # m of a sighting, and m/s that are expected before the first
_LATELY, _ALL_ALONG = 0.55, 1.5  # s of sightings that show a change of mind, and that average the sway of the steps out
_SWAY = 0.4  # m/s by which the two must differ to be a change of mind
_BLUR = 0.025  # rad by which the odometry's heading wavers
_DEPTH = 0.04  # m from what a laser sees of a leg to its middle
_WALKING, _FASTEST = 0.25, 3.0  # m/s
_UNSEEN, _STILL = 2.0, 15.0  # s after which a track ends that is not seen, or is seen and does not move
_SURE, _WALKED = 3, 0.5  # sightings, and m after which it stays a person while it stands
_MOST = 40


class _Track:
    """Places and velocities are complex numbers. The sightings are kept, so that the drift can be taken out of each."""

    def __init__(self, place: complex, stamp: float) -> None:
        self._rows: Floats = np.array([(place.real, place.imag, stamp)])
        self._place, self.velocity, self._blur = place, 0j, 0.0
        self.seen_at = self.moved_at = stamp
        self.sightings, self.walked = 1, 0.0  # and m

    @property
    def walks(self) -> bool:
        lately = self.seen_at - self.moved_at < _UNSEEN
        return lately and self.sightings >= _SURE and _WALKING < abs(self.velocity) < _FASTEST

    def lasts(self, stamp: float) -> bool:
        unseen, still = (_UNSEEN if self.walks else 0.3), (_STILL if self.walked > _WALKED else 1.0)
        return abs(stamp - self.seen_at) < unseen and self.seen_at - self.moved_at < still

    def place(self, stamp: float) -> complex:
        return self._place + (stamp - self.seen_at) * self.velocity

    def is_twin(self, other: _Track) -> bool:
        """Of one person's other leg."""
        apart = abs(self._place - other.place(self.seen_at))
        return apart < 1.5 * BODY and abs(self.velocity - other.velocity) < _PACE

    def add(self, place: complex, stamp: float, blur: float) -> None:
        self.walked += self.walks * abs(self.velocity) * max(stamp - self.seen_at, 0.0)
        self.seen_at, self.sightings, self._blur = max(stamp, self.seen_at), self.sightings + 1, blur
        kept = self._rows[:, 2] > min(stamp - _ALL_ALONG, self._rows[-1, 2] - 1e-6)
        self._rows = np.vstack([self._rows[kept], (place.real, place.imag, stamp)])
        self._fit()

    def move(self, drift: Drift) -> None:
        self._rows[:, :2] = drift.of_points(self._rows[:, :2], self._rows[:, 2])
        self._fit()

    def _fit(self) -> None:
        places, times = self._rows[:, :2] @ (1, 1j), self._rows[:, 2] - self.seen_at
        first = min(int(np.searchsorted(times, -_LATELY)), max(len(times) - _SURE, 0))
        (place, steady), (near, late) = _line(places, times), _line(places[first:], times[first:])
        share = min((abs(late - steady) / (_SWAY + 2 * self._blur)) ** 4, 1.0)
        self._place, self.velocity = (place + near + share * (near - place)) / 2, steady + share * (late - steady)


def _line(places: Array, times: Floats) -> tuple[complex, complex]:
    """The place at time zero and the velocity, by least squares."""
    middle, mean = times.sum() / len(times), places.sum() / len(times)
    times = times - middle
    velocity = times @ (places - mean) / (times @ times + (_NOISE / _PACE) ** 2)
    return complex(mean - middle * velocity), complex(velocity)


class Tracker:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []

    def move(self, drift: Drift) -> None:
        for track in self._tracks:
            track.move(drift)

    def rows(self, now: float) -> Floats:
        """(x, y, vx, vy, radius) of each who walks, as predicted for now."""
        walking = [(one.place(now), one.velocity) for one in self._tracks if one.walks and one.lasts(now)]
        return np.array([(at.real, at.imag, to.real, to.imag, BODY) for at, to in walking]).reshape(-1, 5)

    def standing(self) -> list[tuple[float, float]]:
        """Those who have walked, and stopped."""
        places = [one.place(one.seen_at) for one in self._tracks if one.walked > _WALKED and not one.walks]
        return [(place.real, place.imag) for place in places]

    def update(self, stamp: float, eye: Pose, pieces: Floats, moved: Array) -> Array:
        """`pieces` are rows (x, y, length). Returns which of them lie within the body of someone who walks."""
        tracks = [track for track in self._tracks if track.lasts(stamp)]
        self._tracks = [track for k, track in enumerate(tracks) if not any(map(track.is_twin, tracks[:k]))]
        taken = np.zeros(len(pieces), bool)
        if not (self._tracks or moved.any()):
            return taken
        rays, here = pieces[:, 0] - eye.x + 1j * (pieces[:, 1] - eye.y), complex(eye.x, eye.y)
        places, free = here + rays * (1 + _DEPTH / (np.abs(rays) + 1e-9)), ~taken
        apart = np.abs(places - np.array([track.place(stamp) for track in self._tracks])[:, None])
        for track, off in zip(self._tracks, apart, strict=True):
            blur = _BLUR * abs(track.place(stamp) - here)
            near = free & (off < _STRIDE + blur) & (off <= apart.min(axis=0) + 0.1)
            if (near & moved).any():
                near, track.moved_at = near & (moved | (off < BODY + 0.05)), stamp
            else:
                near &= off < BODY + 0.1
            if near.any():
                track.add(complex(places[near].mean()), stamp, blur)
                free &= ~near
                if track.walks:
                    taken |= near & (np.abs(places - track.place(stamp)) + pieces[:, 2] / 2 < BODY + 0.2 + 2 * blur)
        while (new := free & moved).any() and len(self._tracks) < _MOST:
            near = new & (np.abs(places - places[np.argmax(new)]) < _STRIDE)
            self._tracks.append(_Track(complex(places[near].mean()), stamp))
            free &= ~near
        return taken
