"""The floor that is known to be free, and where someone may step out of what is not."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.perception.beams import BEARINGS, SECTORS, Beams, sectors_of
from estimator_nodes.perception.depth import FLOOR_RANGE
from estimator_nodes.perception.observation import Observation
from estimator_nodes.safety.footprint import Footprint

CELL = 0.05  # m
MEMORY = 120.0  # s for which floor that was seen or driven over counts as free
_CAMERA_MEMORY, _BACK = 8.0, 0.6  # s, the same with no laser; and m behind something tall that become unknown
_SIDE, _RECENTRE = 512, 80  # cells of the grid, and from its middle before it follows the robot
_MAX_RANGE = (_SIDE // 2 - _RECENTRE - 2) * CELL  # m
_SURFACE = (0.035, 0.11)  # m behind a return, between which a cell is the obstacle's own
_PERSON, _HIDES = 0.4, 0.9  # m across, and m of height behind which someone goes unseen
_BODY = np.array([[0], [0.25], [0.5], [0.75], [1], [0.5 + 0.35j], [0.5 - 0.35j]])  # points of it, in its own widths
_ALONG_SHADOW = 0.15  # m between the places that are tried
_BESIDE = np.arange(1, SECTORS // 12)  # sectors from a corner in which the other side of its opening is sought


class View(NamedTuple):
    """How far one sensor saw free space in each sector about its `eye`, which is in the odometry's frame."""

    stamp: float
    eye: Pose
    ranges: Floats
    hits: Array  # the sectors whose range ends at an obstacle
    reach: float  # up to which no return counts as free
    is_narrow: bool = False  # a camera's, from whose sides anyone may come at any time

    @staticmethod
    def of(stamp: float, odom_from_base: Pose, beams: Beams, reach: float = 0.0) -> View:
        """`reach` is the longest range so far. It stands in for range_max, which may boast."""
        points = beams.points
        reach = float(np.hypot(*(points.xy - points.origin).T).max(initial=reach))
        return View(stamp, odom_from_base @ Pose(*points.origin), *beams.free_ranges(reach), reach)

    def sees(self, points: Floats) -> Array:
        local = self.eye.inverse().apply(points)
        return np.hypot(local[..., 0], local[..., 1]) < self.ranges[sectors_of(local)]


