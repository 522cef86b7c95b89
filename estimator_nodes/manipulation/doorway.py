"""One door's geometry, as base and arm meet it.

Everything is in the frame of the door's model: x along the closed leaf, and y towards the side that it opens to. Only
what goes to `Reach` is in the hinge frame, which for a mirrored door has the other y.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.reach import Scene
from estimator_nodes.maps.doors import Door, edges
from estimator_nodes.maps.vector_map import distance_to_segments
from estimator_nodes.navigation.handover import Sector

MIN_GAP = 0.05  # m between the base and anything
_WIDEST = 1.62  # rad
_PART_OF_IT = 0.12  # m within which a point belongs to the leaf, its handle, the frame or a post
_HEIGHT, _LEVER = 2.2, (0.09, 0.02)  # m: of walls; half the length and height that a lever may fill
_STAND_OFF = (0.035, 0.09)  # m between which a lever is from its leaf
_SWEPT_APEX = (0.09, 0.07)  # m from the hinge
_POST, _AROUND, _MAX_POSTS = 0.08, 2.3, 120  # m between posts, and from the door


class Doorway:
    """The base passes along x = `lane`. `posts` are things near the door that the laser saw, and the model lacks."""

    def __init__(self, door: Door, robot_radius: float) -> None:
        self.door, self.radius, model = door, robot_radius, door.model
        self.side = float(door.flip[1])
        self.width = float(model.leaf[:, 0].max())
        self.push_face, self.pull_face = float(model.leaf[:, 1].min()), float(model.leaf[:, 1].max())
        self._frame = np.vstack([edges(polygon) for polygon in model.fixed])
        x, y = self._frame[:, :2].T
        in_wall = np.abs(y) < 0.5
        left = max(-self.push_face, x[in_wall & (x < self.width / 2)].max(initial=0.0))
        self.lane = float(left + x[in_wall & (x > self.width / 2)].min(initial=self.width)) / 2
        self.depth = -float(y[in_wall].min(initial=self.push_face))  # of the frame, on the side from which it is pushed
        self.widest = min(_WIDEST, model.angle_range[1] - 0.05)
        self.handle_along, across, self.handle_height = model.handle
        self.stand_off = float(np.clip(max(self.push_face - across, across - self.pull_face), *_STAND_OFF))
        self.set_posts(np.empty((0, 2)))

    def own(self, map_from_base: Pose) -> Pose:
        """For a mirrored door this mirrors the robot too, so left and right swap."""
        return self.mirror(self.door.hinge.step_to(map_from_base))

    def mirror(self, pose: Pose) -> Pose:
        """Between the model's frame and the hinge frame, either way."""
        return Pose(pose.x, self.side * pose.y, self.side * pose.yaw)

    def own_points(self, on_map: Floats) -> Floats:
        return self.door.hinge.inverse().apply(on_map) * self.door.flip

    def swept(self, low: float, high: float) -> Sector:
        """What the leaf has passed over between two angles, short of the frame and of where it is now."""
        x, y = self.door.hinge.apply(np.array(_SWEPT_APEX) * self.door.flip).tolist()
        start = self.door.hinge.yaw + (low if self.side > 0 else -high)
        return Sector(x, y, self.width, start, max(high - low, 0.0))

    def standing(self, before: Floats, now: Floats, angle: float) -> Floats:
        """Of two scans, the points near the door that stayed. What is in the doorway itself is never taken to stay."""
        now = now[(np.hypot(now[:, 0] - self.lane, now[:, 1]) < _AROUND) & ~self._in_doorway(now)]
        now = now[self._from_door(now, angle, angle) > _PART_OF_IT / 2]
        now = now[KDTree(before).query(now)[0] < _POST] if len(before) and len(now) else now[:0]
        now = now[np.unique(np.floor(now / _POST), axis=0, return_index=True)[1]]
        return now[np.argsort(np.hypot(now[:, 0] - self.lane, now[:, 1]))[:_MAX_POSTS]]

    def set_posts(self, posts: Floats) -> None:
        self.posts, flip = posts, self.door.flip
        self.frame = np.array([box for polygon in self.door.model.fixed for box in _boxes(polygon * flip)])
        columns = np.c_[posts * flip, np.tile([_HEIGHT / 2, 0, 0, _HEIGHT / 2, _POST / 3, 0], (len(posts), 1))]
        middle, half = (self.pull_face + self.push_face) / 2, (self.pull_face - self.push_face) / 2
        leaf = [self.width / 2, self.side * middle, _HEIGHT / 2, self.width / 2, half, _HEIGHT / 2, 0, 0]
        levers = [
            self.handle_along,
            leaf[1],
            self.handle_height,
            _LEVER[0],
            half + self.stand_off + 0.01,
            _LEVER[1],
            0,
            0,
        ]
        self.scene = Scene(np.vstack([self.frame, columns]), np.array([leaf, levers]))

    def gaps(self, places: Floats, low: Floats | float, high: Floats | float) -> Floats:
        """Between the base at each place, and the posts, the frame, or a leaf anywhere between two angles."""
        return np.minimum(self._from_door(places, low, high), self._from_posts(places)) - self.radius

    def is_open(self, angle: float, gap: float) -> bool:
        """Whether the whole lane is clear by this gap."""
        lane = np.stack([np.full(40, self.lane), np.linspace(-self.width, self.width, 40)], axis=1)
        model = self.door.model
        sides = np.vstack([self._frame, edges(model.hinge_from_leaf(angle).apply(model.leaf))])
        return float(distance_to_segments(lane[:, None], sides).min()) >= self.radius + gap

    def strangers(self, points: Floats, base: Pose, ahead: Floats, angles: tuple[float, float]) -> int:
        """How many points lie in the doorway, or by the base's next places, and are neither door nor post."""
        near = np.linalg.norm(points[:, None] - np.vstack([base[:2], ahead]), axis=2).min(axis=1) < self.radius + 0.1
        points = points[near | (self._in_doorway(points) & (np.hypot(*(points - base[:2]).T) < 1.5))]
        return int(
            np.count_nonzero(np.minimum(self._from_door(points, *angles), self._from_posts(points)) > _PART_OF_IT)
        )

    def _in_doorway(self, points: Floats) -> Array:
        """In the leaf's swing, or just before it on the other side."""
        x, y = points.T
        return (x > 0) & np.where(y > 0, np.hypot(x, y) < self.width + 0.05, (x < self.width) & (y > -0.7))

    def _from_posts(self, points: Floats) -> Floats:
        offsets = points[:, None] - self.posts
        return np.hypot(offsets[..., 0], offsets[..., 1]).min(axis=1, initial=np.inf)

    def _from_door(self, points: Floats, low: Floats | float, high: Floats | float) -> Floats:
        x, y = points.T
        bearing, distance = np.arctan2(y, x), np.hypot(x, y)
        off = bearing - np.clip(bearing, low, high)
        along, across = distance * np.cos(off), distance * np.sin(off)
        to_leaf = np.hypot(
            along - np.clip(along, 0, self.width), across - np.clip(across, self.push_face, self.pull_face)
        )
        return np.minimum(to_leaf, distance_to_segments(points[:, None], self._frame).min(axis=1))


def _boxes(polygon: Floats) -> list[list[float]]:
    """One for a rectangle along the axes, and otherwise a thin one for each side."""
    low, high = polygon.min(axis=0), polygon.max(axis=0)
    if len(polygon) == 4 and np.all((polygon == low) | (polygon == high)):
        return [[*(low + high) / 2, _HEIGHT / 2, *(high - low) / 2, _HEIGHT / 2, 0.0, 0.0]]
    return [
        [
            (x + u) / 2,
            (y + v) / 2,
            _HEIGHT / 2,
            math.hypot(u - x, v - y) / 2,
            1e-3,
            _HEIGHT / 2,
            0,
            math.atan2(v - y, u - x),
        ]
        for x, y, u, v in edges(polygon).tolist()
    ]
