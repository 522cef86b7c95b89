"""Planning base and arm together: a search over a passage's choices and the arm's first posture."""

from __future__ import annotations

import copy
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation import passages
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.collisions import Collisions
from estimator_nodes.manipulation.doorway import MIN_GAP
from estimator_nodes.manipulation.passages import Task
from estimator_nodes.manipulation.reach import AT_HANDLE, CROWDING, HOOK_TILT, MISS, TILT, Reach
from estimator_nodes.manipulation.script import (
    ANGLE,
    HANDLE,
    HIGH,
    LOW,
    SECONDS,
    STAGE,
    YAW,
    Stage,
    Y,
    fingertips,
    steps_of,
)

_FRESH, _WANDERING, _MAX_TRIES = 20, 15, 4000  # tries: for each descent, for each of its steps, and in all
_PROGRESS = (0.7, 0.92)  # share of its cost that a step may leave: in a descent that is far behind the best, and else
# The spheres are larger than the links. A search that fails lets them crowd, since the true shapes have the last word.
_STRICT_TRIES, _LENIENCY, _TRUE_MARGIN = 300, 0.012, 0.008  # tries, m and m
_STRETCHES = 3  # of a stage
_NUDGE, _RADII = 0.04, (0.05, 0.12, 0.25)  # shares of a choice's range: to find a slope, and of a step
_NEAR, _SLACK, _PRICE = 0.6, 0.02, 0.05  # as costs: within which a limit counts, by which it is to be kept, of a step
_AT_ONCE = 6  # tries between two commands
_MAX_JUMP = 0.4  # rad between two rows
_REACHED, _LEVEL = 0.004, 0.25  # m from its goal, and rad from level, that the tool may be
_LEAD, _LATE = 0.03, 0.3  # rad by which it must be ahead of a closing leaf; s by which tucking it in may delay the base
_BASE_MARGIN = 0.015  # m
_MIN_LEVER = 0.08  # m that the tool moves for each radian, in its worst direction. With less, it feels no force
_MIN_ALONG = 0.3  # m from the hinge, within which a closer would press too hard on the tool
_DOUBT = 0.035  # m along the leaf, beyond the margin, by which the handle may be off


class Plan(NamedTuple):
    """Rows as in script.py, and the posture at each."""

    task: Task
    rows: Floats
    joints: Floats


class _Try(NamedTuple):
    """`cost` is by how much it breaks the limits, and `worst` says which most.

    `excess[limit, stretch]` is the most by which it does so in each stretch of each stage, and negative within a limit.
    """

    cost: float
    worst: str
    choices: Floats
    start: Floats
    plan: Plan | None = None
    excess: Floats = np.zeros((1, len(Stage) * _STRETCHES))


