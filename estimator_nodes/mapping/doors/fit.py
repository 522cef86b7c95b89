"""One door's shape, fitted together with each view's pose and the leaf's angle in it.

The poses that come with the views are centimetres off, so they only place the finished door on the map. The door is
five boxes: the leaf, two jambs that mirror each other, and the wall beside each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, compose, wrap
from estimator_nodes.mapping.doors.guesses import THICKNESS, Guess, find_leaf
from estimator_nodes.mapping.doors.views import Beams
from estimator_nodes.registration.least_squares import Residuals, gauss_newton_step

# The shape. PUSH and PULL are the y of the leaf's faces, and likewise for jambs and walls.
LENGTH, PUSH, PULL, GAP, JAMB, JAMB_PUSH, JAMB_PULL, WALL_PUSH, WALL_PULL, WALL_BEFORE, WALL_BEYOND = range(11)
_ONE = np.eye(11)
_L, _GAP, _JAMB = _ONE[LENGTH], _ONE[GAP], _ONE[JAMB]
_BOXES = np.array(  # x0, y0, x1, y1 of each, as sums of the above
    [
        [0 * _L, _ONE[PUSH], _L, _ONE[PULL]],
        [-_JAMB, _ONE[JAMB_PUSH], -_GAP, _ONE[JAMB_PULL]],
        [_L + _GAP, _ONE[JAMB_PUSH], _L + _JAMB, _ONE[JAMB_PULL]],
        [-_ONE[WALL_BEFORE], _ONE[WALL_PUSH], -_JAMB, _ONE[WALL_PULL]],
        [_L + _JAMB, _ONE[WALL_PUSH], _L + _ONE[WALL_BEYOND], _ONE[WALL_PULL]],
    ]
)
_USUAL = (  # what is assumed where no scan says otherwise: a sum, its value and its sigma
    (_ONE[PULL], 0.0, 0.003),
    (_ONE[PULL] - _ONE[PUSH], THICKNESS, 0.004),
    (_GAP, 0.004, 0.004),
    (_ONE[JAMB_PUSH] - _ONE[WALL_PUSH], -0.015, 0.02),
    (_ONE[JAMB_PULL] - _ONE[WALL_PULL], 0.015, 0.02),
    (_ONE[WALL_PULL], 0.0, 0.05),
    (_ONE[WALL_PUSH], -0.15, 0.2),
)
_POSE_SIGMAS = np.array([0.03, 0.03, 0.02])  # of the given poses
_BLURS = (0.05, 0.03, 0.02, 0.012, 0.012)  # m, in each round
_SHORT, _THROUGH = 0.1, 0.003  # outliers for each metre
_SHARES = (0.1, 0.0)  # of the beams near a door that end on it, and on a moved part: it has none
_WALL = 0.55  # m beside the leaf


class Struck(NamedTuple):
    """For each beam: the box and its side that it meets, by how much it ends beyond that, and the same squarely to it.

    `box` is -1 for none. `ends` are in the frame of that box, which for the leaf turns with it.
    """

    box: Array
    side: Array
    beyond: Floats
    depth: Floats
    ends: Floats


class DoorFit:
    """All is in the frame of the door's model."""

    def __init__(self, guess: Guess, beams: Beams) -> None:
        length, (start, way) = guess.length, beams.lines()
        to_middle = np.array([length / 2, length / 4]) - start
        share = np.clip(np.sum(to_middle * way, axis=1) / np.sum(way**2, axis=1), 0, 1)
        self.beams = beams.only(np.hypot(*(to_middle - share[:, None] * way).T) < length / 2 + _WALL + 0.1)
        self._guess, self._given, self._shift = guess, beams.poses, Pose()
        x, y = (start + way).T
        beside = np.abs(np.abs(x - length / 2) - length / 2 - 0.25) < 0.15
        push, pull = (
            float(np.median(seen)) if len(seen := y[beside & (y > low) & (y < high) & facing]) > 10 else usual
            for low, high, facing, usual in ((-0.5, 0, start[:, 1] < 0, -0.15), (-0.1, 0.2, start[:, 1] > 0, 0.0))
        )
        self.shape = np.array([length, -THICKNESS, 0, 0.004, 0.06, push - 0.015, pull + 0.015, push, pull, 0.4, 0.4])
        self.angles = find_leaf(self.beams, length)[0]

    @property
    def hinge(self) -> Pose:
        x, y, yaw = self._shift.inverse()
        return self._guess.hinge @ Pose(x, self._guess.side * y, self._guess.side * yaw)

    @property
    def boxes(self) -> Floats:
        return _BOXES @ self.shape

    def refine(self) -> None:
        """Least squares moves surfaces along their normals. Where a surface ends shows only in which beams it stops."""
        for number, blur in enumerate(_BLURS):
            for _ in range(3):
                self._step(blur)
            if number < 3:
                self._search_shape(LENGTH, self.shape[LENGTH] + blur * np.linspace(-3, 3, 13), blur)
                self._search_views(blur)
            if number in (2, 3):
                self._search_shape(JAMB, np.arange(0.02, 0.15, 0.01), blur)
        for wall in (WALL_BEFORE, WALL_BEYOND):
            self._search_shape(wall, np.linspace(_WALL, self.shape[JAMB] + 0.02, 8), _BLURS[-1])

    def strike(self, beams: Beams | None = None, angles: Floats | None = None, shape: Floats | None = None) -> Struck:
        beams, angles = beams or self.beams, self.angles if angles is None else angles
        boxes = _BOXES @ (self.shape if shape is None else shape)
        turned = beams._replace(poses=compose(np.outer(angles, (0, 0, -1)), beams.poses))
        (start, way), (leaf_start, leaf_way) = beams.lines(), turned.lines()
        first, box, axis = np.full(len(way), np.inf), np.full(len(way), -1), np.zeros(len(way), int)
        for number, (x0, y0, x1, y1) in enumerate(boxes):
            (x, y), (u, v) = (start.T, way.T + 1e-12) if number else (leaf_start.T, leaf_way.T + 1e-12)
            a, b, c, d = (x0 - x) / u, (x1 - x) / u, (y0 - y) / v, (y1 - y) / v
            by_x, by_y = np.minimum(a, b), np.minimum(c, d)
            enters = np.maximum(by_x, by_y)
            meets = (enters > 0) & (enters < np.minimum(np.minimum(np.maximum(a, b), np.maximum(c, d)), first))
            first[meets], box[meets], axis[meets] = enters[meets], number, (by_y > by_x)[meets]
        on_leaf = (box == 0)[:, None]
        start, way = np.where(on_leaf, leaf_start, start), np.where(on_leaf, leaf_way, way)
        towards = np.where(axis, way[:, 1], way[:, 0])
        beyond = (1 - first) * np.hypot(*way.T)
        return Struck(box, axis + 2 * (towards < 0), beyond, (1 - first) * (np.abs(towards) + 1e-9), start + way)

    def _scores(self, struck: Struck, blur: float) -> Floats:
        hit = np.exp(-np.minimum((struck.depth / blur) ** 2, 100) / 2) / (2.5 * blur)
        return np.log(hit * (np.abs(struck.beyond) < 8 * blur) + np.where(struck.beyond < 0, _SHORT, _THROUGH))

    def _search_shape(self, which: int, values: Floats, blur: float) -> None:
        shapes = self.shape + np.outer(values - self.shape[which], _ONE[which])
        self.shape = max(shapes, key=lambda shape: self._scores(self.strike(shape=shape), blur).sum())

    def _search_views(self, blur: float) -> None:
        """Along the wall, where only the jambs hold a view; and for a leaf that is seen edge-on."""
        beams, steps = self.beams, np.array([0, -1, 1, -2, 2, -3, 3]) * blur / 2
        shifted = [beams._replace(poses=beams.poses + (step, 0, 0)) for step in steps]
        scores = np.array([beams.total(self._scores(self.strike(one), blur)) for one in shifted])
        best = np.argmax(scores - 3 * (steps[:, None] != 0), axis=0)
        self.beams = beams._replace(poses=beams.poses + np.outer(steps[best], (1, 0, 0)))
        tried = np.array([*(self.angles + 2 * steps[:, None]), find_leaf(self.beams, self.shape[LENGTH])[0]])
        scores = np.array([beams.total(self._scores(self.strike(angles=angles), blur)) for angles in tried])
        self.angles = tried[scores.argmax(axis=0), np.arange(len(self.angles))]

    def _step(self, blur: float) -> None:
        """Gauss-Newton. The unknowns are each view's pose and angle, the shape, and a shift of all given poses."""
        struck, views = self.strike(), len(self.angles)
        used = (np.abs(struck.depth) < 3 * blur) & (np.abs(struck.beyond) < 8 * blur)
        beams, (box, side, _, depth, ends) = self.beams.only(used), Struck(*(part[used] for part in struck))
        outwards, way = np.where(side < 2, -1.0, 1.0), beams.lines()[1]
        turn = np.where(box == 0, self.angles[beams.owner], 0) + side % 2 * np.pi / 2
        nx, ny = outwards * np.cos(turn), outwards * np.sin(turn)
        by_angle = (box == 0) * outwards * np.where(side % 2, -ends[:, 0], ends[:, 1])
        slopes = np.c_[nx, ny, ny * way[:, 0] - nx * way[:, 1], by_angle]
        where = (np.repeat(np.arange(len(box)), 4), (4 * beams.owner[:, None] + np.arange(4)).ravel())
        by_views = sparse.csr_matrix((slopes.ravel(), where), (len(box), 4 * views))
        by_shape = np.pad(-outwards[:, None] * _BOXES[box, side], ((0, 0), (0, 3)))
        jacobian = sparse.hstack([by_views, sparse.csr_matrix(by_shape)])
        unknowns = jacobian.shape[1]

        given = compose(np.array(self._shift), self._given)
        rows, errors = np.zeros((views, 3, unknowns)), given - beams.poses
        errors[:, 2] = wrap(errors[:, 2])
        for axis in range(3):
            rows[np.arange(views), axis, 4 * np.arange(views) + axis], rows[:, axis, axis - 3] = 1, -1
        rows[:, 0, -1], rows[:, 1, -1] = given[:, 1], -given[:, 0]
        sums, values, sigmas = (np.array(column) for column in zip(*_USUAL, strict=True))
        step = gauss_newton_step(
            [
                Residuals(jacobian, -depth, blur, _SHARES),
                Residuals(rows.reshape(3 * views, -1), -errors.ravel(), np.tile(_POSE_SIGMAS, views)),
                Residuals(np.pad(sums, ((0, 0), (4 * views, 3))), sums @ self.shape - values, sigmas),
                Residuals(np.eye(unknowns), np.zeros(unknowns), _BLURS[0]),  # no step is much longer than that
            ]
        )
        each = step[: 4 * views].reshape(views, 4)
        self.beams, self.angles = self.beams._replace(poses=beams.poses + each[:, :3]), self.angles + each[:, 3]
        self.shape, self._shift = self.shape + step[4 * views : -3], Pose(*step[-3:].tolist()) @ self._shift
