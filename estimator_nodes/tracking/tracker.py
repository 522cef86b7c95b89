"""Tracks of people, in the odometry's frame.

A track begins where a laser has just seen free floor, at two legs that stand by themselves, or at one on a footpath.
Only the first kind walks, so furniture that comes into view never does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.tracking.drift import Drift
from estimator_nodes.tracking.footpaths import Footpaths
from estimator_nodes.tracking.legs import count_legs
from estimator_nodes.tracking.prediction import BODY, People
from estimator_nodes.tracking.track import FLICKER, MISSED, Track

_STRIDE = 0.55  # m from the middle within which a piece of a scan belongs to a person
_BLUR = 0.012  # rad by which the odometry's heading wavers
_DEPTH = 0.04  # m from what a laser sees of a leg to its middle
_SEEN_LATELY = 2.0  # s
_MAX_TRACKS = 40


class Observer(NamedTuple):
    """One scan. `sees_free` and `is_wall` answer for rows (x, y)."""

    stamp: float
    eye: complex
    sees_free: Callable[[Floats], Array]
    is_wall: Callable[[Floats], Array]


class Tracker:
    def __init__(self) -> None:
        self._tracks: list[Track] = []
        self.footpaths = Footpaths()

    def move(self, drift: Drift) -> None:
        self.footpaths.move(drift)
        for track in self._tracks:
            track.move(drift)

    def people(self, now: float) -> People:
        """The walks that all may take from now on."""
        walks = [walk for track in self._tracks if track.lasts(now) for walk in track.walks_from(now)]
        columns = np.array(walks, complex).reshape(-1, 7)
        return People(columns[:, 0], columns[:, 1], columns[:, 2:5].real, columns[:, 5].real, columns[:, 6].real)

    def rows(self, now: float) -> Floats:
        """(x, y, vx, vy, radius) of each who was lately seen to walk, as predicted for now."""
        seen = (one for one in self._tracks if one.walks and one.lasts(now) and now - one.seen_at < _SEEN_LATELY)
        walking = [(one.place(now), one.velocity) for one in seen]
        return np.array([(at.real, at.imag, to.real, to.imag, BODY) for at, to in walking]).reshape(-1, 5)

    def standing(self, now: float) -> Floats:
        """The places of the people in view who do not walk, and of whom nothing says which way they would."""
        standing = (one for one in self._tracks if one.is_person and not (one.walks or one.course))
        seen = (one for one in standing if now - max(one.legs_at, one.moved_at) < FLICKER / 2)
        return np.array([one.place(now) for one in seen], complex).view(float).reshape(-1, 2)

    def update(self, observer: Observer, pieces: Floats, moved: Array) -> Array:
        """`pieces` are rows (x, y, length, whether it may be a leg), and `moved` stand where there was nothing.

        Returns which of them lie within the body of someone who walks.
        """
        stamp, eye, taken = observer.stamp, observer.eye, np.zeros(len(pieces), bool)
        tracks = [track for track in self._tracks if track.lasts(stamp)]
        self._tracks = [track for k, track in enumerate(tracks) if not any(map(track.is_twin, tracks[:k]))]
        if not (self._tracks or len(pieces)):
            return taken
        rays = pieces[:, :2] @ (1, 1j) - eye
        places, free = eye + rays * (1 + _DEPTH / (np.abs(rays) + 1e-9)), ~taken
        legs = count_legs(pieces)
        stands = (legs == 2) | ((legs == 1) & np.array([bool(self.footpaths.course_at(at)) for at in places], bool))
        expected = np.array([track.place(stamp) for track in self._tracks], complex)
        apart, unseen = np.abs(places - expected[:, None]), []
        for track, off in zip(self._tracks, apart, strict=True):
            blur = _BLUR * abs(track.place(stamp) - eye)
            near = free & (off < _STRIDE + 2 * blur) & (off <= apart.min(axis=0) + 0.1)
            if (near & moved).any():
                near, track.moved_at = near & (moved | (off < BODY + 0.05)), stamp
            else:  # a track that has coasted for a while must not settle on furniture
                near &= (off < BODY + 0.1) & (stands | (stamp - track.seen_at < MISSED))
            if not near.any():
                unseen.append(track)
                continue
            track.add(complex(places[near].mean()), stamp, blur)
            free, place = free & ~near, track.place(stamp)
            if track.walks:
                taken |= near & (np.abs(places - place) + pieces[:, 2] / 2 < BODY + 0.2 + 4 * blur)
                if track.moved_at == stamp:
                    track.footpath = self.footpaths.walk(track.footpath, place, track.velocity, stamp)
            elif (near & stands).any():
                track.legs_at = stamp
            track.course = self.footpaths.course_at(place) or track.course
        self._coast(unseen, observer)
        while (new := free & (moved | stands)).any() and len(self._tracks) < _MAX_TRACKS:
            near = new & (np.abs(places - places[np.argmax(new)]) < _STRIDE)
            self._tracks.append(Track(complex(places[near].mean()), stamp, bool((near & moved).any())))
            free &= ~near
        return taken

    def _coast(self, tracks: list[Track], observer: Observer) -> None:
        if not tracks:
            return
        places = np.array([track.place(observer.stamp) for track in tracks]).view(float).reshape(-1, 2)
        for track, is_empty, is_wall in zip(tracks, observer.sees_free(places), observer.is_wall(places), strict=True):
            if not is_empty:
                track.hidden_at = observer.stamp
            if is_wall and track.walks and observer.stamp - track.seen_at > MISSED:
                track.halt(observer.stamp)
