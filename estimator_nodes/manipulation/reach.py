"""Finding postures, and ways between them. For speed the arm is a set of spheres, and all else is upright boxes.

A box is (x, y, z, half its length, width and height, the radius of its rounding, yaw). All is in the hinge frame.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.manipulation import _reach_kernel
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.collisions import FAR_AWAY, TIP, Collisions

# A step's columns: the base's pose; the fingertip's goal; the finger's yaw; how much that counts, and that the tool is
# level; the yaws between which the leaf lies; zero, or at a handle by how much the leaf may reach further
# than it seems to from there; and how much the goal counts.
BASE, GOAL, LEAF = slice(3), slice(3, 6), slice(9, 11)
YAW, YAW_WEIGHT, LEVEL_WEIGHT, AT_HANDLE, GOAL_WEIGHT, COLUMNS = 6, 7, 8, 11, 12, 13
# A fault's columns: metres from the goal, the finger's tilt, the hook's, and metres by which a margin is broken.
MISS, TILT, HOOK_TILT, CROWDING = range(4)
_MARGIN, _CUSHION, _LIMIT_CUSHION = 0.015, 0.03, 0.25  # m that must stay free, m that should, and rad before a limit
_MAX_SPHERES, _MAX_BODY, _SLICES = 256, 64, 13
_SAMPLES, _OFTEN = 200, 3  # random postures, and percent of them
_STRIDE, _FINE = 0.7, 0.03  # rad by which a tree grows, and between the postures that are tested
_SHY = 0.5  # rad by which a joint keeps from where it always collides, since it sometimes does sooner
_GROWTHS, _GROWTHS_AT_ONCE = 1500, 40


class Scene(NamedTuple):
    """The leaf's boxes are given at a yaw of zero: first the leaf itself, and then its handles."""

    fixed: Floats
    leaf: Floats


