"""Submaps: the key scans of a few metres of the drive, fused in the frame of one of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.mapping.key_scan import KeyScan, surfels_of
from estimator_nodes.registration.matcher import Features
from estimator_nodes.registration.surfels import CELL, SurfelTarget, has_normal, moved

SPACING = 4.0  # m of travel between two anchors
RADIUS = 16.0  # m from its anchor, beyond which a submap is too warped to close a loop
_WITNESSES = 10  # key scans whose free space counts
_SIGMA = 0.04  # m, of a surfel against another submap's
_ON_SURFACE, _WARP = 0.08, 0.005  # m across a surface within which two surfels agree, and more for each metre of range
_SAMPLES = 128
_FLAT = 0.2  # m
_SCALE = np.array([1, 1, 0.4, 0.4])  # a normal counts by what it does to a point this far away


class Agreement(NamedTuple):
    """In metres of surface. `support` is that part of `shared` which faces the direction that is held worst."""

    shared: float
    support: float
    contradicted: float


def anchors_of(scans: Sequence[KeyScan]) -> list[int]:
    """Evenly spaced key scans, with both ends of each piece of the drive."""
    anchors: list[int] = []
    for index, scan in enumerate(scans):
        is_end = index + 1 == len(scans) or scans[index + 1].starts
        if scan.starts or is_end or scan.travel - scans[anchors[-1]].travel >= SPACING:
            anchors.append(index)
    return anchors


def around(scans: Sequence[KeyScan], anchor: int, travel: float) -> range:
    """The key scans of the same piece that are within so much travel."""
    first, last, here = anchor, anchor + 1, scans[anchor].travel
    while not scans[first].starts and here - scans[first - 1].travel <= travel:
        first -= 1
    while last < len(scans) and not scans[last].starts and scans[last].travel - here <= travel:
        last += 1
    return range(first, last)


class LocalMap:
    """A submap for closing loops. What its own scans have seen through was moving, and is left out."""

    def __init__(self, scans: Sequence[KeyScan], anchor: int) -> None:
        members = [scans[index] for index in around(scans, anchor, 1.25 * SPACING)]
        poses = [scans[anchor].pose.step_to(scan.pose) for scan in members]
        self._witnesses = list(zip(members, poses, strict=True))[:: 1 + len(members) // _WITNESSES]
        rows = surfels_of(members, poses)
        rows = rows[np.hypot(rows[:, 0], rows[:, 1]) < RADIUS]
        self.rows = rows[~self.sees_through(rows)]
        self.lines = self.rows[has_normal(self.rows)]

    @cached_property
    def target(self) -> SurfelTarget:
        return SurfelTarget(self.rows)

    @cached_property
    def features(self) -> Features:
        """As many surfels for each direction, so that a door's jamb counts beside a long wall (Rusinkiewicz 2001)."""
        rows = self.rows[np.random.default_rng(0).permutation(len(self.rows))]
        directions = np.where(has_normal(rows), np.arctan2(rows[:, 3], rows[:, 2]) // (np.pi / 4) + 5, 0).astype(int)
        ranks = np.zeros(len(rows))
        for direction, count in enumerate(np.bincount(directions)):
            ranks[directions == direction] = np.arange(count) / np.sqrt(count + 1)
        return Features.of_surfels(rows[np.argsort(ranks, kind="stable")[:_SAMPLES]], _SIGMA)

    @cached_property
    def _tree(self) -> Any:
        return cKDTree(self.lines * _SCALE)

    @cached_property
    def flat(self) -> Floats:
        """The lines that go on to both sides, as nobody's body does."""
        along = _FLAT * np.pad(self.lines[:, [3, 2]] * (1, -1), ((0, 0), (0, 2)))
        gaps = [
            self._tree.query((self.lines + side * along) * _SCALE, distance_upper_bound=CELL)[0] for side in (-1, 1)
        ]
        return self.lines[np.isfinite(gaps).all(axis=0)]

    def sees_through(self, rows: Floats) -> Array:
        votes = np.sum([scan.sees_through(pose, rows[:, :2]) for scan, pose in self._witnesses], axis=0)
        return votes >= min(2, len(self._witnesses))

    def agreement(self, other: LocalMap, pose: Pose) -> Agreement:
        """With another submap that has this pose in our frame."""
        theirs = moved(other.lines, pose)
        gaps, nearest = self._tree.query(theirs * _SCALE, distance_upper_bound=0.3)
        paired = np.isfinite(gaps)
        its, ours = theirs[paired], self.lines[nearest[paired]]
        across = np.abs(np.sum((its - ours)[:, :2] * ours[:, 2:], axis=1))
        agrees = across < _ON_SURFACE + _WARP * np.hypot(ours[:, 0], ours[:, 1])
        normals = ours[agrees, 2:]
        weakest = np.linalg.eigh(normals.T @ normals)[1][:, 0]
        facing = np.minimum(np.abs(normals @ weakest), np.abs(its[agrees, 2:] @ weakest))
        seen_through = self.sees_through(moved(other.flat, pose)).sum()
        seen_through += other.sees_through(moved(self.flat, pose.inverse())).sum()
        return Agreement(CELL * len(normals), CELL * np.sum(facing[facing > 0.5] ** 2), CELL * seen_through / 2)