class Planner:
    def __init__(self, arm: Arm, reach: Reach, collisions: Collisions, task: Task, base: Pose) -> None:
        self._arm, self._reach, self._collisions, self._task, self._base = arm, reach, collisions, task, base
        ranges = passages.PULLING if task.pulls else passages.PUSHING
        self._names, table = list(ranges), np.array(list(ranges.values()))
        self._least, self._usual, self._most, self._stages = table.T
        self._rng, self.tries, self._leniency = np.random.default_rng(0), 0, 0.0

    def search(self) -> Generator[None, None, Plan | str]:
        """Descents from the best of a few fresh starts. Returns a plan, or what stood against the best try."""
        best = _Try(np.inf, "", self._usual, self._arm.stow)
        while self.tries < _MAX_TRIES:
            line = _Try(np.inf, "", best.choices, best.start)
            if self.tries > _STRICT_TRIES and not self._leniency:
                self._leniency = _LENIENCY
                line = yield from self._try(best.choices, best.start)
            for _ in range(_FRESH * (line.plan is None)):
                around = best.choices if self._rng.random() < 0.5 else self._usual
                start = self._reach.random_posture(self._rng) if self.tries else self._arm.stow
                line = yield from self._better(line, self._vary(around, 0.15 * (self.tries > 3), 0.3), start)
                if line.cost == 0:
                    break
            while line.cost > 0 and self.tries < _MAX_TRIES:
                before = line.cost
                line = yield from self._wander(line)
                line = yield from self._descend(line)
                if line.cost > _PROGRESS[int(line.cost < 2 * best.cost)] * before:
                    break
            if line.plan and line.cost == 0:
                if not (fault := (yield from self._verify(line.plan))):
                    return line.plan
                line = line._replace(cost=0.3, worst=fault)
            best = min(best, line, key=lambda one: one.cost)
        return best.worst

    def _wander(self, line: _Try) -> Generator[None, None, _Try]:
        """Random changes, which also get the arm into another bend."""
        for _ in range(_WANDERING):
            if line.cost > 0:
                choices = self._vary(line.choices, self._rng.choice([0.08, 0.25]), self._suspects(line))
                start = line.start + self._rng.normal(0, self._rng.choice([0, 0.1, 0.5]), len(line.start))
                line = yield from self._better(line, choices, np.clip(start, self._arm.low, self._arm.high))
        return line

    def _descend(self, line: _Try) -> Generator[None, None, _Try]:
        """One step of sequential linear programming, with slopes by finite differences."""
        if line.cost == 0:
            return line
        span, slopes = self._most - self._least, []
        shares = (line.choices - self._least) / span
        for nudge in np.diag(_NUDGE * np.where(shares + self._rng.uniform(-0.4, 0.4, len(span)) < 0.5, 1, -1)):
            if (tried := (yield from self._try(line.choices + nudge * span, line.start))).cost == 0:
                return tried
            slopes.append((tried.excess - line.excess).ravel() / nudge.sum())
        near, first = line.excess.ravel() > -_NEAR, line
        rows = np.array(slopes).T[near]
        for radius in _RADII:  # the unknowns are each choice's step up and step down, and each limit's excess
            most = np.minimum(np.r_[1 - shares, shares].clip(0), radius).tolist() + [None] * len(rows)
            prices = np.r_[np.full(2 * len(span), _PRICE), np.ones(len(rows))]
            limits = np.c_[rows, -rows, -np.eye(len(rows))], -first.excess.ravel()[near] - _SLACK
            if line.cost > 0 and (solved := linprog(prices, *limits, bounds=[(0, top) for top in most])).success:
                step = solved.x[: len(span)] - solved.x[len(span) : 2 * len(span)]
                line = yield from self._better(line, first.choices + step * span, first.start)
        return line

    def _suspects(self, line: _Try) -> Floats:
        """The chance of changing each choice: high if it bears on a stage that fails, or on one shortly before."""
        stages = _over(line.excess).sum(axis=0).reshape(len(Stage), -1).sum(axis=1) + 1e-9
        stage = self._rng.choice(len(Stage), p=stages / stages.sum())
        weights = np.where(self._stages <= stage, 0.7 ** (stage - self._stages), 0.02)
        return 3 * weights / weights.sum()

    def _vary(self, choices: Floats, spread: float, chances: Floats | float) -> Floats:
        changes = self._rng.normal(0, spread, len(choices)) * (self._rng.random(len(choices)) < chances)
        return np.clip(choices + changes * (self._most - self._least), self._least, self._most)

    def _better(self, line: _Try, choices: Floats, start: Floats) -> Generator[None, None, _Try]:
        tried = yield from self._try(choices, start, line.cost)
        return tried if tried.cost < line.cost else line

    def _try(self, choices: Floats, start: Floats, to_beat: float = np.inf) -> Generator[None, None, _Try]:
        self.tries += 1
        if self.tries % _AT_ONCE == 0:
            yield
        task, way, reach = self._task, self._task.way, self._reach
        passage = passages.pulling if task.pulls else passages.pushing
        rows, gap = passage(task, dict(zip(self._names, choices.tolist(), strict=True))), MIN_GAP + _BASE_MARGIN
        coming = way.gaps(np.linspace(self._base[:2], rows[0, : Y + 1], 12), task.angle, task.angle)
        tight = 10 * (gap - way.gaps(rows[:, : Y + 1], rows[:, LOW], rows[:, HIGH]))
        tight[0] = max(tight[0], 10 * (min(gap, coming[0] - 1e-3) - coming.min()))
        if tight.max() >= to_beat:
            return _Try(np.inf, "", choices, start)
        steps = steps_of(rows, way, _DOUBT)
        start = reach.follow(way.scene, steps[:1], start, 40)[0][0]
        joints, faults = reach.follow(way.scene, steps, start, 4)
        limits = {"the base has no room": tight} | self._arm_limits(rows, joints, faults)
        stages = rows[:, STAGE].astype(int)
        first, last = (np.searchsorted(stages, stages, side) for side in ("left", "right"))
        stretches = stages * _STRETCHES + (np.arange(len(rows)) - first) * _STRETCHES // (last - first)
        starts = np.flatnonzero(np.diff(stretches, prepend=-1))
        excess = np.maximum.reduceat(np.array(list(limits.values())), starts, axis=1).clip(-_NEAR)
        following = np.searchsorted(stretches[starts], np.arange(len(Stage) * _STRETCHES))  # a short stage lacks some
        excess = excess[:, np.minimum(following, len(starts) - 1)]
        costs = _over(excess).sum(axis=1)
        return _Try(costs.sum(), list(limits)[costs.argmax()], choices, start, Plan(task, rows, joints), excess)

    def _arm_limits(self, rows: Floats, joints: Floats, faults: Floats) -> dict[str, Floats]:
        """By how much each row breaks each limit. Rows that the joints are too slow for are given more time."""
        stages, moves = rows[:, STAGE], np.abs(np.diff(joints, axis=0, prepend=joints[:1]))
        late = _over((moves / self._arm.speeds).max(axis=1) - rows[:, SECONDS])
        rows[:, SECONDS] += late
        slow, stretched = np.full((2, len(rows)), -_NEAR)
        caught, racing = np.flatnonzero(stages == Stage.CATCH)[-1:], (stages == Stage.ROUND) | (stages == Stage.CATCH)
        behind = rows[caught, ANGLE] + _LEAD - rows[caught, LOW] + self._task.closing_rate * late[racing].sum()
        slow[caught], slow[-1] = 6 * behind, late[stages >= Stage.LET_GO].sum() - _LATE
        for k in np.flatnonzero(stages == Stage.FEEL)[::2]:
            stretched[k] = 5 * (_MIN_LEVER - np.linalg.svd(self._arm.jacobian(joints[k])[:3])[1][-1])
        tilted, missed = faults[:, [TILT, HOOK_TILT]].max(axis=1) - _LEVEL, 10 * (faults[:, MISS] - _REACHED)
        return {
            "the arm is too slow for a closer": slow,
            "the arm cannot follow the leaf": np.where(stages < Stage.LET_GO, missed, -_NEAR),
            "the arm would have to flip over": moves.max(axis=1) - _MAX_JUMP,
            "the arm cannot reach the handle": np.where(rows[:, HANDLE] > 0.9, tilted, -_NEAR),
            "the arm is too stretched to feel the handle": stretched,
            "the tool would prise the leaf near its hinge": np.where(
                stages >= Stage.LET_GO, self._prising(rows), -_NEAR
            ),
            "the arm has no room": 10 * (faults[:, CROWDING] - _REACHED - self._leniency * (stages >= Stage.PUSH)),
        }

    def _prising(self, rows: Floats) -> Floats:
        """Positive where a closing leaf would rest on the fingertip with so short a lever."""
        (x, y), c, s = fingertips(rows).T, np.cos(rows[:, LOW]), np.sin(rows[:, LOW])
        along, depth = c * x + s * y, c * y - s * x - self._task.way.push_face
        margin = np.clip((_MIN_ALONG - along) / 4, 0, _DOUBT) - 2 * self._leniency
        return 10 * np.minimum(np.minimum(_MIN_ALONG - along, along), depth + margin)

    def _verify(self, plan: Plan) -> Generator[None, None, str]:
        """By the true shapes, at and between the rows. The arm must also get to the first, and from the last."""
        way, arm = plan.task.way, self._arm
        both, collisions = np.c_[plan.rows, plan.joints], copy.copy(self._collisions)
        wider = _TRUE_MARGIN * np.array([0, 0, 0, 1, 1, 0, 0, 0])
        collisions.at_door(way.frame + wider, way.scene.leaf[:1] + wider)
        for number, row in enumerate(np.vstack([both, (both[1:] + both[:-1]) / 2])):
            base, joints = way.mirror(Pose(*row[: YAW + 1].tolist())), row[STAGE + 1 :].copy()
            for angle in {row[LOW], row[HIGH]}:
                if hit := collisions.find(joints, base, way.side * angle):
                    return hit
            if number % 50 == 49:
                yield
        for step, joints in zip(steps_of(plan.rows[[0, -1]], way), plan.joints[[0, -1]], strict=True):
            step[AT_HANDLE] = 0
            if (yield from self._reach.route(way.scene, step, joints, joints + arm.way(joints, arm.stow))) is None:
                return "the arm has no room to unfold"
        return ""


def _over(excess: Floats) -> Floats:
    return np.maximum(excess, 0)
