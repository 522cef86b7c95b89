"""One passage through a door, state by state. The coordinator steps it, and guards it."""

from __future__ import annotations

import math

import numpy as np

from estimator_nodes.geometry.pose import Pose
from estimator_nodes.manipulation.doorway import MIN_GAP
from estimator_nodes.manipulation.following import MAX_LEAD, STATES, PlanFollower
from estimator_nodes.manipulation.handle import unlatch
from estimator_nodes.manipulation.motions import Abort, Steps
from estimator_nodes.manipulation.passages import Task
from estimator_nodes.manipulation.planning import Plan, Planner
from estimator_nodes.manipulation.script import (
    ACROSS,
    ALONG,
    ANGLE,
    HANDLE,
    HEIGHT,
    HIGH,
    LOW,
    SECONDS,
    STAGE,
    YAW,
    Stage,
    Y,
    steps_of,
)
from estimator_nodes.navigation.handover import Outcome, Sector
from estimator_nodes.safety.velocity import STOP

_RESTING = 0.5  # s after which the feedback of an arm that has moved reads as at rest
_PLANS, _MOVED = 3, 0.08  # at most, if the leaf moves meanwhile; by this many rad
_SPARE = 0.04  # m beyond its clearance that the navigator gets, if it is to drive through


class Opening(PlanFollower):
    outcome = Outcome.PASSED
    plan: Plan | None = None  # while one is being followed

    @property
    def holds_the_leaf(self) -> bool:
        """A closer would then swing the leaf into the base or the arm, if the arm let go or folded."""
        if self.plan is None or self.row is None:
            return False
        if self.row[STAGE] >= Stage.THROUGH:
            return True
        return self.plan.task.pulls and self.row[STAGE] == Stage.PUSH and self.angle > self.row[ANGLE] - 2 * MAX_LEAD

    @property
    def swept(self) -> Sector:
        if self.plan is None:
            return Sector()
        return self.way.swept(max(self.plan.task.angle - 2 * MAX_LEAD, 0.0), self.angle)

    def strangers(self) -> int:
        """Points in the way of base, arm or leaf."""
        base, angle, ahead = self.base, self.angle, np.empty((0, 2))
        low, high = (angle, angle) if self.row is None else (min(angle, self.row[LOW]), max(angle, self.row[HIGH]))
        if self.plan is not None and self.row is not None and self.row[STAGE] >= Stage.PUSH:
            ahead = self.plan.rows[(self.times >= self.time) & (self.times < self.time + 3), : Y + 1][::3]
        elif self.is_approaching:
            ahead = base.apply(np.array([[0.15, 0.0]]))
        return self.way.strangers(self.way.own_points(self.senses.points), base, ahead, (low - 0.1, high + 0.1))

    def run(self, towards: tuple[float, float], look_only: bool) -> Steps[None]:
        way, self.is_looking, self.is_approaching = self.way, False, False
        if not self.holds_the_leaf:
            yield from self.withdraw()
            crosses = way.own(Pose(*towards)).y * self.base.y < 0  # a route may use only part of a door's edge
            if not crosses or not (plan := (yield from self._come_up(look_only))):
                self.outcome = Outcome.OPEN
                return
            yield from self._begin(plan)
        assert self.plan is not None
        yield from self.follow_plan(self.plan)
        widest, self.plan, self.row = self.plan.rows[-1, HIGH], None, None
        yield from self.swing_to("stowing the arm", self.arm.stow, (0.0, widest))

    def withdraw(self) -> Steps[None]:
        """An opening cannot go on from a tool that has begun to leave."""
        self.plan = None
        yield from super().withdraw()

    def _come_up(self, look_only: bool) -> Steps[Plan | None]:
        """To where a plan begins. There is none for a door that is open."""
        for _ in range(_PLANS):
            yield from self._look()
            if self.way.is_open(self.angle, self.parameters.base.clearance + _SPARE):
                return None
            plan = yield from self._make_plan(look_only)
            yield from self.drive_to(Pose(*plan.rows[0, : YAW + 1].tolist()))
            yield from self._wait_for_precision(plan.task)
            if self.seen_angle is None or abs(self.angle - plan.task.angle) < _MOVED:
                return plan
        raise Abort("the leaf keeps moving.")

    def _look(self) -> Steps[None]:
        """Until the leaf has been in view, and still, for a second. What stood all that time is planned round."""
        way, steady, before, first = self.way, 0.0, math.inf, self.senses.points
        self.is_looking = True
        for _ in self.until("looking at the door", 20, lambda: steady > 1, "the laser does not see the leaf at rest."):
            steady += self.seconds
            if self.seen_angle is None or abs(self.angle - before) > 0.02 + 2 * self.senses.doors[way.door.name][1]:
                steady, before, first = 0.0, self.angle, self.senses.points
            yield STOP
        self.is_looking = False
        way.set_posts(way.standing(way.own_points(first), way.own_points(self.senses.points), self.angle))

    def _make_plan(self, look_only: bool) -> Steps[Plan]:
        way, parameters = self.way, self.parameters
        hook = 0.0 if self.arm.hook is None else float(np.linalg.norm(self.arm.hook))
        speeds = (parameters.speed, parameters.closing_rate)
        task = Task(way, self.base.y > 0, self.angle, hook, parameters.handle_travel, *speeds)
        for problem, text in (
            (way.door.model.slide, "it slides, and the arm opens only hinged doors."),
            (task.pulls and task.by_handle and not hook, "it opens towards the robot, and the tool has no hook."),
            (not way.is_open(way.widest, MIN_GAP), "it is too narrow, or does not open far enough."),
            (task.pulls and not parameters.base.max_reverse_speed, "it opens towards a robot that must not reverse."),
            (look_only, "it is still shut."),
        ):
            if problem:
                raise Abort(text, Outcome.REFUSED)
        self._calibrate()
        planner = Planner(self.arm, self.reach, self.collisions, task, self.base)
        plan = yield from self.think("planning the way through", planner.search())
        if isinstance(plan, str):
            raise Abort(f"no way through was found: {plan}.", Outcome.REFUSED)
        return plan

    def _calibrate(self) -> None:
        if implausible := self.control.estimator.calibrate(self.control.now):
            raise Abort(implausible, Outcome.REFUSED)

    def _wait_for_precision(self, task: Task) -> Steps[None]:
        steady, most = 0.0, self.parameters.max_sigma * (1 if task.by_handle else 3)
        why = "the pose at the door does not get precise enough. Check the door's place in the doors file."
        for _ in self.until("waiting for a precise pose", 10, lambda: steady > 0.7, why):
            steady = (steady + self.seconds) * (self.senses.sigma <= most)
            yield STOP

    def _begin(self, plan: Plan) -> Steps[None]:
        """Up to where the plan goes on by itself. From close by, the leaf's angle is known better than it was."""
        rows, base = plan.rows.copy(), self.base
        task = plan.task._replace(angle=plan.task.angle if self.seen_angle is None else self.angle)
        early = rows[:, STAGE] <= Stage.RELEASE
        rows[np.ix_(early, np.array([ANGLE, LOW, HIGH]))] += task.angle - plan.task.angle
        first = rows[:1].copy()
        first[0, : YAW + 1] = base
        posture = self.reach.follow(self.way.scene, steps_of(first, self.way), plan.joints[0], 20, plan.joints[:1])[0][
            0
        ]
        turns = self.joints + self.arm.way(self.joints, posture) - posture  # whole ones, of continuous joints
        yield from self.swing_to("unfolding the arm", posture, (task.angle, task.angle))
        for waited in self.until(self.state, math.inf, lambda: False):
            if waited > _RESTING:
                break
            yield STOP
        self._calibrate()  # again, since a folded arm may be too well balanced to show the unit
        self.plan, self.time, self.times = Plan(task, rows, plan.joints + turns), 0.0, np.cumsum(rows[:, SECONDS])
        self.row, reached = first[0], np.flatnonzero(rows[:, STAGE] == Stage.REACH)[-1]
        yield from self.glide(STATES[Stage.REACH], {ACROSS: rows[reached, ACROSS]})
        self.time = self.times[reached]
        if task.by_handle:
            felt = np.flatnonzero(rows[:, STAGE] == Stage.FEEL)[-1]
            height = yield from unlatch(self, task)
            offset = self.row[[ALONG, ACROSS, HEIGHT]] - rows[felt, [ALONG, ACROSS, HEIGHT]]
            rows[:, [ALONG, ACROSS, HEIGHT]] += rows[:, [HANDLE]] * (*offset[:2], height - self.way.handle_height)
            rows[felt, HEIGHT], self.time = self.row[HEIGHT], self.times[felt]