class FreeSpace:
    """A rolling grid of when each cell was last seen or driven over, and which were occupied. Poses are odometry's."""

    def __init__(self) -> None:
        self._known_at = np.full((_SIDE, _SIDE), -np.inf)
        self._occupied = np.zeros((_SIDE, _SIDE), bool)
        self._corner, self._grid_from_odom = np.zeros(2, int), Pose()
        self._memory = MEMORY
        self.views: dict[int, View] = {}  # each sensor's last

    def correct(self, correction: Pose) -> None:
        """For the odometry's drift: it takes what was seen before to where the odometry has it now."""
        self._grid_from_odom @= correction.inverse()

    def forget_before(self, time: float) -> None:
        self._known_at[self._known_at < time] = -np.inf

    def add_observation(
        self, time: float, stamp: float, odom_from_base: Pose, observation: Observation, reach: float
    ) -> None:
        """Floor is known up to the first obstacle or drop. What is tall can hide someone, or be someone, whose
        back and next step the camera does not see.
        """
        eye, ranges = odom_from_base @ Pose(*observation.mount[:2]), observation.free_ranges(_HIDES)
        self.views[observation.sensor] = view = View(
            stamp, eye, ranges, ranges < observation.floor_ranges, FLOOR_RANGE, True
        )
        cells, local = self._window(eye, reach)
        sectors, apart = sectors_of(local), np.hypot(local[..., 0], local[..., 1])
        behind, seen = apart - ranges[sectors], apart < observation.free_ranges()[sectors]
        self._known_at[cells][seen], self._occupied[cells][seen], self._memory = time, False, _CAMERA_MEMORY
        self._known_at[cells][view.hits[sectors] & (behind > 0) & (behind < _BACK)] = -np.inf

    def add_view(self, time: float, sensor: int, view: View, reach: float) -> None:
        self.views[sensor] = view
        cells, local = self._window(view.eye, reach)
        sectors = sectors_of(local)
        behind = np.hypot(local[..., 0], local[..., 1]) - view.ranges[sectors]
        hits = view.hits[sectors]
        seen = behind < np.where(hits, _SURFACE[1], -2 * CELL)  # something may stand just beyond a sensor's reach
        self._known_at[cells][seen], self._occupied[cells][seen] = time, behind[seen] > _SURFACE[0]

    def add_footprint(self, time: float, odom_from_base: Pose, footprint: Footprint) -> None:
        cells, local = self._window(odom_from_base, footprint.radius)
        under = footprint.gaps(local.reshape(-1, 2)).reshape(local.shape[:2]) < -CELL / 2
        self._known_at[cells][under], self._occupied[cells][under] = time, False

    def look_up(self, time: float, points: Floats) -> tuple[Array, Array]:
        """Whether the cell of each point is known, and whether it is occupied."""
        index = np.floor(self._grid_from_odom.apply(points) / CELL).astype(int) - self._corner
        inside = np.all((index >= 0) & (index < _SIDE), axis=-1)
        cells = (index[..., 0] * inside, index[..., 1] * inside)
        return inside & (self._known_at[cells] > time - self._memory), self._occupied[cells]

    def is_in_view(self, points: Floats) -> Array:
        return np.any([np.zeros(points.shape[:-1], bool), *(view.sees(points) for view in self.views.values())], axis=0)

    def hiding_places(self, reach: float) -> Floats:
        """Points on the border of what is in view, where no obstacle closes it, and a person fits behind it.

        A row is (x, y, whether it is the first such point behind the corner of an obstacle).
        """
        found = [np.empty((0, 3))]
        for view in self.views.values():
            ranges, after = view.ranges, np.roll(view.ranges, -1)
            near, far = np.minimum(ranges, after), np.maximum(ranges, after)
            at_obstacle = np.where(ranges < after, view.hits, np.roll(view.hits, -1))
            edges = np.flatnonzero((far - near > _PERSON) & (near < reach) & ((near > 0) | (not view.is_narrow)))
            edges = edges[_opening(view, edges) > _PERSON]
            radii = near[edges, None] + np.arange(_PERSON / 2, reach, _ALONG_SHADOW)
            rows, columns = np.nonzero(radii < np.minimum(far[edges, None] - _PERSON / 2, reach))
            edges, ends = edges[rows], np.flatnonzero(~view.hits & (ranges > _PERSON) & (ranges < reach))[::3]
            along = np.exp(1j * (BEARINGS[edges] + math.pi / SECTORS))
            outwards = np.exp(1j * BEARINGS[ends])
            border = np.concatenate([along * radii[rows, columns], outwards * ranges[ends]])
            into_shadow = np.concatenate([1j * along * np.sign(ranges - after)[edges], outwards])
            body = border + into_shadow * _PERSON * _BODY
            body = view.eye.apply(np.stack([body.real, body.imag], axis=-1))
            fits = ~self.is_in_view(body[1:]).any(axis=0)
            shadows = np.concatenate([np.where(at_obstacle[edges], edges, -1), np.full(len(ends), -1)])[fits]
            found.append(np.column_stack([body[0, fits], (shadows >= 0) & (np.diff(shadows, prepend=-1) != 0)]))
        return np.concatenate(found)

    def _window(self, pose: Pose, reach: float) -> tuple[tuple[slice, slice], Array]:
        """The cells about a pose, and their centres as seen from it."""
        pose = self._grid_from_odom @ pose
        middle = np.array([math.floor(pose.x / CELL), math.floor(pose.y / CELL)])
        if np.abs(shift := middle - self._corner - _SIDE // 2).max() > _RECENTRE:
            self._follow(shift)
        half = math.ceil(min(reach, _MAX_RANGE) / CELL)
        (column, row), steps = middle - self._corner - half, np.arange(-half, half + 1) + 0.5
        x, y = ((middle[0] + steps) * CELL - pose.x)[:, None], (middle[1] + steps) * CELL - pose.y
        c, s = math.cos(pose.yaw), math.sin(pose.yaw)
        local = np.stack([c * x + s * y, c * y - s * x], axis=-1).astype(np.float32)
        return (slice(column, column + len(steps)), slice(row, row + len(steps))), local

    def _follow(self, shift: Array) -> None:
        self._corner, self._known_at = self._corner + shift, np.roll(self._known_at, -shift, (0, 1))
        self._occupied = np.roll(self._occupied, -shift, (0, 1))
        for cells, by in zip((self._known_at, self._known_at.T), shift.tolist(), strict=True):
            cells[slice(max(_SIDE - by, 0), None) if by >= 0 else slice(-by)] = -np.inf


def _opening(view: View, edges: Array) -> Floats:
    """For each jump in range, from its near end to the nearest return on its far side. Nobody comes through a slit."""
    opens_left = view.ranges[edges] < view.ranges[(edges + 1) % SECTORS]
    corners, steps = edges + ~opens_left, np.where(opens_left, 1, -1)[:, None] * _BESIDE
    near, others = view.ranges[corners % SECTORS, None], (corners[:, None] + steps) % SECTORS
    apart = np.abs(view.ranges[others] * np.exp(1j * math.tau / SECTORS * _BESIDE) - near)
    return np.where(view.hits[others] & (near > 0), apart, np.inf).min(axis=1, initial=np.inf)