class Reach:
    """Made for the other joints as they stand."""

    def __init__(self, arm: Arm, collisions: Collisions) -> None:
        self._arm, zero = arm, np.zeros(len(arm.names))
        linear, angular = np.split(arm.jacobian(zero).T, 2, axis=1)
        placed, slides = arm.tool_placement(zero), np.linalg.norm(angular, axis=1, keepdims=True) < 0.5
        on_axes = placed.translation + np.cross(angular, linear)
        self._low, self._high = arm.low, arm.high
        rng = np.random.default_rng(0)
        free = [
            one for one in (self.random_posture(rng) for _ in range(_SAMPLES)) if not collisions.find(one, FAR_AWAY)
        ]
        self._low, self._high = (_useful_limits(arm, collisions, free[:8], limits) for limits in (arm.low, arm.high))
        self._chain = np.c_[np.where(slides, linear, angular), on_axes, slides, self._low, self._high].copy(order="C")
        hook = np.zeros(3) if arm.hook is None else placed.rotation @ arm.hook / np.linalg.norm(arm.hook)
        self._tool = np.array([placed.translation, placed.rotation[:, 0], hook, [arm.hook is not None] * 3])
        parts = list(zip(collisions.points(zero), collisions.links, strict=False))
        spheres = np.array([[*ball, link] for points, link in parts if link for ball in _cover(points)])
        self._spheres = spheres = spheres[np.sort(np.argsort(-spheres[:, 3])[:_MAX_SPHERES])]
        from_tip = np.linalg.norm(spheres[:, :3] - placed.translation, axis=1)
        self._spheres = np.c_[spheres, np.clip(from_tip / TIP - 0.85, 0, 1)]
        self._untouching = np.c_[spheres, np.ones(len(spheres))]  # not even the fingertip may meet the leaf
        height = arm.parameters.base_height
        body = [_box_around(points) for points, link in parts if not link and points[:, 2].max() > height]
        self._body = np.array([[0, 0, height / 2, 0, 0, height / 2, arm.radius, 0], *body[:_MAX_BODY]])
        self._set_distances(free)
        arm.place(zero)
        joints = [(arm.base_from_root * arm.data.oMi[index]).translation for index in arm.chain]
        lengths = np.linalg.norm(np.diff([(0, 0, joints[0][2]), *joints, placed.translation], axis=0), axis=1)
        self._sizes = (
            lengths.sum() + 0.2 + (arm.high - arm.low)[slides[:, 0]].sum(),
            _MARGIN,
            _CUSHION,
            _LIMIT_CUSHION,
        )

    def follow(
        self, scene: Scene, steps: Floats, start: Floats, iterations: int = 8, liked: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The posture and the faults at each step. The arm moves as little as it can, or stays near `liked`."""
        joints = np.empty((len(steps), len(start)))
        joints[0] = start
        return joints, self._run(
            scene, steps, self._spheres, joints[:0] if liked is None else liked, iterations, joints
        )

    def crowding(self, scene: Scene, step: Floats, postures: Floats, may_touch: bool = True) -> Floats:
        steps = np.repeat(step[None], len(postures), axis=0)
        spheres = self._spheres if may_touch else self._untouching
        return self._run(scene, steps, spheres, postures[:0], 0, np.ascontiguousarray(postures))[:, CROWDING]

    def random_posture(self, rng: np.random.Generator) -> Floats:
        stow = self._arm.stow
        return rng.uniform(np.maximum(self._low, stow - math.pi), np.minimum(self._high, stow + math.pi))

    def route(self, scene: Scene, step: Floats, start: Floats, end: Floats) -> Generator[None, None, Floats | None]:
        """Postures from start to end, with free straight lines between them (RRT-Connect). It yields now and then."""
        rng, ends = np.random.default_rng(0), np.array([start, end])
        allowed = max(0.0, *self.crowding(scene, step, ends)) + 1e-3
        may_touch = self.crowding(scene, step, ends, False).max() > allowed  # since an end does

        def is_free(a: Floats, b: Floats) -> bool:
            count = 2 + int(np.abs(b - a).max() / _FINE)
            return all(
                self.crowding(scene, step, np.linspace(a, b, n), may_touch).max() <= allowed
                for n in (min(6, count), count)
            )

        trees: list[list[list[Floats]]] = [[[start]], [[end]]]  # each node is the whole way to it
        path = [start, end] if is_free(start, end) else []
        for growth in range(0 if path else _GROWTHS):
            if growth % _GROWTHS_AT_ONCE == _GROWTHS_AT_ONCE - 1:
                yield
            mine, other = trees[growth % 2], trees[1 - growth % 2]
            towards = self.random_posture(rng)
            way = _nearest(mine, towards)
            new = way[-1] + (towards - way[-1]) * min(1.0, _STRIDE / np.abs(towards - way[-1]).max())
            if is_free(way[-1], new):
                mine.append([*way, new])
                if is_free(new, (rest := _nearest(other, new))[-1]):
                    path = [*way, new, *rest[::-1]][:: -1 if growth % 2 else 1]
                    break
        short = path[:1]
        while len(path) > 1:
            path = path[next(k for k in range(len(path) - 1, 0, -1) if k == 1 or is_free(path[0], path[k])) :]
            short.append(path[0])
        return np.array(short) if short else None

    def _run(
        self, scene: Scene, steps: Floats, spheres: Floats, liked: Floats, iterations: int, joints: Floats
    ) -> Floats:
        assert steps.shape == (len(joints), COLUMNS) and joints.shape[1] == len(self._chain) and len(scene.leaf)
        assert not len(liked) or liked.shape == joints.shape
        faults = np.empty((len(steps), 4))
        model = (self._chain, self._tool, spheres, self._pairs, self._body, self._from_body)
        _reach_kernel.follow(*model, *scene, self._sizes, steps, liked, iterations, joints, faults)
        return faults

    def _set_distances(self, free: list[Floats]) -> None:
        """Spheres are larger than the links. No two things need be further apart than at the stowed posture, or than
        they often are at postures that are free."""
        arm, spheres = self._arm, self._spheres
        links, radii = spheres[:, 4].astype(int), spheres[:, 3]
        frames = []
        for posture in (0 * arm.stow, arm.stow, *free):
            arm.place(posture)
            frames.append([(arm.base_from_root * arm.data.oMi[index]).homogeneous for index in arm.chain])
        moves = (np.array(frames[1:]) @ np.linalg.inv(frames[0]))[:, links - 1, :3]
        centres = np.einsum("psij,sj->psi", moves, np.c_[spheres[:, :3], np.ones(len(spheres))])

        def least(distances: Floats) -> Floats:
            return np.minimum(distances[0] - _MARGIN / 3, np.percentile(distances, _OFTEN, axis=0))

        a, b = np.nonzero(links[:, None] > links + 1)
        needed = np.minimum(
            radii[a] + radii[b] + _MARGIN / 3, least(np.linalg.norm(centres[:, a] - centres[:, b], axis=2))
        )
        self._pairs = np.c_[a, b, needed].copy(order="C")
        outside = np.maximum(np.abs(centres[:, :, None] - self._body[:, :3]) - self._body[:, 3:6], 0)
        flat = np.maximum(np.hypot(outside[..., 0], outside[..., 1]) - self._body[:, 6], 0)
        needed = np.minimum(radii[:, None] + _MARGIN, least(np.hypot(flat, outside[..., 2])))
        self._from_body = np.where((links[:, None] > 1) & (needed > 0), needed, -10.0).copy(order="C")


def _useful_limits(arm: Arm, collisions: Collisions, free: list[Floats], limits: Floats) -> Floats:
    """Short of where a joint folds two links into each other however the other joints stand. Spheres miss that."""
    limits = limits.copy()
    for joint, stow in enumerate(arm.stow):
        step, postures = math.copysign(2 * _FINE, limits[joint] - stow), np.array(free)
        for position in np.arange(stow + step, np.clip(limits[joint], stow - math.tau, stow + math.tau), step):
            postures[:, joint] = position
            if free and all(collisions.find(posture, FAR_AWAY) for posture in postures):
                limits[joint] = stow + math.copysign(max(abs(position - stow) - _SHY, 2 * _FINE), step)
                break
    return limits


def _nearest(tree: list[list[Floats]], posture: Floats) -> list[Floats]:
    return tree[int(np.square(np.array([way[-1] for way in tree]) - posture).sum(axis=1).argmin())]


def _cover(points: Floats) -> list[list[float]]:
    """Spheres along a shape's longest axis. Between them a little of it may stick out, which the margin takes up."""
    middle = points.mean(axis=0)
    axes = np.linalg.eigh(np.cov(points.T))[1]
    local = (points - middle) @ axes
    length, thickness = np.ptp(local[:, 2]), np.hypot(*local[:, :2].T).max()
    count = int(np.clip(round(length / max(1.1 * thickness, 0.025)), 1, _SLICES))
    slices = np.minimum((count * (local[:, 2] - local[:, 2].min()) / (length + 1e-9)).astype(int), count - 1)
    spheres = []
    for part in (local[slices == k] for k in np.unique(slices)):
        centre = (part.min(axis=0) + part.max(axis=0)) / 2
        offsets = part - centre
        radius = max(np.hypot(*offsets[:, :2].T).max(), np.linalg.norm(offsets, axis=1).max() - _MARGIN / 2)
        spheres.append([*(middle + axes @ centre), radius])
    return spheres


def _box_around(points: Floats) -> list[float]:
    low, high = points.min(axis=0), points.max(axis=0)
    return [*(low + high) / 2, *(high - low) / 2, 0.0, 0.0]
