"""The mapper. It reads each drive twice: to find the key scans, and then to place and draw every scan."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.localization.filter import Motion, State
from estimator_nodes.localization.localizer import Localizer
from estimator_nodes.localization.models.odometry import OdometryModel
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.mapping.back_end import optimize
from estimator_nodes.mapping.front_end import SHARES, FrontEnd
from estimator_nodes.mapping.key_scan import KeyScan, surfels_of
from estimator_nodes.mapping.occupancy import Counts, blank_grid
from estimator_nodes.mapping.pose_graph import WORLD, Edge
from estimator_nodes.mapping.scans import CLEAR_RANGE, ScanReader
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.perception.feed import Placed
from estimator_nodes.registration.matcher import Features, match
from estimator_nodes.registration.surfels import SurfelTarget, moved

Play = Callable[[], Iterable[Placed | None]]  # the same measurements at each call
MAX_KEY_SCANS = 200_000
_BETWEEN = np.diag([0.02, 0.02, 0.01]) ** 2  # the front end's error from one key scan to the next
_NEIGHBOURS, _SHARED_BY = 24, 4  # key scans that a scan is matched to, and how many in a row share those
_DRAW_STEP, _DRAW_SECONDS = 0.1, 5.0  # m or rad, or s, between the scans that are drawn
_ON_OLD_MAP = np.diag([0.05, 0.05, 0.02]) ** 2  # the localizer's error
_OLD_MAP_ERROR, _KNOWN = 0.03**2, 0.4  # that of its walls, and the share of a scan that must lie on them
_JUMP = 0.4  # m between two scans, beyond which the robot has not driven straight from one to the other


class Drive(NamedTuple):
    """For each scan, `rows` has the number of its key scan, and its pose in that one's frame."""

    play: Play
    parameters: LocalizerParameters
    rows: Floats
    is_cut: bool


class Mapper:
    """Call `add` for each drive, then `solve`, and then `draw` for each drive.

    With a localizer, all is in the frame of its map. Otherwise the robot starts at the origin, and the map is turned
    so that most walls run along its axes.
    """

    def __init__(self) -> None:
        self.scans: list[KeyScan] = []
        self.poses: list[Pose] = []
        self.loops: list[tuple[int, int]] = []
        self._priors: dict[int, Edge] = {}

    def add(self, play: Play, parameters: LocalizerParameters, localizer: Localizer | None = None) -> Drive:
        front_end, reader = (
            FrontEnd(OdometryModel(parameters.omnidirectional, parameters.odometry)),
            ScanReader(parameters),
        )
        rows, first, priors = array("d"), len(self.scans), dict[int, Edge]()
        for scan in reader.read(play()):
            before, result = len(front_end.scans), localizer.observe(scan.placed) if localizer else None
            key, offset = front_end.add(scan)
            rows.extend((first + key, *offset))
            if first + key >= MAX_KEY_SCANS:
                raise EstimatorError(f"has over {MAX_KEY_SCANS:,} key scans, which is some 60 km. Map a part of it.")
            if localizer and result and result.state is State.TRACKING and key >= before:
                features = front_end.scans[key].features
                found = match(localizer.beams.target, features, result.map_from_base, _ON_OLD_MAP, SHARES)
                if found.inliers > _KNOWN * max(features.weight, 5.0):
                    information = found.with_common_error(_OLD_MAP_ERROR).information
                    priors[first + key] = Edge(WORLD, first + key, found.pose, information, True)
        if not any(len(one.points) for one in front_end.scans):
            raise EstimatorError("has no scan with a reading. Check that the laser was not covered.")
        if localizer and not priors:
            raise EstimatorError("was never found on the map. Check that it is of that place, or give --initial-pose.")
        self.scans += front_end.scans
        self._priors |= priors
        return Drive(play, parameters, np.reshape(rows, (-1, 4)), reader.is_cut)

    def solve(self) -> None:
        self.poses, self.loops = optimize(self.scans, self._priors)
        if not self._priors:
            turn = Pose(yaw=-self._wall_direction())
            self.poses = [turn @ pose for pose in self.poses]
        self._tree = cKDTree(np.array(self.poses) * (1, 1, 0))
        self._target = lru_cache(4)(self._surroundings)

    def blank_grid(self, resolution: float, like: OccupancyGrid | None = None) -> OccupancyGrid:
        corners = []
        for scan, pose in zip(self.scans, self.poses, strict=True):
            places = np.vstack([pose.apply(scan.points.xy), pose[:2]])
            corners += [places.min(axis=0), places.max(axis=0)]
            if not len(scan.points):
                corners += [places[0] - CLEAR_RANGE / 2, places[0] + CLEAR_RANGE / 2]
        return blank_grid(np.array(corners), resolution, like)

    def draw(self, drive: Drive, counts: Counts) -> Iterator[tuple[float, Pose]]:
        """Yields each scan's stamp and final pose."""
        reader, drawn, last = ScanReader(drive.parameters), dict[int, tuple[float, Pose]](), None
        for scan, (key, *offset) in zip(reader.read(drive.play()), map(np.ndarray.tolist, drive.rows), strict=False):
            guess = self.poses[int(key)] @ Pose(*offset)
            pose = match(self._target(int(key) // _SHARED_BY), Features(scan.points), guess, _BETWEEN, SHARES).pose
            stamp, place = drawn.get(scan.points.sensor, (-math.inf, pose))
            if Motion(place.step_to(pose), 0.0).size >= _DRAW_STEP or abs(scan.stamp - stamp) >= _DRAW_SECONDS:
                drawn[scan.points.sensor] = (scan.stamp, pose)
                counts.add(pose, scan.points, reader.clear_ends(scan))
                counts.add_way(last if last and last.step_to(pose).distance < _JUMP else pose, pose)
                last = pose
            yield scan.stamp, pose

    def _surroundings(self, group: int) -> SurfelTarget:
        """Of some key scans in a row: they, those beside them, and the nearest from other visits."""
        first, count = group * _SHARED_BY, len(self.scans)
        middle = self.poses[min(first + _SHARED_BY // 2, count - 1)]
        near = self._tree.query((middle.x, middle.y, 0), range(1, 1 + min(_NEIGHBOURS, count)))[1]
        chosen = sorted({*near.tolist(), *range(max(first - 2, 0), min(first + _SHARED_BY + 3, count))})
        return SurfelTarget(surfels_of([self.scans[i] for i in chosen], [self.poses[i] for i in chosen]))

    def _wall_direction(self) -> float:
        """The commonest, within an eighth of a turn of the x axis."""
        pairs = list(zip(self.scans, self.poses, strict=True))[:: 1 + len(self.scans) // 2000]
        rows = [moved(scan.points.thinned(0.1, 400).rows, pose) for scan, pose in pairs]
        folded = np.concatenate(rows).view(complex)[:, 1] ** 4
        folded = folded[folded != 0]
        peak = complex(folded.sum()) or 1.0
        if len(folded):
            counts = np.bincount(np.rint(np.angle(folded, deg=True) / 10).astype(int) % 36, minlength=36)
            peak = np.exp(1j * math.radians(10 * int(np.argmax(counts + np.roll(counts, 1) + np.roll(counts, -1)))))
            for _ in range(10):
                peak = folded[np.abs(np.angle(folded / peak)) < math.radians(16)].sum() or peak
        return float(np.angle(peak)) / 4
