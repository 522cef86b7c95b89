"""Planning base and arm together: a search over a passage's choices and the arm's first posture."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation import passages
from estimator_nodes.manipulation.arm import Arm
from estimator_nodes.manipulation.collisions import FAR_AWAY, Collisions
from estimator_nodes.manipulation.doorway import LEAST_GAP
from estimator_nodes.manipulation.passages import Task
from estimator_nodes.manipulation.reach import AT_HANDLE, CROWDING, HOOK_TILT, MISS, TILT, Reach
from estimator_nodes.manipulation.script import ANGLE, HANDLE, HIGH, LOW, SECONDS, STAGE, YAW, Stage, Y, steps_of

_FIRST, _LINES, _ROUNDS, _MOST_TRIES = 24, 4, 80, 3000  # fresh starts; those kept; tries between culls; in all
_AT_ONCE = 6  # tries between two commands
_MOST_JUMP = 0.4  # rad between two rows
_REACHED, _LEVEL = 0.004, 0.25  # m from its goal, and rad from level, that the tool may be
_LEAD, _LATE = 0.03, 0.3  # rad by which it must be ahead of a closing leaf; s by which tucking it in may delay the base
_BASE_MARGIN = 0.015  # m
_LEAST_LEVER = 0.08  # m that the tool moves for each radian, in its worst direction. With less, it feels no force
_ASTRAY = 0.08  # rad by which a joint may differ from the plan, since base and handle do


class Plan(NamedTuple):
    """Rows as in script.py, and the posture at each."""

    task: Task
    rows: Floats
    joints: Floats


class _Try(NamedTuple):
    """`cost` is by how much it breaks the limits, `worst` says which most, and `stages` where."""

    cost: float
    worst: str
    choices: Floats
    start: Floats
    plan: Plan | None = None
    stages: Floats = np.zeros(len(Stage))


class Planner:
    def __init__(self, arm: Arm, reach: Reach, collisions: Collisions, task: Task, base: Pose) -> None:
        self._arm, self._reach, self._collisions, self._task, self._base = arm, reach, collisions, task, base
        ranges = passages.PULLING if task.pulls else passages.PUSHING
        self._names, table = list(ranges), np.array(list(ranges.values()))
        self._least, self._usual, self._most, self._stages = table.T
        self._rng, self.tries = np.random.default_rng(0), 0

    def search(self) -> Generator[None, None, Plan | str]:
        """A few lines of descent, of which the worst is now and then begun anew. Returns a plan, or what stood against one."""
        lines: list[_Try] = []
        while self.tries < _MOST_TRIES:
            fresh = self.tries < _FIRST or self.tries % _ROUNDS < _FIRST // 4
            if self.tries % _ROUNDS == 0:
                lines = sorted(lines, key=lambda line: line.cost)[: _LINES - 1]
            if fresh:
                line, choices = min(len(lines), _LINES - 1), self._vary(self._usual, 0.15 * (self.tries > 3), 0.3)
                tried = self._try(choices, self._reach.random_posture(self._rng) if self.tries else self._arm.stow)
            else:
                line = int(self._rng.integers(len(lines)) * self._rng.random() ** 0.5 + 0.5)
                choices = self._vary(lines[line].choices, self._rng.choice([0.08, 0.25]), self._suspects(lines[line]))
                start = lines[line].start + self._rng.normal(0, self._rng.choice([0, 0, 0.1, 0.5]), len(self._arm.stow))
                tried = self._try(choices, np.clip(start, self._arm.low, self._arm.high), lines[line].cost)
            if tried.plan and tried.cost == 0:
                if not (fault := (yield from self._verify(tried.plan))):
                    return tried.plan
                tried = tried._replace(cost=0.3, worst=fault)
            if line == len(lines) or tried.cost < lines[line].cost:
                lines = sorted([*lines[:line], tried, *lines[line + 1 :]], key=lambda line: line.cost)
            self.tries += 1
            if self.tries % _AT_ONCE == 0:
                yield
        return lines[0].worst

    def _suspects(self, line: _Try) -> Floats:
        """For each choice the chance of changing it: high if it bears on a stage that fails, or on one shortly before."""
        stage = self._rng.choice(len(Stage), p=(line.stages + 1e-9) / (line.stages + 1e-9).sum())
        weights = np.where(self._stages <= stage, 0.7 ** (stage - self._stages), 0.02)
        return 3 * weights / weights.sum()

    def _vary(self, choices: Floats, spread: float, chances: Floats | float) -> Floats:
        changes = self._rng.normal(0, spread, len(choices)) * (self._rng.random(len(choices)) < chances)
        return np.clip(choices + changes * (self._most - self._least), self._least, self._most)

    def _try(self, choices: Floats, start: Floats, to_beat: float = np.inf) -> _Try:
        task, way, reach = self._task, self._task.way, self._reach
        rows = (passages.pulling if task.pulls else passages.pushing)(
            task, dict(zip(self._names, choices.tolist(), strict=True))
        )
        stages, gap = rows[:, STAGE].astype(int), LEAST_GAP + _BASE_MARGIN
        coming = way.gaps(np.linspace(self._base[:2], rows[0, : Y + 1], 12), task.angle, task.angle)
        tight = _over(gap - way.gaps(rows[:, : Y + 1], rows[:, LOW], rows[:, HIGH]))
        tight[0] += _over(min(gap, coming[0]) - coming).sum()
        slow, caught = np.zeros(len(rows)), np.flatnonzero(stages == Stage.CATCH)[-1:]
        slow[caught] = 3 * _over(rows[caught, ANGLE] + _LEAD - rows[caught, LOW])
        if 10 * tight.sum() + slow.sum() >= to_beat:
            return _Try(np.inf, "", choices, start)
        steps = steps_of(rows, way)
        start = reach.follow(way.scene, steps[:1], start, 40)[0][0]
        joints, faults = reach.follow(way.scene, steps, start, 4)
        moves = np.abs(np.diff(joints, axis=0, prepend=joints[:1]))
        late = _over((moves / self._arm.speeds).max(axis=1) - rows[:, SECONDS])
        rows[:, SECONDS] += late
        behind = rows[caught, ANGLE] + _LEAD - rows[caught, LOW]
        slow[caught] = 3 * _over(
            behind + task.closing_rate * late[(stages == Stage.ROUND) | (stages == Stage.CATCH)].sum()
        )
        slow[-1] = _over(late[stages >= Stage.LET_GO].sum() - _LATE)
        stretched = np.zeros(len(rows))
        for k in np.flatnonzero(stages == Stage.FEEL)[::2]:
            stretched[k] = 5 * _over(_LEAST_LEVER - np.linalg.svd(self._arm.jacobian(joints[k])[:3])[1][-1])
        costs = {
            "the arm is too stretched to feel the handle": stretched,
            "the base has no room": 10 * tight,
            "the arm is too slow for a closer": slow,
            "the arm cannot follow the leaf": 10 * _over(faults[:, MISS] - _REACHED) * (stages < Stage.LET_GO)
            + _over(moves.max(axis=1) - _MOST_JUMP),
            "the arm cannot reach the handle": _over(faults[:, [TILT, HOOK_TILT]] - _LEVEL).sum(axis=1)
            * (rows[:, HANDLE] > 0.9),
            "the arm has no room": 10 * _over(faults[:, CROWDING] - _REACHED),
        }
        sums, by_stage = (
            {why: cost.sum() for why, cost in costs.items()},
            np.bincount(stages, sum(costs.values()), len(Stage)),
        )
        return _Try(by_stage.sum(), max(sums, key=sums.__getitem__), choices, start, Plan(task, rows, joints), by_stage)

    def _verify(self, plan: Plan) -> Generator[None, None, str]:
        """By the true shapes, at and between the rows. The arm must also get to the first, and from the last."""
        way, arm = plan.task.way, self._arm
        both = np.c_[plan.rows, plan.joints]
        for joints in plan.joints:
            astray = self._rng.choice([-_ASTRAY, _ASTRAY], len(joints)) * np.minimum(arm.high - arm.low, 1)
            if hit := self._collisions.find(joints + astray, FAR_AWAY) or self._collisions.find(joints - astray, FAR_AWAY):
                return hit
        for number, row in enumerate(np.vstack([both, (both[1:] + both[:-1]) / 2])):
            base, joints = way.mirror(Pose(*row[: YAW + 1].tolist())), row[STAGE + 1 :].copy()
            for angle in {row[LOW], row[HIGH]}:
                if hit := self._collisions.find(joints, base, way.side * angle):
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
